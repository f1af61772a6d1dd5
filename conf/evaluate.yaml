# The exact values, gaps, best responses and welfare of a policy. See docs/how-to/evaluate.md.
defaults:
  - common
  - game: investment  # what is played
  - _self_

seed: 0  # for a random game, as game.seed=${seed}
replicas: 1  # only train uses it
threads: null  # the most that torch and BLAS may use; null leaves them as they are
device: cpu  # only train runs on another, and the other commands refuse it
engine: auto  # only train uses it; all commands take it, so that one set of overrides serves them all
policy: ???  # an .npz file with a profile or a law, or the folder of a run or a solution
which: target  # the policy to take from a run: target, behavior or average
replica: 0  # of several profiles, the one that is printed in full
smoothness: null  # a pair [λ, ν] to check and to use in the welfare bound; null finds the pair with the best λ/(1+ν)
rows: 24  # the most rows in a printed table; a longer one shows those with the largest gain or share
deviation:  # what a firm is forced to do, in a market whose policy file holds states. See docs/how-to/markets.md.
  firm: null  # who deviates, counted from 0; null for each in turn
  price: null  # the price or quantity, taken to the nearest on her grid; null for her best reply of one round
  length: 1  # for how many rounds
  rounds: 12  # how many rounds the tables and the figure show
