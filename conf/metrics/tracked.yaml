# For large games: approximate AMCR from tracked values, and exact gaps.
level: tracked  # the option's own name, as the trainer takes it
log_points: null  # logged rounds for each factor of ten: 1, 3 or 10; null takes fewer for a large game
