# A PettingZoo ParallelEnv with discrete actions, as a simulator with no exact metrics. It needs the pettingzoo extra.
# Set the environment's own parameters with a plus, as in +game.N=2. See docs/how-to/pettingzoo.md.
_target_: marl_torch.games.from_pettingzoo
env: ???  # an ID such as classic/rps-v2, a module that has parallel_env, or a function that builds the environment
# state reads env.state(), and observations the agents' observations; auto takes the state if it can be numbered
view: auto
max_states: 10000  # the most states to number; with more, or with continuous ones, the learners must be networks
# [least, most], which learners see as 0 and 1; null takes each player's extremes in 1,000 random steps. Give it if
# rewards are sparse: a warning says when those steps met only one payoff, or when a later one lies far outside. Payoffs
# are never clipped
payoff_range: null
replace_masked: false  # whether a masked action stands for the first one allowed
# the most copies of the environment that a replica steps for one call of its networks. Lower it if they take much
# memory, and give 1 if only one can be open
max_copies: 32
discount: 0.9  # the discount factor γ, from 0 and below 1
