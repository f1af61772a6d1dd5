# Algorithm 1, as printed.
_target_: marl_torch.trainers.ContinuingTrainer
steps: 1_000_000
episodes: null  # for episodic trainers
epsilon: 0.03
epsilon_decay: 0.0  # exploration is epsilon·n^-epsilon_decay on each state's own clock
patience: null  # a replica stops once no target policy has changed for this many steps; null plays on
restart: 0.0  # the chance, at each step, of a restart from the start law
normalize: true  # learners see payoffs stretched onto [0, 1]
batch: auto  # steps between the updates of networks, or auto; tables learn at every step
