# Pakes and McGuire's firms invest in quality, here without entry and exit. It has rungs^firms states.
_target_: marl_torch.games.quality_ladder
firms: 2  # how many firms
rungs: 19  # how many levels of quality
investments: 5  # how many amounts a firm can invest, evenly spaced from 0
most_investment: 2.0  # the largest of those amounts
efficiency: 3.0  # investing x gains a rung with the chance efficiency·x / (1 + efficiency·x)
depreciation: 0.7  # the chance that all firms lose a rung
market_size: 5.0  # the mass of consumers
cost: 5.0  # the cost of making one unit
discount: 0.925  # the discount factor γ
