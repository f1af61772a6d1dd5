# The polygon that MBCCE reach in two coordinates, drawn with the MPE and, if given, a run's path.
_target_: marl_torch.app.solve.region.solve
quantity: probability  # of an action; or the stage payoff, or the discounted value
# Names or indices. Null is the first state, the first player for x and the second for y, and her last legal action.
x: {state: null, player: null, action: null}
y: {state: null, player: null, action: null}
candidates: null  # as for mbcce_candidates; null takes each MPE with every pure joint action at the axes' states
divisions: 2  # a grid's probabilities are multiples of 1/divisions
starts: 12  # paths to MPE; with 0 none is sought, and uniform play stands in among the candidates
run: null  # a run's folder, to draw its path
which: behavior  # the run's policy to draw: target, behavior or average
replica: 0  # whose path
beside: null  # a second game, drawn in a panel on the left
