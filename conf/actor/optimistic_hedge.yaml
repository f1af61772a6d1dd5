# Hedge with the last gain as a forecast of the next: that gain counts twice in the sum.
_target_: marl_torch.actors.OptimisticHedge
step_size: 30.0  # β0 in the step size β = β0·n^-c at a state's n-th visit
decay: 0.8  # c in that step size
