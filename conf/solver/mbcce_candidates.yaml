# The paper's linear program: the distribution on given profiles with the least violation.
_target_: marl_torch.app.solve.mbcce.on_candidates
# pure for every pure profile; grid; a run's folder, for its snapshots; or an .npz file with profiles[K,S,N,A] and, if
# the states are not to weigh alike, state_weights[S]. More than a million pure or grid profiles are refused
candidates: pure
divisions: 2  # a grid's probabilities are multiples of 1/divisions
which: behavior  # the snapshots to take from a run: target, behavior or average
replica: 0  # the replica whose snapshots to take
welfare: null  # best or worst picks by stage welfare among the distributions with the least violation
