# @package _global_
# Two Q-learners set prices, as in Calvano, Calzolari, Denicolò and Pastorello. trainer=continuing puts no-regret
# learners in their place.
defaults:
  - override /game: logit_pricing
  - override /trainer: q_learning
  - override /metrics: gaps

replicas: 10
trainer:
  steps: 3_000_000
q_learning_patience: 100_000  # becomes trainer.patience under trainer=q_learning alone

hydra:
  callbacks:
    figure:
      _target_: marl_torch.app.experiments.Figure
      kind: collusion
