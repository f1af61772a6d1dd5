# Dual averaging, with the last gain as a forecast.
_target_: marl_torch.actors.OptimisticDualAveraging
step_size: 10.0  # β0
decay: 0.8  # c
