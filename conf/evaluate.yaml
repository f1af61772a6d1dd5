# The exact values, gaps, best responses and welfare of a policy. See docs/evaluate.md.
defaults:
  - common
  - game: investment
  - _self_

seed: 0  # for a random game, as game.seed=${seed}
replicas: 1  # only train uses it
threads: null  # the most that torch and BLAS may use; null leaves them as they are
device: cpu  # only train runs on another
engine: auto  # only train uses it
policy: ???  # an .npz file with a profile or a law, or the folder of a run or a solution
which: target  # the policy to take from a run: target, behavior or average
replica: 0  # of several profiles, the one that is printed in full
smoothness: null  # [λ, ν] for the welfare bound; null finds the pair with the best λ/(1+ν)
rows: 24  # the most rows that a printed table shows
