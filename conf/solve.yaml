# Compute an equilibrium of a game. See docs/solvers.md.
defaults:
  - common
  - game: investment
  - solver: mpe
  - _self_
  - experiment: null

seed: 0  # draws the paths to MPE
smoothness: null  # [λ, ν] for the welfare bound; null finds the pair with the best λ/(1+ν)
rows: 24  # the most rows that a printed table shows
