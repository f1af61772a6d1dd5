# WoLF policy hill-climbing (Bowling and Veloso), for continuing play: win, or learn fast. See
# docs/reference/baselines.md.
_target_: marl_torch.learners.WoLFPHC
step_size: 0.1  # the first α of Q-learning
win_step: 0.001  # the first δ of a winning player: the most chance that one step moves
lose_ratio: 4.0  # a losing player's δ is this many times as large; 1 for plain hill-climbing, which can cycle
step_halving: 10_000  # α falls as step_halving / (step_halving + n) after n visits to the state
win_halving: 1_000  # δ falls as win_halving / (win_halving + n)
epsilon: 0.05  # the share of uniform play in the behavior policy
