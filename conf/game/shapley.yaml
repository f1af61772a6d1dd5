# Shapley's game, in which best responses cycle around uniform play.
_target_: marl_torch.games.shapley
discount: 0.9  # the discount factor γ
