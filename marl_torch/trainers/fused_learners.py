"""The built-in learners' buffers, as the arguments of their kernels."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from marl_torch import actors
from marl_torch.actors.builtin import RuleActor
from marl_torch.actors.episodic import DirectPolicy
from marl_torch.critics import TabularCritic
from marl_torch.fused import continuing, episodic
from marl_torch.fused.actors import EUCLIDEAN, MIRROR, OPTIMISTIC, Actor
from marl_torch.fused.lanes import aligned_zeros
from marl_torch.fused.numerics import power_tables
from marl_torch.trainers.fused_engine import Kernel


def has_kernel(actor: object) -> bool:
    """Whether this is a built-in rule itself. A subclass may override what the kernel would ignore."""
    return isinstance(actor, RuleActor) and getattr(actors, type(actor).__name__, None) is type(actor)


def actor_critic(actor: RuleActor, critic: TabularCritic, epsilon: float, decay: float, restart: float) -> Kernel:
    """Algorithm 1."""
    flags = [EUCLIDEAN * rule.euclidean + MIRROR * rule.mirror + OPTIMISTIC * rule.optimistic for rule in actor.rules]
    decays, rows = np.unique(actor.decays.numpy(), return_inverse=True)
    schedules = (actor.step_sizes.numpy(), rows.reshape(actor.decays.shape), power_tables(decays))
    rules = np.array(flags)[actor.choices.numpy()]
    constants = (critic.q_step_size, critic.v_step_size, epsilon, decay > 0, restart)
    powers = power_tables([critic.decay, decay])

    def learner(replica: int) -> continuing.Continuing:
        policy, memory, prior, q, v, counts = (
            part[replica].numpy()
            for part in (actor.policy, actor.memory, actor.prior, critic.q, critic.v, critic.counts)
        )
        return continuing.Continuing(Actor(policy, memory, prior, rules, *schedules), q, v, counts, *constants, powers)

    return Kernel(continuing.learn, learner, actor.policy, entries_a_round=1)


def reinforce(
    actor: DirectPolicy, baselines: Tensor, step_sizes: Tensor, epsilon: float, decays: Sequence[float]
) -> Kernel:
    """Algorithm 2. `decays` are those of the exploration, the step size and the baseline's step size."""
    powers, (states, players, actions) = power_tables(decays), actor.policy.shape[1:]

    def learner(replica: int) -> episodic.Episodic:
        episode = episodic.Episode(
            states=aligned_zeros(states + 1).view(np.int64),
            visits=aligned_zeros(states),
            scores=aligned_zeros(states, players, actions),
            forgone=aligned_zeros(states, players, actions),
            earlier=aligned_zeros(states, players),
            returns=aligned_zeros(players),
            centers=aligned_zeros(players),
        )
        own = (actor.policy[replica].numpy(), baselines[replica].numpy())
        return episodic.Episodic(*own, step_sizes.numpy(), epsilon, powers, episode)

    return Kernel(episodic.learn, learner, actor.policy, entries_a_round=states)
