# Independent ε-greedy Q-learning. Under trainer=q_learning, a setting that is not given here is the trainer's.
_target_: marl_torch.learners.QLearner
step_size: ${marl.trainers_or:0.15}
epsilon: ${marl.trainers_or:1.0}  # exploration is epsilon·exp(-epsilon_rate·t) after t steps
epsilon_rate: ${marl.trainers_or:4.0e-6}
init: ${marl.trainers_or:auto}  # the first Q: a fraction of H, or auto
