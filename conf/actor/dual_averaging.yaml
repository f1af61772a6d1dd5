# The policy is β times the sum of the gains so far, projected onto the simplex.
_target_: marl_torch.actors.DualAveraging
step_size: 10.0  # β0 in the step size β = β0·n^-c at a state's n-th visit
decay: 0.8  # c in that step size
