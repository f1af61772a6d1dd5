# The critic of examples/own_critic.py.
_target_: examples.own_critic.ModelCritic
decay: 0.6
