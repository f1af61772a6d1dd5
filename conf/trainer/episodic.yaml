# Algorithm 2, as printed, on its theorem's schedules. Episode e counts from 1.
_target_: marl_torch.trainers.EpisodicTrainer
episodes: 1_000_000
steps: null  # for continuing trainers
epsilon: 1.0  # exploration is epsilon·(e + 1)^-epsilon_decay
epsilon_decay: 0.3333333333333333
step_size: null  # the step is step_scale·step_size·(e + 1)^-step_decay; null for the theorem's √S / (A·H²)
step_scale: 1.0
step_decay: 0.6666666666666666
baseline: false
normalize: true  # learners see payoffs stretched onto [0, 1]
batch: auto  # about this many steps, in whole episodes, between the updates of networks, or auto
