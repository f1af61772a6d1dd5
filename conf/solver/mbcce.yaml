# An exact MBCCE, with no candidates: given a state, each profile plays one pure joint action there and the base elsewhere.
_target_: marl_torch.app.solve.mbcce.exact
base: uniform  # uniform, mpe, or a file with one profile; every base gives an MBCCE
welfare: null  # best or worst picks among these MBCCE, by the mean total stage payoff at each state
