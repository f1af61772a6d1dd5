# Our extension, for both protocols: a policy network for each player, which follows a no-regret rule. See
# docs/how-to/neural.md.
_target_: marl_torch.actors.NeuralActor
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]  # the width of each hidden layer
optimizer:  # any torch optimizer that treats each weight on its own, such as torch.optim.RMSprop
  _target_: torch.optim.Adam
  _partial_: true
# the learning rate is this times (1 + t / decay_steps)^-decay, where t counts single steps, or 6 for each batch. Tune
# it in episodes too, where trainer.step_scale is not used
step_size: 0.003
decay: 0.8  # the power by which the learning rate falls
decay_steps: 2000  # the t at which that fall sets in
max_logit: 4.0  # no logit is moved further than twice this below the largest
