# @package _global_
# The MCCE gap and C(μ) against N, beside the paper's O(1/N) bound: marl-torch train experiment=many_players
defaults:
  - override /game: common_pool
  - override /metrics: exact

replicas: 2
trainer:
  steps: 200_000
  episodes: 20_000

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      game.players: 2,4,8,16,32,64,128,256
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: many_players
