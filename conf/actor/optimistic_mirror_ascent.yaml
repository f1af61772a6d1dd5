# Projected gradient that plays one more projected step along the last gain, without keeping that step.
_target_: marl_torch.actors.OptimisticMirrorAscent
step_size: 10.0  # β0 in the step size β = β0·n^-c at a state's n-th visit
decay: 0.8  # c in that step size
