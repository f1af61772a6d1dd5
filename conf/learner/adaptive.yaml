# The least AMCR, with nothing to tune: actor=scale_free_hedge with critic=empirical, and an exploration that fades. It
# is for continuing play. See docs/reference/adaptive.md.
_target_: marl_torch.learners.Adaptive
optimism: 1.0  # scales the bonus for joint actions that were rarely played
epsilon: 0.15  # the share of uniform play in the behavior policy
epsilon_decay: 0.5  # makes that epsilon·n^-epsilon_decay at a state's n-th visit
