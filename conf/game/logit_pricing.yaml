# Calvano, Calzolari, Denicolò and Pastorello's repeated pricing game. The state is the last prices.
_target_: marl_torch.games.logit_pricing
players: 2
prices: 15  # how many are on the grid
memory: 1  # rounds that the state holds
quality: 2.0
outside_good: 0.0
cost: 1.0
differentiation: 0.25  # the logit scale
margin: 0.1  # how far the grid extends beyond the Nash and monopoly prices, as a fraction of their distance
discount: 0.95
