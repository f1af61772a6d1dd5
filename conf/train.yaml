# Let the players learn in a game, and log how far their play is from equilibrium. See docs/reference/config.md.
defaults:
  - common
  - game: investment  # what is played
  - actor: hedge  # the rule by which Algorithm 1's players change their policies
  - critic: tabular  # how those players estimate the values of their actions
  - trainer: continuing  # the protocol of play, in steps or in episodes, with a learner of its own
  - metrics: auto  # how much is measured
  - _self_
  - learner: null  # how all players learn, in place of the trainer's own learner
  - experiment: null  # a preset of many settings

seed: 0  # a replica's numbers depend on the seed and its index, and not on the other replicas or the threads
replicas: 4  # independent runs in one process
threads: null  # over how many the fused engine spreads replicas and referees; null for all cores that this job may use
device: cpu  # where networks learn, and where the torch engine runs
engine: auto  # fused compiles the learners, yours too; torch runs any module; auto says why if it falls back to torch
record: false  # also write trajectory.npz, which is slow and takes memory that grows with the horizon
resume: null  # a run folder to go on from; with -m, also the folder of the same sweep
start_policy: null  # a policy file or run folder to start from
checkpoint_seconds: 60  # the time between checkpoints
objective: null  # the tag that a sweeper minimizes; null for amcr/behavior, and -TAG to maximize
learner: null  # holds the keys of the option that learner= chose; null for the trainer's own learner
players: {}  # a learner for single players, by their index from 0, as in +learner@players.1=q_learning
extra_metrics: {}  # further tags, as in +extra_metrics.TAG=module.function

hydra:
  callbacks:
    hints:
      _target_: marl_torch.app.sweeps.Hints
