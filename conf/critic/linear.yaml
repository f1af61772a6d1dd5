# Our extension: linear TD, with plain SGD, no replay and a constant step size. On one-hot features and with
# trainer.batch=1, it is the tabular critic with a constant step. The keys are those of critic=neural.
_target_: marl_torch.critics.NeuralCritic
network:
  _target_: marl_torch.networks.Linear
  _partial_: true
optimizer:
  _target_: torch.optim.SGD
  _partial_: true
q_step_size: 0.1
v_step_size: 0.1
decay: 0.0
decay_steps: 200
init: auto
init_weight: 1.0
other_actions: outputs
batch_size: 1
replay_size: 10000
target_period: 1
