"""Small learners, made-up batches, and one player's network as a plain module, for the tests of PPO and DQN."""

from dataclasses import replace
from functools import partial

import torch
from torch import nn

from marl_torch import metrics
from marl_torch.contracts import scripts
from marl_torch.learners import DQN, PPO
from marl_torch.networks import MLP

SMALL = partial(MLP, hidden=(6, 5))
QUICK = {
    "ppo": partial(PPO, SMALL, update_epochs=2, num_minibatches=2),
    "dqn": partial(
        DQN,
        SMALL,
        batch_size=16,
        buffer_size=70,
        learning_starts=8,
        train_frequency=12,
        target_network_frequency=20,
        exploration_steps=100,
    ),
}


class Gated(nn.Module):
    """A user's network, with a layer that is not affine and a buffer."""

    def __init__(self, inputs, outputs):
        super().__init__()
        self.first = nn.Linear(inputs, 7)
        self.norm = nn.LayerNorm(7)
        self.last = nn.Linear(7, outputs)
        self.register_buffer("gain", torch.tensor(1.5))

    def forward(self, inputs):
        return self.last(self.norm(self.first(inputs)).tanh() * self.gain)


def prepared(learner, size):
    """Reset a learner, give it random weights, and let it play a batch in the contracts' game, which ends."""
    setting = replace(scripts.setting_of(scripts.awkward_game()), batched=True)
    learner.reset(setting)
    random = torch.Generator().manual_seed(1)
    with torch.no_grad():
        batch = scripts.RandomPlay(setting).batch(learner, size)
        for weights in learner.parameters():
            weights.copy_(0.4 * torch.randn(weights.shape, generator=random))
    return setting, batch


def plain_copy(network, setting, outputs, weights):
    module = network(setting.input_size, outputs).double()
    nn.utils.vector_to_parameters(weights.detach().clone(), module.parameters())
    return module


def weights_of(module):
    return nn.utils.parameters_to_vector(module.parameters())


def share_of_uniforms_loss(game, profile):
    """What player 0 loses against her best reply, over what she would lose by uniform play, summed over the states."""
    uniform = profile.clone()
    uniform[:, 0] = game.uniform_profile()[:, 0]
    mdps = game.induced_mdps(torch.stack([profile, uniform]))
    own, uniforms = (metrics.best_responses(mdps).values - metrics.values(mdps))[..., 0].sum(-1)
    return float(own / uniforms)
