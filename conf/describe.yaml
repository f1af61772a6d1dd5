# Print a game's sizes, names, payoff ranges and assumptions, and the memory that a run would need.
defaults:
  - common
  - game: investment
  - _self_

replicas: 1  # the size of the run whose memory is estimated
export: false  # true writes game.npz into the output folder; csv, tsv or xlsx writes a table
