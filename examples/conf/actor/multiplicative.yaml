_target_: examples.own_actor.MultiplicativeWeights
step_size: 3.0
decay: 0.8
