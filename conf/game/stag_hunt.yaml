# A stag hunt with the row payoffs [[10,1],[8,5]]: two pure equilibria, one of them better for both, and a mixed one
# that hunts the stag with the chance 2/3.
_target_: marl_torch.games.stag_hunt
discount: 0.9  # the discount factor γ
