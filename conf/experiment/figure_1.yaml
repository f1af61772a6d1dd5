# @package _global_
# Both panels of the paper's Figure 1: marl-torch solve experiment=figure_1
defaults:
  - override /game: investment
  - override /solver: region

solver:
  beside:
    _target_: marl_torch.games.anti_coordination
