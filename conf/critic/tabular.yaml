# The critic of Algorithm 1.
_target_: marl_torch.critics.TabularCritic
q_step_size: 1.0  # α0
v_step_size: 1.0  # η0
decay: 0.6  # b
init: auto  # a fraction of H, or auto
