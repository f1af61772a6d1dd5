# @package _global_
# An arm of experiment=networks: a neural actor with a neural critic.
defaults:
  - override /actor: neural
  - override /critic: neural

trainer:
  steps: 200_000
