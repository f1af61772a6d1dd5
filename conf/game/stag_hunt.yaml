# A stag hunt: two pure equilibria, one of them better for both, and a mixed one.
_target_: marl_torch.games.stag_hunt
discount: 0.9
