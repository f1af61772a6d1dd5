# @package _global_
# Klein's two Q-learners, who set one of 7 prices in turn. See docs/reference/replications.md.
defaults:
  - override /game: bertrand
  - override /trainer: q_learning
  - override /metrics: gaps

replicas: 100
game:
  moves: alternating
metrics:
  log_points: 1
trainer:
  steps: 500_000
  step_size: 0.3
  epsilon_rate: 2.7631e-5  # epsilon is 1e-3 halfway, and 1e-6 at the end
  init_values: 0.0
  own_turns: true
