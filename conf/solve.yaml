# Compute an equilibrium of a game. See docs/how-to/solvers.md.
defaults:
  - common
  - game: investment  # what is played
  - solver: mpe  # which kind of equilibrium to compute
  - _self_
  - experiment: null  # a preset; solve has figure_1

seed: 0  # draws the paths to MPE, so another may reach another equilibrium; game.seed=${seed} also draws a random game
replicas: 1  # only train uses it
threads: null  # the most that torch and BLAS may use; null leaves them as they are
device: cpu  # only train runs on another, and the other commands refuse it
engine: auto  # only train uses it; all commands take it, so that one set of overrides serves them all
smoothness: null  # a pair [λ, ν] to check and to use in the welfare bound; null finds the pair with the best λ/(1+ν)
rows: 24  # the most rows in a printed table; a longer one shows those with the largest gain or share
