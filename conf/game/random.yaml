# Payoffs uniform on [0, 1], and Dirichlet transitions.
_target_: marl_torch.games.random_game
states: 5  # how many states
players: 2  # how many players
actions: 3  # how many actions: one count for all players, or a list with one for each
successors: null  # at most this many next states in each row, which makes the game sparse; null for all
seed: 0  # the game's own seed, apart from the run's
discount: 0.9  # the discount factor γ
