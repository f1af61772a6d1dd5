# Payoffs uniform on [0, 1], and Dirichlet transitions.
_target_: marl_torch.games.random_game
states: 5
players: 2
actions: 3  # one count for all players, or a list with one for each
successors: null  # at most this many next states in each row; null for all
seed: 0  # the game's own seed, apart from the run's
discount: 0.9
