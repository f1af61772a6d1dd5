# A market from your own profit function. See docs/how-to/markets.md.
_target_: marl_torch.games.from_profits
profits: ???  # module.name of a function from the firms' choices, and the shock if there are shocks, to their profits
action_range: ???  # [lowest, highest], once or for each firm
players: 2
actions: 15  # how many prices or quantities are on the grid
choice: price  # or quantity
nash: null  # the equilibrium of one round; null searches for it
memory: 1  # rounds that the state holds
moves: simultaneous  # or alternating: one firm in each round
shocks: null  # the levels of demand, such as [-0.1,0.1]; the state holds the present one
shock_chances: null  # of each next shock, or such a list for each present shock; null for even chances
discount: 0.95
