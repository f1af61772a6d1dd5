# Euclidean mirror ascent: the policy moves by β times the last gain, and is projected back onto the simplex.
_target_: marl_torch.actors.ProjectedGradient
step_size: 10.0  # β0 in the step size β = β0·n^-c at a state's n-th visit
decay: 0.8  # c in that step size
