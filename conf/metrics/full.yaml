# All of exact, and what needs the target profile at every step.
level: full  # the option's own name, as the trainer takes it
tolerance: 0.01  # under tracked, the share of AMCR that the bound on its error should stay below
log_points: null  # logged rounds for each factor of ten: 1, 3 or 10; null takes fewer for a large game
