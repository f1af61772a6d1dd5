# A strategic-form game, repeated in one state. The default is a prisoner's dilemma.
_target_: marl_torch.games.matrix
# [action of player 1, ..., action of player N, player], or a pair of matrices
payoffs: [[[3, 3], [0, 5]], [[5, 0], [1, 1]]]
player_names: null  # a label for each player
action_names: null  # a list of labels for each player
discount: 0.9  # the discount factor γ
