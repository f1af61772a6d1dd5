# Independent ε-greedy Q-learning: a baseline, which the theorems do not cover. It uses no actor and no critic.
_target_: marl_torch.trainers.QLearningTrainer
steps: 1_000_000
episodes: null  # for episodic trainers
step_size: 0.15
epsilon: 1.0  # exploration is epsilon·exp(-epsilon_rate·t) after t steps, at every state alike
epsilon_rate: 4.0e-6
init: auto  # the first Q: a fraction of H, or auto for H times the action's mean payoff against uniform rivals
# A replica stops once its greedy policy has stood for this many steps; null plays on. An experiment may preset it.
patience: ${oc.select:q_learning_patience,null}
restart: 0.0  # the chance, at each step, of a restart from the start law
normalize: true  # learners see payoffs stretched onto [0, 1]
batch: auto  # steps between the updates of any player's networks, or auto
