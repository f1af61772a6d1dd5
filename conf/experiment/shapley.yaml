# @package _global_
# Shapley's game: AMCR falls, while the last iterate cycles far from the one equilibrium.
defaults:
  - override /game: shapley
  - override /metrics: exact

game:
  discount: 0.5
actor:
  step_size: 1.0
trainer:
  steps: 10_000_000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      actor: hedge,projected_gradient
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: slopes
      name: shapley
      tags: [amcr/behavior, gap/mpe]
      log: false
