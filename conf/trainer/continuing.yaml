# Algorithm 1, as printed: one long run of play, in which each player has an actor and a critic.
_target_: marl_torch.trainers.ContinuingTrainer
steps: 1_000_000  # the horizon: how many steps each replica plays
episodes: null  # not used; it lets one command line serve the episodic trainers too
epsilon: 0.03  # ε, the share of uniform play in the behavior policy
epsilon_decay: 0.0  # makes that epsilon·n^-epsilon_decay at a state's n-th visit; anything but 0 is our extension
patience: null  # a replica stops once no target policy has changed for this many steps; null plays on
# the chance, at each step, of a restart from the start law. It keeps every state visited in a game that does not
# communicate. It does not alter the game's values, as the critic still learns from the true next state. After an end,
# play restarts in any case
restart: 0.0
normalize: true  # whether learners see each player's payoffs stretched onto [0, 1]
batch: auto  # the steps between the updates of networks, or auto; tables learn at every step
