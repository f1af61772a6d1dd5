# Independent DQN, under any trainer. See docs/how-to/ppo-dqn.md.
_target_: marl_torch.learners.DQN
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
learning_rate: 0.005  # after t steps the rate is learning_rate / (1 + t / anneal_steps)
anneal_steps: 500_000  # null for a constant rate
buffer_size: 100_000
batch_size: 256
tau: 1.0
target_network_frequency: 1000  # in steps of play, as are the settings below
start_e: 1.0  # exploration falls on a straight line from start_e to end_e
end_e: 0.1
exploration_steps: 400_000
learning_starts: 1000
train_frequency: 64
max_grad_norm: null  # of each player's gradient; null for no limit
norm_values: true  # the network learns values less a running level, over the payoffs' spread
