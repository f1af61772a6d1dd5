# The players of Algorithm 1. Under a trainer of that algorithm, a setting that is not given here is the trainer's.
_target_: marl_torch.learners.ActorCritic
actor: null  # null for the run's actor; keys under it change that one for this learner alone
critic: null  # likewise
epsilon: ${marl.trainers_or:0.03}
epsilon_decay: ${marl.trainers_or:0.0}  # exploration is epsilon·n^-epsilon_decay on each state's own clock
