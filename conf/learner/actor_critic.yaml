# The players of Algorithm 1, for continuing play. Under a trainer of that algorithm, a setting that is not given here
# is the trainer's.
_target_: marl_torch.learners.ActorCritic
actor: null  # null for the run's actor; keys under it change that one for this learner alone
critic: null  # null for the run's critic; keys under it change that one for this learner alone
epsilon: ${marl.trainers_or:0.03}  # the share of uniform play in the behavior policy
epsilon_decay: ${marl.trainers_or:0.0}  # makes that epsilon·n^-epsilon_decay at a state's n-th visit
