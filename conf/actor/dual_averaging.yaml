# Follow the regularized leader with the squared norm.
_target_: marl_torch.actors.DualAveraging
step_size: 10.0  # β0
decay: 0.8  # c
