# The learner of examples/own_learner.py.
_target_: examples.own_learner.Sarsa
step_size: 0.05
temperature: 0.05
