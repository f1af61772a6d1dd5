# Stationary Markov perfect equilibria, each certified by its exact gap.
_target_: marl_torch.app.solve.mpe.solve
starts: 1  # how many paths to follow; more find more equilibria, and profiles within 1e-5 of each other count once
tolerance: 1.0e-10  # the largest gap to accept, as a fraction of the size of each player's payoffs from each state
max_steps: 20000  # the most steps along each path
