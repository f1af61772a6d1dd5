# @package _global_
# Tables against networks as the pricing game grows from 36 to 2,500 states, by steps and by seconds.
defaults:
  - /arm: tables
  - override /game: logit_pricing
  - override /metrics: gaps

replicas: 1
metrics:
  log_points: 1

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      game.prices: 6,15,30,50
      arm: tables,neural_critic,neural_both
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: networks
