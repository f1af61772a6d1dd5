# Independent PPO, under any trainer. A rollout is trainer.batch steps. See docs/how-to/ppo-dqn.md.
_target_: marl_torch.learners.PPO
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]  # the width of each hidden layer
optimizer:  # any torch optimizer that treats each weight on its own, such as torch.optim.RMSprop
  _target_: torch.optim.Adam
  _partial_: true
learning_rate: 0.003  # after t steps the rate is learning_rate / (1 + t / anneal_steps)
anneal_steps: 200_000  # the steps after which the learning rate has halved; null for a constant rate
gae_lambda: 0.8  # λ of generalized advantage estimation
num_minibatches: 4  # the parts that a rollout is shuffled into; each needs at least two steps
update_epochs: 4  # the passes over a rollout
norm_adv: true  # whether a player's advantages are standardized in each minibatch
clip_coef: 0.2  # how far from 1 the ratio of an action's new and old chances still earns anything
ent_coef: 0.01  # the weight of the policy's entropy
vf_coef: 0.5  # the weight of the critic's loss, which is half its squared error and is not clipped
max_grad_norm: 0.5  # the largest norm of one player's gradient; null for no limit
norm_values: true  # the critic learns values less a running level, over the payoffs' spread
