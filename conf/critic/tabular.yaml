# The critic of Algorithm 1: a table of Q for each state and joint action, and of V for each state.
_target_: marl_torch.critics.TabularCritic
q_step_size: 1.0  # α0: at its k-th visit, an entry of Q has the step size α0·k^-b
v_step_size: 1.0  # η0: the same for V
decay: 0.6  # b in those step sizes
# the start value, as a fraction of H. auto is H, which drives exploration. In a game that ends, that would teach
# players never to finish, so there auto is the value of a zero payoff
init: auto
