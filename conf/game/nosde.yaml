# Zinkevich, Greenwald and Littman's turn-based game with no stationary deterministic equilibrium.
_target_: marl_torch.games.nosde
discount: 0.75  # the discount factor γ
