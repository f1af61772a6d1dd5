# The paper's linear program: the distribution on given profiles with the least violation.
_target_: marl_torch.app.solve.mbcce.on_candidates
candidates: pure  # pure, grid, an .npz file with profiles, or a run's folder for its snapshots
divisions: 2  # a grid's probabilities are multiples of 1/divisions
which: behavior  # the snapshots to take from a run: target, behavior or average
replica: 0  # whose snapshots
welfare: null  # best or worst picks by stage welfare among the distributions with the least violation
