"""What the pictures of one run are drawn from, whether it is a `Result` or a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from marl_torch.errors import InputError
from marl_torch.games import Game, PricingGame, Simulator
from marl_torch.games.markets.game import Market
from marl_torch.games.names import Names
from marl_torch.metrics import Evaluation, evaluate
from marl_torch.metrics.long_run import long_runs_from
from marl_torch.metrics.stacks import judge_each
from marl_torch.runs.plots import states

# Two replicas end at the same policy if no chance differs by more than this.
_SAME_POLICY = 0.1
_MOST_NAMED = 3


@dataclass(frozen=True)
class PathOfPlay:
    """One replica's `profiles` [log, state, player, action] after so many `rounds` [log]."""

    rounds: np.ndarray
    profiles: np.ndarray


@dataclass(frozen=True)
class Subject:
    """The profiles of a run, and the one replica whose last profile is shown.

    Attributes:
        names: The game's labels.
        game: None if it is not at hand.
        which: "target", "behavior" or "average".
        profiles: The last ones of that kind, [replica, state, player, action].
        replica: The one that is shown.
        unit: What a round is: "steps" or "episodes".
        paths: Those of that replica, for `which` and for "average", if the run kept them.
        standing: Where each replica's play stands, [replica], if known.
        visits: [replica, state], if known.
    """

    names: Names
    game: Game | None
    which: str
    profiles: np.ndarray
    replica: int
    unit: str
    paths: Mapping[str, PathOfPlay]
    standing: np.ndarray | None
    visits: np.ndarray | None

    @property
    def profile(self) -> np.ndarray:
        """[state, player, action]."""
        return np.asarray(self.profiles[self.replica])

    @property
    def profile_name(self) -> str:
        return {"target": "last target profile", "behavior": "last behavior profile"}.get(self.which, "average profile")

    @cached_property
    def arrangement(self) -> states.Arrangement | None:
        objects = self.names.states if self.game is None else self.game.state_objects
        return states.arrange(objects, self._part_names())

    # The states and actions of our own markets and ladder are bare numbers, so the axes have to say what those are.
    @property
    def action_word(self) -> str:
        return self._market.choice if self._market else "investment" if self._is_ladder else "action"

    def _part_names(self) -> Sequence[str]:
        market = self._market
        players = self.names.players
        if market is None or market.memory != 1:
            return [f"quality of {firm}" for firm in players] if self._is_ladder else []
        shock = ["demand shock"] * (len(market.nash) > 1)
        if " after " in self.names.states[0]:
            return ["firm that moves", f"rival's {market.choice}", *shock]
        return [*(f"last {market.choice} of {firm}" for firm in players), *shock]

    @property
    def _market(self) -> Market | None:
        return self.game.market if isinstance(self.game, PricingGame) else None

    @property
    def _is_ladder(self) -> bool:
        """By its names, which are all that a stored game keeps of its origin."""
        players = self.names.players
        is_named_so = all(name == f"firm {firm}" for firm, name in enumerate(players))
        return is_named_so and self.names.states[0] == " ".join("1" * len(players)) and self.names.actions[0][0] == "0"

    def caption(self) -> list[str]:
        """Which profile is shown, and whether the other replicas end there too."""
        count = len(self.profiles)
        if count == 1:
            return [f"The {self.profile_name}."]
        distances = np.array([np.abs(other - self.profile).max() for other in self.profiles])
        elsewhere = np.flatnonzero(distances > _SAME_POLICY)
        others = f"No other differs by more than {np.ceil(100 * distances.max()) / 100:g} in any chance."
        if len(elsewhere) == 1:
            others = f"Replica {elsewhere[0]} ends at another policy."
        elif len(elsewhere):
            listed = ", ".join(map(str, elsewhere[:-1][:_MOST_NAMED]))
            last = elsewhere[-1] if len(elsewhere) <= _MOST_NAMED + 1 else f"{len(elsewhere) - _MOST_NAMED:,} more"
            others = f"Replicas {listed} and {last} end elsewhere."
        return [f"The {self.profile_name} of replica {self.replica} of {count:,}.", others]

    def most_visited(self, most: int) -> tuple[np.ndarray, list[str]]:
        """All states, or those that the replica visited most, and then a sentence that says so."""
        count = len(self.names.states)
        if count <= most:
            return np.arange(count), []
        if self.visits is None:
            return np.arange(most), [f"These are the first {most} of {count:,} states."]
        shown = np.argsort(-self.visits[self.replica], kind="stable")[:most]
        return shown, [f"Of {count:,} states, these are the {most} that replica {self.replica} visited most."]

    def values(self) -> np.ndarray:
        """Each player's discounted sum of payoffs if all keep to the profile, [state, player]."""
        return self._evaluation.values.cpu().numpy()

    def shares(self) -> tuple[np.ndarray, str]:
        """The long-run share of steps at each state if all keep to the profile, [state], and from where."""
        game = self._model()
        if isinstance(game, PricingGame) and not game.ends and self.standing is not None:
            # As for the collusion tags: pure strategies have many cycles, and the one that counts is the firms' own.
            state = torch.tensor([int(self.standing[self.replica])], device=game.legal.device)
            profile = torch.tensor(self.profile[None], device=game.legal.device)
            shares = judge_each(game, profile, lambda _, mdps: {"shares": long_runs_from(mdps, state)})["shares"][0]
            found = None if shares.isnan().any() else shares
            origin = "where play stands"
        else:
            found = self._evaluation.long_run
            origin = "the start" + ", with a restart after each end" * game.ends
        if found is None:
            raise InputError("Under this profile play mixes too slowly for its long-run shares to be computed.")
        return found.cpu().numpy(), origin

    @cached_property
    def _evaluation(self) -> Evaluation:
        return evaluate(self._model(), self.profile)

    def _model(self) -> Game:
        if self.game is None or isinstance(self.game, Simulator):
            raise InputError('Values and long-run shares need a model, which a simulator lacks. Plot "policy" or tags.')
        return self.game
