# Different rules for different players or states. Each key takes one value, a list with one for each player, or a list
# of such lists with one for each state.
_target_: marl_torch.actors.Heterogeneous
# hedge, dual_averaging, projected_gradient, or the name of one of their optimistic forms
rule: [hedge, projected_gradient]
step_size: null  # β0 in the step size β = β0·n^-c at a state's n-th visit; null for each rule's default
decay: 0.8  # c in that step size
