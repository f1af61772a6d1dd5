# @package _global_
# Algorithm 2's AMCR against the episodes E. The theorem bounds its mean by C·E^(-1/3).
defaults:
  - override /trainer: episodic
  - override /metrics: exact

trainer:
  episodes: 3_000_000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      game: investment,random,nosde
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: slopes
      name: episodic_rate
      tags: [amcr/behavior, bound/reinforce]
      guide: -0.3333
