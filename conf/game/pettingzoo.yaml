# A PettingZoo ParallelEnv with discrete actions, as a simulator with no exact metrics. Needs the pettingzoo extra.
# Set the environment's own parameters with a plus: game.env=mpe2.simple_spread_v4 +game.N=2
_target_: marl_torch.games.from_pettingzoo
env: ???  # an ID such as classic/rps-v2, a module that has parallel_env, or a function that builds the environment
view: auto  # state, observations, or auto for the state if it can be numbered
max_states: 10000  # with more than this, or continuous ones, states are not numbered and the learners must be neural
payoff_range: null  # what learners see as 0 and 1; null for the extremes of 1,000 random steps
replace_masked: false  # whether a masked action stands for the first one allowed
max_copies: 32  # the most copies of the environment that a replica steps for one call of its networks
discount: 0.9
