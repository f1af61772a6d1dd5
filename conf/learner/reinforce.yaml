# The players of Algorithm 2, for episodes. The keys are those of trainer=episodic. A setting that is not given here is
# the episodic trainer's.
_target_: marl_torch.learners.Reinforce
actor: null  # null for the run's actor if it takes gradients, and else the paper's table
epsilon: ${marl.trainers_or:1.0}
epsilon_decay: ${marl.trainers_or:0.3333333333333333}
step_size: ${marl.trainers_or:null}
step_scale: ${marl.trainers_or:1.0}
step_decay: ${marl.trainers_or:0.6666666666666666}
baseline: ${marl.trainers_or:false}
