# @package _global_
# The level at which AMCR settles, against the exploration ε. The theorem bounds it by κ·ε.
defaults:
  - override /metrics: exact

trainer:
  steps: 3_000_000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      game: investment,random
      trainer.epsilon: 0.01,0.02,0.05,0.1,0.2,0.4
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: slopes
      name: plateau
      tags: [amcr/behavior]
      against: trainer.epsilon
      guide: 1
