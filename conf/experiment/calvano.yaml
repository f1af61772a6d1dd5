# @package _global_
# The baseline of Calvano, Calzolari, Denicolò and Pastorello: each session runs until its strategies stand still. One
# override gives another row of their tables, such as game.players=3. See docs/reference/replications.md.
defaults:
  - override /game: logit_pricing
  - override /trainer: q_learning
  - override /metrics: none  # gaps would keep a table of states × joint actions for each session

replicas: 20
metrics:
  log_points: 1
trainer:
  steps: 1_000_000_000
  patience: 100_000
