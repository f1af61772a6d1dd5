# Compute an equilibrium of a game. See docs/how-to/solvers.md.
defaults:
  - common
  - game: investment
  - solver: mpe
  - _self_
  - experiment: null

seed: 0  # draws the paths to MPE; game.seed=${seed} also draws a random game
replicas: 1  # only train uses it
threads: null  # the most that torch and BLAS may use; null leaves them as they are
device: cpu  # only train runs on another
engine: auto  # only train uses it
smoothness: null  # [λ, ν] for the welfare bound; null finds the pair with the best λ/(1+ν)
rows: 24  # the most rows that a printed table shows
