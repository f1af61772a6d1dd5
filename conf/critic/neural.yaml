# Our extension: Q and V networks for each player, trained by semi-gradient TD.
_target_: marl_torch.critics.NeuralCritic
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
q_step_size: 0.003  # the learning rate falls as (1 + t / decay_steps)^-decay; a batch counts as 6 steps
v_step_size: 0.005
decay: 0.6
decay_steps: 200
init: auto  # a fraction of H, or auto
init_weight: 0.2  # outputs are added to a level: this much of init, and the rest H times the mean payoff
other_actions: inputs  # whether the others' actions are inputs of Q, or pick among its outputs
batch_size: 32  # how many of the last replay_size steps join each batch
replay_size: 10000
target_period: 1  # steps between renewals of V's target network; 1 for none
