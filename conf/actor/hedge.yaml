# Hedge, or multiplicative weights: the policy is the softmax of β times the sum of the gains so far.
_target_: marl_torch.actors.Hedge
step_size: 30.0  # β0 in the step size β = β0·n^-c at a state's n-th visit
decay: 0.8  # c in that step size
