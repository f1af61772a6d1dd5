# Euclidean mirror ascent.
_target_: marl_torch.actors.ProjectedGradient
step_size: 10.0  # β0
decay: 0.8  # c
