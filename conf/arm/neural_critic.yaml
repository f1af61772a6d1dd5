# @package _global_
# An arm of experiment=networks: Hedge with a neural critic.
defaults:
  - override /critic: neural

trainer:
  steps: 200_000
