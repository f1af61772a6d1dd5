defaults:
  - common
  - game: investment
  - actor: hedge
  - critic: tabular
  - trainer: continuing
  - metrics: auto
  - _self_
  - learner: null
  - experiment: null

seed: 0
replicas: 4  # independent runs in one process
threads: null  # for the fused engine; null for all the cores that this job may use
device: cpu
engine: auto  # auto, fused or torch
record: false  # also write trajectory.npz
resume: null  # a run folder to go on from; with -m, also the folder of the same sweep
start_policy: null  # a policy file or run folder to start from
checkpoint_seconds: 60
objective: null  # the tag that a sweeper minimizes; null for amcr/behavior, and -TAG to maximize
learner: null  # how all players learn; null for the trainer's own way
players: {}  # a learner for single players, by their index from 0, as in +learner@players.1=q_learning
extra_metrics: {}  # further tags, as in +extra_metrics.TAG=module.function

hydra:
  callbacks:
    hints:
      _target_: marl_torch.app.sweeps.Hints
