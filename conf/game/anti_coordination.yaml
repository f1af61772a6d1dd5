# The paper's normal-form example: both players earn 1 when their actions differ.
_target_: marl_torch.games.anti_coordination
discount: 0.9  # the discount factor γ
