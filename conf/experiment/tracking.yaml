# @package _global_
# The critic's distance to its moving fixed point Λ_ε(Π), which the theorem sends to 0, and to the true values.
defaults:
  - override /metrics: gaps

trainer:
  steps: 30_000_000
  epsilon: 0.2

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      game: investment,random,nosde
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: slopes
      name: tracking
      tags: [critic/tracking, critic/error]
