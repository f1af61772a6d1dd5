"""Python objects as the config from which the command builds them again."""

import math
import sys
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from marl_torch._parts import Part, arguments_of, edits
from marl_torch.games import Game
from marl_torch.games.policies import checked_profiles
from marl_torch.learners import Fixed, Learner, Lineup, QLearner
from marl_torch.learners.q_learning.first_values import read_values
from marl_torch.runs.library.digests import digest, fits_a_file, game_digest
from marl_torch.runs.settings import LIKE, ONLY_IN_PYTHON


class Description:
    """Describes a run's parts. What no config can build is marked with `ONLY_IN_PYTHON` and a digest.

    Attributes:
        inputs: The tables that the folder must keep, by their keys in the config.
        code: A digest of each class or function of the user's that the config names, by that name.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self.inputs: dict[str, Tensor] = {}
        self.code: dict[str, str] = {}

    def game(self) -> dict[str, Any]:
        """The command reads the folder's `game.npz`, so this only tells games apart."""
        game = self._game
        node = {"discount": game.discount, "digest": game_digest(game)}
        return node if fits_a_file(game) else node | {ONLY_IN_PYTHON: type(game).__name__}

    def learners(self, learner: Learner) -> dict[str, Any]:
        """The keys `learner` and `players`."""
        if type(learner) is not Lineup:
            return {"learner": self._learner("learner", learner), "players": {}}
        seats = list(learner)
        common = Counter(seats).most_common(1)[0][0]
        firsts: dict[Learner, int] = {}
        players = {}
        for player, own in enumerate(seats):
            if own is not common:
                first = firsts.setdefault(own, player)
                players[str(player)] = self._learner(f"players.{player}", own) if first == player else {LIKE: first}
        return {"learner": self._learner("learner", common), "players": players}

    def profile(self, key: str, given: Any) -> str:
        """Keep a policy among the inputs."""
        return self._table(key, checked_profiles(given, self._game, key))

    def metric(self, function: Any) -> Any:
        """An entry of `extra_metrics`."""
        return self._named(function, mutables=False) or _only_in_python(function, mutables=False)

    def value(self, given: Any, is_ours: bool = True) -> Any:
        """Any argument. Our own classes take a list in place of an array."""
        if isinstance(given, Part):
            return self._part(given, arguments_of(given))
        if isinstance(given, np.generic) or (is_ours and isinstance(given, np.ndarray | Tensor)):
            given = given.tolist()
        if _is_plain(given):
            return given
        if type(given) in (list, tuple):
            return [self.value(entry, is_ours) for entry in given]
        if type(given) is dict and given and all(type(key) is str and key.isidentifier() for key in given):
            return {key: self.value(entry, is_ours) for key, entry in given.items()}
        function, keywords = (given.func, given.keywords) if type(given) is partial and not given.args else (given, {})
        if name := self._named(function):
            return {"_target_": name, "_partial_": True} | self._keywords(name, keywords)
        return _only_in_python(given)

    def _learner(self, key: str, learner: Learner) -> dict[str, Any]:
        arguments = arguments_of(learner)
        if isinstance(learner, Fixed) and arguments and "profile" in arguments:
            arguments["policy"] = self.profile(f"{key}.policy", arguments.pop("profile"))
        given = arguments.get("init_values") if isinstance(learner, QLearner) and arguments else None
        if arguments and given is not None and not isinstance(given, int | float):
            values = read_values("init_values", given, self._game.legal.shape)
            arguments["init_values"] = self._table(f"{key}.init_values", torch.from_numpy(values))
        return self._part(learner, arguments)

    def _part(self, part: Part, arguments: dict[str, Any] | None) -> dict[str, Any]:
        kind = type(part)
        name = self._named(kind)
        node = {"_target_": name or kind.__name__}
        changed = edits(part)
        if arguments is None:  # As of a dataclass, whose constructor is written later than its class.
            arguments = {key: value for key, value in vars(part).items() if key[0] != "_" and _is_plain(value)}
            name = None
        if not name or changed or any(key.startswith("*") for key in arguments):
            node[ONLY_IN_PYTHON] = _label(kind)
        return node | self._keywords(name, arguments | changed)

    def _keywords(self, target: str | None, keywords: Mapping[str, Any]) -> dict[str, Any]:
        is_ours = str(target).startswith("marl_torch.")
        return {key: self.value(given, is_ours) for key, given in keywords.items()}

    def _table(self, key: str, table: Tensor) -> str:
        self.inputs[key] = table
        return f"array {digest(table)}"

    def _named(self, thing: Any, mutables: bool = True) -> str | None:
        """The name by which another process can import a class or function, if there is one."""
        module, name = getattr(thing, "__module__", None), getattr(thing, "__qualname__", None)
        home = sys.modules.get(str(module))
        if module == "__main__" or getattr(home, "__spec__", None) is None:
            return None
        if getattr(home, str(name), None) is not thing:
            return None
        packages = str(module).split(".")
        if packages[0] in ("marl_torch", "torch"):  # Their public names outlast a move of the code.
            homes = (".".join(packages[:length]) for length in range(1, len(packages) + 1))
            return next(f"{each}.{name}" for each in homes if vars(sys.modules[each]).get(str(name)) is thing)
        self.code[f"{module}.{name}"] = digest(thing, mutables)
        return f"{module}.{name}"


def _is_plain(given: Any) -> bool:
    """Whether YAML and Hydra would give it back as it is."""
    if type(given) is str:
        return "${" not in given and given != "???"
    return given is None or type(given) in (bool, int) or (type(given) is float and not math.isnan(given))


def _only_in_python(thing: Any, mutables: bool = True) -> dict[str, str]:
    return {ONLY_IN_PYTHON: _label(thing, mutables)}


def _label(thing: Any, mutables: bool = True) -> str:
    return f"{getattr(thing, '__name__', type(thing).__name__)} {digest(thing, mutables)}"
