# Stationary Markov perfect equilibria, each certified by its exact gap.
_target_: marl_torch.app.solve.mpe.solve
starts: 1  # more starts find more equilibria
tolerance: 1.0e-10  # the largest gap to accept, as a fraction of the size of each player's payoffs
max_steps: 20000  # for each start
