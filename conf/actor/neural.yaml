# Our extension, for both protocols: a policy network for each player, trained by neural replicator dynamics.
_target_: marl_torch.actors.NeuralActor
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
step_size: 0.003  # after t steps, or episodes, the learning rate is step_size·(1 + t / decay_steps)^-decay
decay: 0.8
decay_steps: 2000
max_logit: 4.0  # how far from their mean the logits are pushed
