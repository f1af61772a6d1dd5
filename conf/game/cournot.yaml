# Firms set quantities: price = quality - own quantity - substitution × the others'. See docs/reference/market-games.md.
_target_: marl_torch.games.cournot
players: 2
quantities: 15  # how many are on the grid
memory: 1  # rounds that the state holds
quality: 1.0  # one value, or one for each firm
cost: 0.0  # one value, or one for each firm
substitution: 1.0  # in (0, 1]; 1 is one homogeneous good
margin: 0.1  # how far the grid extends beyond the Nash and monopoly quantities, as a fraction of their distance
quantity_range: null  # [lowest, highest], once or for each firm, in place of the margin
moves: simultaneous  # or alternating: one firm in each round
shocks: null  # what each level of demand adds to the quality, such as [-0.1,0.1]; the state holds the present one
shock_chances: null  # of each next shock, or such a list for each present shock; null for even chances
discount: 0.95
