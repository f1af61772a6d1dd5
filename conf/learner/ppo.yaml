# Independent PPO, under any trainer. A rollout is trainer.batch steps. See docs/how-to/ppo-dqn.md.
_target_: marl_torch.learners.PPO
network:  # any nn.Module that is built as network(inputs, outputs)
  _target_: marl_torch.networks.MLP
  _partial_: true
  hidden: [32, 32]
optimizer:
  _target_: torch.optim.Adam
  _partial_: true
learning_rate: 0.003  # after t steps the rate is learning_rate / (1 + t / anneal_steps)
anneal_steps: 200_000  # null for a constant rate
gae_lambda: 0.8
num_minibatches: 4
update_epochs: 4
norm_adv: true
clip_coef: 0.2
ent_coef: 0.01
vf_coef: 0.5
max_grad_norm: 0.5  # of each player's gradient; null for no limit
norm_values: true  # the critic learns values less a running level, over the payoffs' spread
