# Hedge that finds its own step: the summed regrets are divided by the spread of the gains so far. See
# docs/reference/adaptive.md.
_target_: marl_torch.actors.ScaleFreeHedge
step_size: 3.0  # β0: that quotient is multiplied by β0·n^-c at a state's n-th visit
decay: 0.15  # c in that factor
floor: 10.0  # no score falls below minus this, so an action that has become the best is soon taken up
