# Algorithm 2, as printed, on its theorem's schedules. Each episode starts from the start law, and stops with the chance
# 1 - γ after each stage. Players see only the state and their own actions and payoffs. There is no critic, and no actor
# but actor=neural is used. Episode e counts from 1.
_target_: marl_torch.trainers.EpisodicTrainer
episodes: 1_000_000  # the horizon: how many episodes each replica plays
steps: null  # not used; it lets one command line serve the continuing trainers too
epsilon: 1.0  # the share of uniform play in episode e is epsilon·(e + 1)^-epsilon_decay
epsilon_decay: 0.3333333333333333  # the power by which that share falls
# the step in episode e is step_scale·step_size·(e + 1)^-step_decay. Null is the theorem's √S / (A·H²). It may be a list
# with one value for each player, or a list of such lists with one for each state
step_size: null
step_scale: 1.0  # multiplies that step
step_decay: 0.6666666666666666  # the power by which that step falls
# our extension: each score is weighed by the payoffs from its own stage on, less their running mean at that state, and
# each payoff is first centred on the player's mean so far. The estimator's mean along the simplex is unchanged
baseline: false
normalize: true  # whether learners see each player's payoffs stretched onto [0, 1]
batch: auto  # about this many steps, in whole episodes, between the updates of networks, or auto
