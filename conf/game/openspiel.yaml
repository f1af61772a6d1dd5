# A simultaneous-move game of OpenSpiel, listed as an exact model. Needs the openspiel extra.
# Set the game's own parameters with a plus: game.name=oshi_zumo +game.coins=10
_target_: marl_torch.games.from_openspiel
name: markov_soccer
max_states: 200000  # the search gives up beyond this
discount: 0.9
