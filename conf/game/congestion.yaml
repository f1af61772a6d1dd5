# Leonardos, Overman, Panageas and Piliouras's congestion game, with a safe and a distancing state.
_target_: marl_torch.games.congestion
players: 8  # how many players
weights: [1, 2, 4, 6]  # one for each facility; a player earns her facility's weight times its load
penalty: 100.0  # what everyone loses while distancing
discount: 0.99  # the discount factor γ
