# Print a game's sizes, names, payoff ranges and assumptions, and the memory that a run would need.
defaults:
  - common
  - game: investment
  - _self_

seed: 0  # for a random game, as game.seed=${seed}
replicas: 1  # the size of the run whose memory is estimated
threads: null  # the most that torch and BLAS may use; null leaves them as they are
device: cpu  # only train runs on another
engine: auto  # only train uses it
export: false  # true writes game.npz into the output folder; csv, tsv or xlsx writes a table
