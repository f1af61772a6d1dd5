# @package _global_
# The myopic, greedy learners of Asker, Fershtman and Pakes. trainer.synchronous=true is their other protocol. See
# docs/reference/replications.md.
defaults:
  - override /game: bertrand
  - override /trainer: q_learning
  - override /metrics: gaps

replicas: 100
game:
  prices: 100
  price_range: [0.01, 10.0]
  demand: unit
  quality: 10.0
  cost: 2.0
  memory: 0
  discount: 0.0
metrics:
  log_points: 1
trainer:
  steps: 10_000
  step_size: 0.1
  epsilon: 0.0
  init_range: [10.0, 20.0]
