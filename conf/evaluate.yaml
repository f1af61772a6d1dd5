# The exact values, gaps, best responses and welfare of a policy. See docs/how-to/evaluate.md.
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
deviation:  # what a firm is forced to do, in a market whose policy file holds states. See docs/how-to/markets.md.
  firm: null  # who deviates, counted from 0; null for each in turn
  price: null  # the price or quantity, taken to the nearest on her grid; null for her best reply of one round
  length: 1  # for how many rounds
  rounds: 12  # how many rounds the tables and the figure show
