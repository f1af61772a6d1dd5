# Littman's zero-sum grid soccer, in which a goal ends the game. With c = rows × columns it has 2c(c - 1) states.
_target_: marl_torch.games.soccer
rows: 4  # the width of the field
columns: 5  # the length of the field, from goal to goal
discount: 0.9  # the discount factor γ
