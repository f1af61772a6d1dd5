# Our extension, for both protocols: a policy network for each player, which follows a no-regret rule.
_target_: marl_torch.actors.NeuralActor
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
step_size: 0.003  # the learning rate falls as (1 + t / decay_steps)^-decay; a batch counts as 6 steps
decay: 0.8
decay_steps: 2000
max_logit: 4.0  # no logit is moved further than twice this below the largest
