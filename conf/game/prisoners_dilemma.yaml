# The repeated prisoner's dilemma. The state is the last joint actions.
_target_: marl_torch.games.prisoners_dilemma
memory: 1  # rounds that the state holds
temptation: 5.0
reward: 3.0
punishment: 1.0
sucker: 0.0
discount: 0.9
