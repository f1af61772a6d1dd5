# A market from your own profit function. See docs/how-to/markets.md.
_target_: marl_torch.games.from_profits
profits: ???  # module.name of a function from the firms' choices, and the shock if there are shocks, to their profits
action_range: ???  # the [lowest, highest] price or quantity, once or for each firm
players: 2  # how many firms
actions: 15  # how many prices or quantities are on the grid
choice: price  # what firms set: price or quantity
nash: null  # the equilibrium of one round; null searches for it
memory: 1  # how many past rounds the state holds
moves: simultaneous  # simultaneous, or alternating for one firm in each round
shocks: null  # the levels of demand, such as [-0.1,0.1]; the state holds the present one
shock_chances: null  # the chance of each next shock, or such a list for each present shock; null for even chances
discount: 0.95  # the discount factor γ
