# No learner: the trainer's own, or for a single player the common one. Hydra cannot choose a bare null.
{}
