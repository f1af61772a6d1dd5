# Minimax-Q (Littman), for continuing play of zero-sum games: each player guards against the worst that the others can
# do. See docs/reference/baselines.md.
_target_: marl_torch.learners.MinimaxQ
epsilon: 0.4  # the share of uniform play in the behavior policy
epsilon_decay: 0.0  # makes that epsilon·n^-epsilon_decay at a state's n-th visit
halving: null  # an entry of Q has the step size halving / (halving + k) after k updates; null for (H + 1) / 2
