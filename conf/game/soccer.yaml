# Littman's zero-sum grid soccer. With c = rows × columns it has 2c(c - 1) states.
_target_: marl_torch.games.soccer
rows: 4
columns: 5
discount: 0.9
