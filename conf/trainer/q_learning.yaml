# Independent ε-greedy Q-learning: a baseline, which the theorems do not cover. It uses no actor and no critic. Each key
# from step_size to synchronous, but rematch, also takes a list with a value for each player. See
# docs/reference/q-learning.md.
_target_: marl_torch.trainers.QLearningTrainer
steps: 1_000_000  # the horizon: how many steps each replica plays
episodes: null  # not used; it lets one command line serve the episodic trainers too
step_size: 0.15  # α, the constant weight of each new experience in Q
epsilon: 1.0  # the share of uniform play after t steps is epsilon·exp(-epsilon_rate·t), at every state alike
epsilon_rate: 4.0e-6  # how fast that share falls; 0 keeps it constant
# the first Q: a fraction of H in the learners' units, or auto for H times the action's mean payoff against uniform
# rivals
init: auto
init_range: null  # in place of init, [lowest, highest] in the game's units, from which each replica draws every first Q
# in place of init, a number in the game's units, the folder of a run, or an .npz file with q[S,N,A] or q[R,S,N,A]
init_values: null
rematch: false  # whether player i of replica r takes her init_values from replica r + i, counted round
# Boltzmann exploration in place of epsilon: chances in proportion to exp(Q / temperature), in the game's units
temperature: null
temperature_rate: 0.0  # makes the temperature fall as exp(-temperature_rate·t)
synchronous: false  # whether every action learns what it would have brought; this reads the game's tables
# for moves in turn: a move is updated once, at the player's next choice, toward all her discounted payoffs since then
# plus the value there
own_turns: false
# a replica stops once its greedy policy has stood for this many steps; null plays on. An experiment may preset it
patience: ${oc.select:q_learning_patience,null}
restart: 0.0  # the chance, at each step, of a restart from the start law
normalize: true  # whether learners see each player's payoffs stretched onto [0, 1]
batch: auto  # steps between the updates of any player's networks, or auto
