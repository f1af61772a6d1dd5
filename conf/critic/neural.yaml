# Our extension: Q and V networks for each player, trained by semi-gradient TD. See docs/how-to/neural.md.
_target_: marl_torch.critics.NeuralCritic
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]  # the width of each hidden layer
optimizer:  # any torch optimizer that treats each weight on its own, such as torch.optim.RMSprop
  _target_: torch.optim.Adam
  _partial_: true
# Q's learning rate is this times (1 + t / decay_steps)^-decay, where t counts single steps, or 6 for each batch
q_step_size: 0.003
v_step_size: 0.005  # the same for V
decay: 0.6  # the power by which the learning rates fall
decay_steps: 200  # the t at which that fall sets in
init: auto  # the start value, as for critic=tabular
# a value is the network's output plus a level: this share of init, and the rest H times the player's mean payoff. Raise
# it for more optimism, if players settle on an action too early. In batches on features or observations, a tenth of it
# is used
init_weight: 0.2
# inputs makes the others' actions one-hot inputs of Q. With outputs, Q has an output for each entry of the tabular
# critic, which suits aggregative games of many players
other_actions: inputs
batch_size: 32  # how many replayed steps join each batch; on observations, 8 times as many
replay_size: 10000  # how many of the last steps they are drawn from
target_period: 1  # the steps between renewals of a target network for V, rounded up to whole batches; 1 for none
