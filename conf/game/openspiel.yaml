# An OpenSpiel game without hidden information, listed as an exact model. It needs the openspiel extra. Set the game's
# own parameters in its name, as in 'game.name=oshi_zumo(coins=10)', or with a plus, as in +game.coins=10.
# +game.merge=true or false decides whether histories that are the same position are one state.
_target_: marl_torch.games.from_openspiel
name: markov_soccer  # the game's name in OpenSpiel
max_states: 200000  # the search gives up beyond this many states
discount: 0.9  # the discount factor γ
