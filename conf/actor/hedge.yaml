# Follow the regularized leader with the entropy.
_target_: marl_torch.actors.Hedge
step_size: 30.0  # β0
decay: 0.8  # c
