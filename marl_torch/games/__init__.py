"""What is played: the models, the catalogue and the file formats."""

from marl_torch.games.aggregative import AggregativeGame
from marl_torch.games.base import Game
from marl_torch.games.classics import anti_coordination, big_match, investment, matrix, nosde, shapley, stag_hunt
from marl_torch.games.crowds import common_pool, routing
from marl_torch.games.distancing import congestion
from marl_torch.games.files import load_game, save_game
from marl_torch.games.functions import GAME_OVER, from_function
from marl_torch.games.grid_soccer import soccer
from marl_torch.games.induced import InducedMDPs
from marl_torch.games.influence import Influence
from marl_torch.games.names import Names
from marl_torch.games.open_spiel import from_openspiel
from marl_torch.games.pricing import PricingGame, logit_pricing
from marl_torch.games.random_games import random_game
from marl_torch.games.recall import prisoners_dilemma
from marl_torch.games.setting import Setting
from marl_torch.games.simulator import Simulator
from marl_torch.games.tabular import TabularGame
from marl_torch.games.zoo.adapters import from_pettingzoo, to_pettingzoo

__all__ = [
    "GAME_OVER",
    "AggregativeGame",
    "Game",
    "InducedMDPs",
    "Influence",
    "Names",
    "PricingGame",
    "Setting",
    "Simulator",
    "TabularGame",
    "anti_coordination",
    "big_match",
    "common_pool",
    "congestion",
    "from_function",
    "from_openspiel",
    "from_pettingzoo",
    "investment",
    "load_game",
    "logit_pricing",
    "matrix",
    "nosde",
    "prisoners_dilemma",
    "random_game",
    "routing",
    "save_game",
    "shapley",
    "soccer",
    "stag_hunt",
    "to_pettingzoo",
]
