# Hedge, with the last gain as a forecast.
_target_: marl_torch.actors.OptimisticHedge
step_size: 30.0  # β0
decay: 0.8  # c
