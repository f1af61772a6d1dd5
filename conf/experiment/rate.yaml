# @package _global_
# AMCR against T, for b = 1 - 2r and c = 1 - r. The theorem bounds it by κ·ε + C·T^-r.
defaults:
  - override /game: random
  - override /metrics: full

r: 0.2  # the exponent of the rate, from which the actor's and the critic's decay follow
actor:
  decay: ${marl.one_minus:${r}}
critic:
  decay: ${marl.one_minus:${r},${r}}
trainer:
  steps: 10_000_000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      r: 0.1,0.15,0.2,0.24
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: slopes
      name: rate
      tags: [amcr/behavior, amcr/target, critic/mean_error]
