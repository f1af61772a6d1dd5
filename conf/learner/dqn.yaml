# Independent DQN, under any trainer. See docs/how-to/ppo-dqn.md.
_target_: marl_torch.learners.DQN
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]  # the width of each hidden layer
optimizer:  # any torch optimizer that treats each weight on its own, such as torch.optim.RMSprop
  _target_: torch.optim.Adam
  _partial_: true
learning_rate: 0.005  # after t steps the rate is learning_rate / (1 + t / anneal_steps)
anneal_steps: 500_000  # the steps after which the learning rate has halved; null for a constant rate
buffer_size: 100_000  # the steps that the replay keeps; a checkpoint holds them too
batch_size: 256  # the steps in a minibatch
tau: 1.0  # how far the target network moves to the learning one, when it does
target_network_frequency: 1000  # the steps of play between those moves
start_e: 1.0  # the exploration ε at first
end_e: 0.1  # the exploration to which it falls, on a straight line
exploration_steps: 400_000  # the steps of play that this fall takes
learning_starts: 1000  # the steps of play before the first gradient step
train_frequency: 64  # the steps of play for each gradient step
max_grad_norm: null  # the largest norm of one player's gradient; null for no limit
norm_values: true  # the network learns values less a running level, over the payoffs' spread
