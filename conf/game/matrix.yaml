# A strategic-form game, repeated in one state. The default is a prisoner's dilemma.
_target_: marl_torch.games.matrix
payoffs: [[[3, 3], [0, 5]], [[5, 0], [1, 1]]]  # [action of player 1, ..., action of player N, player]
player_names: null
action_names: null  # a list for each player
discount: 0.9
