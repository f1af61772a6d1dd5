# Each key takes one value, a list with one for each player, or a list of such lists with one for each state.
_target_: marl_torch.actors.Heterogeneous
rule: [hedge, projected_gradient]
step_size: null  # null for each rule's default
decay: 0.8
