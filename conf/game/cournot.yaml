# Firms set quantities: price = quality - own quantity - substitution × the others'. See docs/reference/market-games.md.
_target_: marl_torch.games.cournot
players: 2  # how many firms
quantities: 15  # how many quantities are on the grid
memory: 1  # how many past rounds the state holds
quality: 1.0  # the price at which nothing is sold: one value, or one for each firm
cost: 0.0  # the cost of a unit: one value, or one for each firm, such as [1,0.5]
substitution: 1.0  # how alike the goods are, in (0, 1]; 1 is one homogeneous good
margin: 0.1  # how far the grid extends beyond the Nash and monopoly quantities, as a fraction of their distance
quantity_range: null  # [lowest, highest], once or for each firm, in place of the margin
moves: simultaneous  # simultaneous, or alternating for one firm in each round
shocks: null  # what each level of demand adds to the quality, such as [-0.1,0.1]; the state holds the present one
shock_chances: null  # the chance of each next shock, or such a list for each present shock; null for even chances
discount: 0.95  # the discount factor γ
