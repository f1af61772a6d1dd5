# The paper's Example 1: two players can invest to make the rich state more likely.
_target_: marl_torch.games.investment
discount: 0.8  # the discount factor γ
