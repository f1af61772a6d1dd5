# @package _global_
# An arm of experiment=networks: Hedge with a tabular critic. Its steps are far cheaper, so it gets more of them.
trainer:
  steps: 10_000_000
