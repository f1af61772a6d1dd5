# Behavior AMCR from the true values at every step, and the gaps.
level: exact  # the option's own name, as the trainer takes it
tolerance: 0.01  # under tracked, the share of AMCR that the bound on its error should stay below
log_points: null  # logged rounds for each factor of ten: 1, 3 or 10; null takes fewer for a large game
