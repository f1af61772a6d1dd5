"""What a run gives back. Arrays are NumPy's, and metrics are in the game's own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from marl_torch._attachments import Attachment
from marl_torch._display import MOST_ROWS, Overview, Shown, count, frame
from marl_torch.games import Game
from marl_torch.games.listings import Listing
from marl_torch.games.policies import RUN_POLICIES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_TAGS = 2 * MOST_ROWS


@dataclass(frozen=True, repr=False)
class History(Shown):
    """The logged rounds. A round is a step, or under an episodic trainer an episode.

    Attributes:
        rounds: [log].
        metrics: For each tag, [log, replica], NaN where undefined.
        profiles: "target", "behavior" and "average", each [log, replica, state, player, action]; none if large.
        seconds: The time that all replicas together had spent on play and learning, [log]. It leaves out compiling
            and the metrics of the logged rounds, but not the running sums of AMCR. NaN where it was not kept.
    """

    rounds: np.ndarray
    metrics: Mapping[str, np.ndarray]
    profiles: Mapping[str, np.ndarray]
    seconds: np.ndarray = field(default_factory=lambda: np.empty(0))

    def to_frame(self) -> "pd.DataFrame":
        """The table of `metrics.csv`: a row for each logged round and replica, with `step`, `replica` and the tags."""
        replicas = max((column.shape[1] for column in self.metrics.values()), default=0)
        places = {"step": self.rounds.repeat(replicas), "replica": np.tile(np.arange(replicas), len(self.rounds))}
        return frame(places | {tag: column.ravel() for tag, column in self.metrics.items()})

    def _overview(self) -> Overview:
        if not len(self.rounds):
            return Overview("History: nothing is logged yet", frame({}))
        ends = {f"at {self.rounds[row]:,}": [own[row].mean() for own in self.metrics.values()] for row in (0, -1)}
        heading = f"History of {count(len(self.rounds), 'logged round')}, as means over the replicas"
        return Overview(heading, frame({"tag": list(self.metrics), **ends}).head(_MOST_TAGS))


@dataclass(frozen=True)
class Trajectory:
    """Every stage of replica 0.

    Attributes:
        states: [stage].
        actions: [stage, player].
        next_states: -1 at an end, and at the last stage of an episode of Algorithm 2, [stage].
        episodes: How many episodes had finished before, [stage].
        target: The profile in force at the stage, before its update, [stage, state, player, action].
        behavior: Likewise.
    """

    states: np.ndarray
    actions: np.ndarray
    next_states: np.ndarray
    episodes: np.ndarray
    target: np.ndarray
    behavior: np.ndarray

    def __repr__(self) -> str:
        return f"Trajectory of {count(len(self.states), 'stage')}"


@dataclass(frozen=True)
class Setup:
    """What the verdict needs to know of how a run was played.

    Attributes:
        unit: What a round is: "steps" or "episodes".
        learners: The class name of each player's learner.
        restart: The chance, at each stage, that play starts again although the game has not ended.
    """

    unit: str = "steps"
    learners: tuple[str, ...] = ()
    restart: float = 0.0


@dataclass(frozen=True, repr=False)
class Result(Shown):
    """A run so far.

    Attributes:
        engine: "fused" or "torch".
        level: The metrics level that ran.
        rounds: The steps, or episodes, of each replica.
        stages: The stages that each replica played, [replica].
        seconds: The time spent on learning and metrics, without start-up and compilation.
        metrics: The last value of each tag, [replica], NaN where undefined.
        notes: For a tag that is undefined, approximate or left out, why.
        history: All logged values.
        target: The last target profiles, [replica, state, player, action], with no states if they are not numbered.
        behavior: The last behavior profiles.
        average: The behavior policies' mean over the visits to each state; the last one at an unvisited state.
        states: Where each replica stands, [replica].
        visits: [replica, state].
        regrets: Each action's summed behavior advantage over T, [replica, state, player, action], zero at illegal
            actions. The best action's positive part, summed over states and players, is AMCR. None without AMCR.
        trajectory: None unless the run records.
        payoffs: Each player's mean payoff a stage, as realized, [replica, player]. Their sum is `welfare/mean`.
        q: What Q-learners have learned, [replica, state, player, action], as `init_values` takes it. It is NaN for
            other players, and None without a Q-learner.
        game: What was played, whose names label the tables and plots. A pickle has None for one that it cannot hold.
    """

    engine: str
    level: str
    rounds: int
    stages: np.ndarray
    seconds: float
    metrics: Mapping[str, np.ndarray]
    notes: Mapping[str, str]
    history: History
    target: np.ndarray
    behavior: np.ndarray
    average: np.ndarray
    states: np.ndarray
    visits: np.ndarray
    regrets: np.ndarray | None
    trajectory: Trajectory | None
    payoffs: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    q: np.ndarray | None = None
    game: Game | None = field(default=None, repr=False, compare=False)
    _setup: Setup = field(default=Setup(), repr=False, compare=False)

    def to_frame(self) -> "pd.DataFrame":
        """The table of `metrics.csv`: a row for each logged round and replica, with `step`, `replica` and the tags."""
        return self.history.to_frame()

    def policy_frame(self) -> "pd.DataFrame":
        """The table of `policy.csv`: a row for each `replica`, `state`, `player` and legal `action`.

        Its chances are in `target`, `behavior` and `average`. There are no rows if the states are not numbered.
        """
        listing = Listing.numbered(*self.target.shape[1:]) if self.game is None else Listing.of(self.game)
        places = np.nonzero(np.broadcast_to(listing.legal[: self.target.shape[1]], self.target.shape))
        chances = {policy: getattr(self, policy)[places] for policy in RUN_POLICIES}
        return frame({"replica": places[0]} | listing.labels(*places[1:]) | chances)

    def plot(self, *what: str, replica: int | None = None, which: str = "target") -> "Figure":
        """A Matplotlib figure: by default of the main learning curves.

        Args:
            what: Any tags, and any of "policy", "values", "shares" (of the states in the long run) and "path".
            replica: The one to show. By default curves are means over all, and the rest is that of replica 0.
            which: The profile to show: "target", "behavior" or "average".
        """
        from marl_torch.runs.plots.results import plot

        return plot(self, what, replica, which)

    def _overview(self) -> Overview:
        replicas = len(self.stages)
        finals = self.metrics.values()
        columns: dict[str, Any] = {"tag": list(self.metrics)}
        statistics: Any = {"mean": np.mean, "least": np.min, "most": np.max} if replicas > 1 else {"value": np.mean}
        columns |= {name: [statistic(own) for own in finals] for name, statistic in statistics.items()}
        if self.notes.keys() & self.metrics.keys():
            columns[""] = ["see notes" if tag in self.notes else "" for tag in self.metrics]
        heading = f"Result of {count(replicas, 'replica')} after {self.rounds:,} {self._setup.unit}"
        return Overview(heading, frame(columns).head(_MOST_TAGS))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"game": Attachment(self.game)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, game=state.get("game", Attachment(None)).content)

    def verdict(self) -> str:
        """The run's answer in plain words: what was learned, how near an equilibrium it is, and what to try next."""
        from marl_torch.runs.verdict import verdict

        return verdict(self)
