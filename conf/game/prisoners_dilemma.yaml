# The repeated prisoner's dilemma. The state is the last joint actions, and play starts from cooperation.
_target_: marl_torch.games.prisoners_dilemma
memory: 1  # how many past rounds the state holds
temptation: 5.0  # the payoff for defecting alone
reward: 3.0  # the payoff when both cooperate
punishment: 1.0  # the payoff when both defect
sucker: 0.0  # the payoff for cooperating alone
discount: 0.9  # the discount factor γ
