# Fictitious play (Sayin, Parise and Ozdaglar), for continuing play. The target is the frequencies of play, and the
# behavior the best reply. See docs/reference/baselines.md.
_target_: marl_torch.learners.FictitiousPlay
epsilon: 0.02  # the share of uniform play in the behavior policy
epsilon_decay: 0.0  # makes that epsilon·n^-epsilon_decay at a state's n-th visit
belief_decay: null  # a belief has the step size (n + 1)^-belief_decay; null for 1 in a repeated game, and else 0.8
halving: null  # an entry of Q has the step size halving / (halving + k) after k updates; null for (H + 1) / 2
