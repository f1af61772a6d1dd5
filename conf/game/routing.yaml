# Braess's network with jams that last, for any number of players. See docs/how-to/many-players.md.
_target_: marl_torch.games.routing
players: 10  # how many players
discount: 0.9  # the discount factor γ
slowdown: 1.0  # how much longer a jammed road takes, as a fraction
toll: 0.2  # the players' tolls for the bridge are spread from 0 to this
weather: 0.1  # the chance of a uniform next state
