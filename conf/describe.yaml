# Print a game's sizes, names, payoff ranges and assumptions, and the memory that a run would need.
defaults:
  - common
  - game: investment  # what is played
  - _self_

seed: 0  # for a random game, as game.seed=${seed}
replicas: 1  # the size of the run whose memory is estimated
threads: null  # the most that torch and BLAS may use; null leaves them as they are
device: cpu  # only train runs on another, and the other commands refuse it
engine: auto  # only train uses it; all commands take it, so that one set of overrides serves them all
export: false  # true writes game.npz into the output folder; csv, tsv or xlsx writes a table
