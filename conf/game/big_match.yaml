# Gillette's zero-sum Big Match. It does not communicate, so continuing play needs trainer.restart.
_target_: marl_torch.games.big_match
discount: 0.9  # the discount factor γ
