# A last policy near an MPE, with nothing to tune: regularized responses around a slowly moving anchor. It is for
# continuing play. See docs/reference/regularized.md.
_target_: marl_torch.learners.Regularized
strength: 2.0  # τ, the pull toward the anchor, in units of the spread of the actions' values
anchor_speed: 0.1  # the anchor's step, as a share of that of the rivals' recent play
exploration: 0.8  # the largest share of a state's visits that explore; it falls as the model becomes sure
successors: 8  # how many next states the model lists for each joint action; of the others it keeps the mean value
