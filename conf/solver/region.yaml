# The polygon that MBCCE reach in two coordinates, drawn with the MPE and, if given, a run's path.
_target_: marl_torch.app.solve.region.solve
# the probability of an action, the stage payoff or the discounted value; each is a mean given the state
quantity: probability
# the first coordinate; each part is a name, or else an index. Null is the first state, the first player, and her last
# legal action
x: {state: null, player: null, action: null}
y: {state: null, player: null, action: null}  # the second coordinate, likewise. Its null player is the second
# as for solver=mbcce_candidates; null takes each MPE found, and each with every pure joint action at the axes' states
candidates: null
divisions: 2  # a grid's probabilities are multiples of 1/divisions
starts: 12  # how many paths to MPE to follow; with 0 none is sought, and uniform play stands in among the candidates
# a run's folder, to draw its path. A square marks its last point, and for probabilities its average policy is drawn too
run: null
which: behavior  # the run's policy to draw: target, behavior or average
replica: 0  # the replica whose path to draw
beside: null  # a second game, drawn in a panel on the left
