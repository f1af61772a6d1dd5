"""What all protocols share: the options of a run, its loop over logged rounds, and its result."""

import copy
import sys
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from typing import Any, TypedDict

import torch
from torch import Tensor, nn

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch._threads import serial_arithmetic
from marl_torch.critics import TabularCritic
from marl_torch.critics.exact import READS_THE_MODEL
from marl_torch.engines.base import Episodic, Protocol, all_stopped
from marl_torch.engines.choice import ENGINES, EngineChooser
from marl_torch.engines.streams import replica_keys
from marl_torch.errors import InputError
from marl_torch.games import Game, Simulator
from marl_torch.games.centering import centered, warn_of_rounding
from marl_torch.games.units import Units
from marl_torch.learners import Learner, Lineup
from marl_torch.learners.batches import BatchSizes, in_batches
from marl_torch.learners.profiles import for_each_replica
from marl_torch.learners.q_learning.learner import learned_values
from marl_torch.metrics.gaps import total_regret
from marl_torch.referee import levels, notes
from marl_torch.referee.effort import TOLERANCE
from marl_torch.referee.extras import ExtraMetrics, checked_extras, measure_extras
from marl_torch.referee.logbook import Logbook
from marl_torch.referee.readings import Reader
from marl_torch.referee.recorder import Recorder
from marl_torch.referee.results import History, Result, Setup
from marl_torch.referee.schedule import DENSITIES, Schedule
from marl_torch.referee.snapshots import Snapshot
from marl_torch.trainers import batching, conditions, footprint, migration, ownership, preparation, presets, resources
from marl_torch.trainers.match import Match

STOPPED_BY_WATCH = "The run stopped early, because watch returned a true value"
_CHUNK_SECONDS = 0.2
# Large tables take long to check after each chunk, and then get longer chunks.
_PLAY_FOR_EACH_CHECK = 20
_LOG_SECONDS = 2.0
# The attributes of a trainer that are its learner's.
_LEARNERS_OWN = (
    "actor",
    "critic",
    "baselines",
    "epsilon",
    "epsilon_decay",
    "epsilon_rate",
    "step_size",
    "step_decay",
    "init",
)
_FIXED = (
    "game",
    "learner",
    "actor",
    "critic",
    "replicas",
    "seed",
    "device",
    "normalize",
    "step_scale",
    "baseline",
    "init",
    "batch",
)


class Options(TypedDict, total=False):
    """The keyword arguments that every trainer takes; see `Trainer`."""

    replicas: int
    seed: int
    engine: str
    threads: int | None
    device: str
    metrics: str
    tolerance: float
    log_points: int | None
    normalize: bool
    record: bool
    start_policy: Tensor | None
    players: Mapping[int, Learner] | None
    extra_metrics: ExtraMetrics | None
    batch: int | str


class Trainer(nn.Module, ABC):
    """A protocol, its learner and its referee. `state_dict()` is all that a resume needs, on either engine.

    Args:
        game: What is played.
        replicas: Independent runs. A replica's numbers depend on the seed and its index alone.
        seed: Any whole number from 0.
        engine: "fused", "torch", or "auto" for the first of them that can run the parts.
        threads: How many the fused engine spreads the replicas and their referees over; None for all cores.
        device: Where networks learn, and where the torch engine runs.
        metrics: "full", "exact", "tracked", "gaps", "none", or "auto" for the most exact that stays fast.
        tolerance: The share of AMCR below which "tracked" tries to keep the bound on its error.
        log_points: Logged rounds for each factor of ten: 1, 3 or 10. None takes fewer for a large game.
        normalize: Whether learners see each player's payoffs stretched onto [0, 1].
        record: Whether to keep every stage of replica 0.
        start_policy: The first target profile, [state, player, action] or one for each replica; None for uniform.
        players: Learners for single players, by index. The others keep the common learner.
        extra_metrics: Further tags to log. Each function gets `game`, `target`, `behavior`, `average` and `visits` as
            attributes of one object, and returns [replica].
        batch: The steps between the updates of networks, or "auto" for what suits the learner. Episodes are taken
            whole, as many as have that many steps on average. Tables learn at every step, whatever it is.

    Attributes:
        learner: What learns. Its settings can be changed between two runs, or by `watch`.
        rounds: The steps, or episodes, that each replica has played.
    """

    unit = "steps"
    _has_preset = False
    learner: Learner

    def __init__(
        self,
        game: Game,
        *,
        replicas: int = 1,
        seed: int = 0,
        engine: str = "auto",
        threads: int | None = None,
        device: str = "cpu",
        metrics: str = "auto",
        tolerance: float = TOLERANCE,
        log_points: int | None = None,
        normalize: bool = True,
        record: bool = False,
        start_policy: Tensor | None = None,
        players: Mapping[int, Learner] | None = None,
        extra_metrics: ExtraMetrics | None = None,
        batch: int | str = "auto",
    ) -> None:
        super().__init__()
        preparation.require_no_rule(type(self))
        self.replicas = _checks.whole("replicas", replicas)
        self._seed = _checks.whole("seed", seed, least=0)
        self._asked_engine = _checks.choice("engine", engine, ENGINES)
        self._asked_level = _checks.choice("metrics", metrics, levels.LEVELS)
        self._tolerance = _checks.number("metrics.tolerance", tolerance, "(0, inf)")
        self._threads = resources.available_cores() if threads is None else _checks.whole("threads", threads)
        if log_points is not None and log_points not in DENSITIES:
            raise InputError(f"log_points is {log_points!r}. Give one of {DENSITIES}, or null.")
        self._log_points = log_points
        self._start_policy = start_policy
        self._players = players
        self._extra_metrics = checked_extras(extra_metrics)
        self._asked_batch = batching.checked_batch(batch)
        self._normalize = _checks.flag("trainer.normalize", normalize)
        self.recorder = Recorder() if _checks.flag("record", record) else None
        require_memory(footprint.run_bytes(game, self.replicas, "none", 0), "This run", "Use fewer replicas.")

        self._device = resources.checked_device(device)
        self._take_game(game, game.legal.device)
        warn_of_rounding(self.game)
        self.rounds = 0
        self._seconds = 0.0
        self._chunk = 10
        conditions.check_discount(game)
        conditions.check_units(game, self._normalize)

    def _take_game(self, game: Game, place: torch.device) -> None:
        game = game if game.legal.device == place else copy.deepcopy(game).to(place)
        self._given_game = (game,)  # In a tuple, so that it is no submodule.
        # Learners that see normalized payoffs cannot tell an offset, and the referee is more exact without one.
        self.game, self._offsets = centered(game) if self._normalize else (game, 0 * game.payoff_range[0])
        self._units = Units.of(self.game, self._normalize)

    @abstractmethod
    def _protocol(self) -> Protocol:
        """The protocol, with its settings as they now stand."""

    def _own_metrics(self, rounds: int, snapshot: Snapshot) -> dict[str, Tensor]:
        """The protocol's own tags, each [replica]."""
        return {}

    def _own_notes(self) -> dict[str, str]:
        return {}

    def _assemble(self, common: Learner, is_preset: bool) -> None:
        """Finish construction."""
        game = self.game
        episodic = isinstance(self._protocol(), Episodic)
        self.learner = learner = presets.with_players(common, self._players, game.num_players)
        self._common_path = next((path for path, part in learner.named_modules() if part is common), "")
        self._players = None
        if learner.reads_observations and isinstance(game, Simulator) and game.vector_form is not None:
            self.game = game = game.vector_form
            self._given_game = (game,)
        preparation.require_protocol(learner, episodic)
        preparation.require_numbered_states(
            game, learner, {"record": self.recorder, "start_policy": self._start_policy}
        )
        self._require_memory("none" if self._asked_level == "auto" else self._asked_level)
        ownership.claim(learner, self._give_up_learner)
        self._is_preset = is_preset
        self._begin(batching.sizes_for(learner, self._asked_batch, self._protocol(), game))
        batching.warn_of_single_steps(learner, self._asked_batch)
        for caution in learner.cautions():
            conditions.warn(presets.trainers_words(caution) if is_preset else caution)
        if self._match.reader.exact_critics:
            conditions.warn(f"{READS_THE_MODEL}.")

    def _begin(self, sizes: BatchSizes) -> None:
        """Reset the learner for batches of these sizes, and choose the engine and the referee."""
        vars(self).pop("_match", None)
        learner = self.learner
        episodic = isinstance(self._protocol(), Episodic)
        batched = sizes != batching.SINGLE_STEPS
        # Steps are played on the CPU, where the compiled engine and simulators are, and only the networks are not.
        place = torch.device("cpu") if batched and self._asked_engine != "torch" else self._device
        if self.game.legal.device != place:
            self._take_game(self._given_game[0], place)
        game = self.game
        keys = replica_keys(self._seed, self.replicas)
        setting = replace(
            preparation.setting_for(game, self._units, keys),
            batched=batched,
            network_device=self._device,
            units=replace(self._units, offset=self._units.offset + self._offsets),
        )
        reader = Reader(game, self._units, learner, game.uniform_profile())
        if reader.exact_critics:
            setting = replace(setting, model=(game, self._units))
        chooser = EngineChooser(self._asked_engine, episodic, self._threads, self._tolerance)
        with presets.as_trainer_settings(self._is_preset):
            chooser.reset(reader, setting)
            if self._start_policy is not None:
                learner.start_from(for_each_replica("start_policy", self._start_policy, setting))
        batching.require_reached(learner)
        if in_batches(learner):
            batching.require_no_patience(self._protocol())
        batches = batching.Batches(sizes, self._units.horizon if episodic else None)
        match = Match(reader, chooser, keys, self._asked_level, self._require_memory, batches)
        self.play = match.play
        self.logbook = Logbook(reader)
        self._stages_a_round = self._units.horizon if episodic else 1.0
        cost = game.model_size * (match.level != "none") / self._stages_a_round
        self._log = Schedule(self._log_points) if self._log_points else Schedule.affording(cost)
        self._match = match

    def _require_memory(self, level: str) -> None:
        tables = sum(isinstance(part, TabularCritic) for part in self.learner.modules())
        size = footprint.run_bytes(self.game, self.replicas, level, tables)
        require_memory(size, f"This run (metrics={level})", "Use fewer replicas, or a lighter metrics level.")

    def _give_up_learner(self) -> None:
        """Another trainer is about to reset our learner or a part of it."""
        if hasattr(self, "_match"):
            self._modules["learner"] = self._match.go_on_with_copy()
            self.logbook.reader = self._match.reader
            ownership.claim(self.learner, self._give_up_learner)

    @property
    def engine(self) -> str:
        """The engine that runs: "fused" or "torch"."""
        return self._match.choice().name

    @property
    def engine_note(self) -> str | None:
        """Why "auto" could not take the fused engine, or None."""
        return self._match.choice().note

    @property
    def level(self) -> str:
        """The metrics level that runs."""
        return self._match.level

    @property
    def batch_sizes(self) -> BatchSizes | None:
        """The steps between the updates of networks; None if nothing waits for a batch."""
        return None if self.play.log is None else self._match.batches.sizes

    @property
    def _common(self) -> nn.Module:
        """The learner of all players that the option `players` does not name."""
        return self.learner.get_submodule(self._common_path)

    def __repr__(self) -> str:
        if "_match" not in vars(self):
            return f"{type(self).__name__}(...)"
        played = f"replicas={self.replicas}, {self.unit}={self.rounds}"
        return f"{type(self).__name__}({self.game!r}, learner={self.learner!r}, {played})"

    def __getattr__(self, name: str) -> Any:
        if name in _LEARNERS_OWN and "_match" in vars(self) and hasattr(self._common, name):
            return getattr(self._common, name)
        return super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting that is changed later takes effect, or is refused. A subclass keeps its own attributes."""
        if "_match" not in vars(self) or name not in (*_LEARNERS_OWN, *_FIXED) or self._is_own_attribute(name):
            super().__setattr__(name, value)
        elif name in _FIXED or not hasattr(self._common, name):
            raise InputError(f"This trainer's {name} cannot be changed once it is built. Build another trainer.")
        else:
            setattr(
                self._common,
                name,
                _checks.number(f"trainer.{name}", value, "[0, 1]" if name == "epsilon" else "[0, inf)"),
            )
            self._match.edited = True

    def _is_own_attribute(self, name: str) -> bool:
        """Whether a subclass's method is giving a name of ours that means nothing here a meaning of its own."""
        in_use = name in ("game", "learner", "replicas") or hasattr(self._common, name)
        return not in_use and (name in vars(self) or sys._getframe(2).f_locals.get("self") is self)

    def run(self, horizon: int, watch: Callable[["Trainer"], bool | None] | None = None) -> Result:
        """Play until `horizon` steps, or episodes, in all. A later call with a larger horizon goes on from there.

        Args:
            horizon: The total for each replica.
            watch: Called with the trainer several times a second, between rounds. If it returns True, the run stops
                with a warning that says so.
        """
        horizon = self.prepare(horizon)
        if self.batch_sizes and self._asked_batch:
            self._match.batches.warn_if_none_ends(horizon)
        if horizon > self.rounds and self.rounds not in self._log:
            self.logbook.rows.pop(self.rounds, None)  # The closing row of an earlier call.
        settled = time.perf_counter()
        with serial_arithmetic(), torch.no_grad(), self._match.playing():
            while self.rounds < horizon:
                with resources.uninterrupted():
                    began = time.perf_counter()
                    compiling = self._run_chunk(horizon)
                    if began > settled + _LOG_SECONDS:
                        self.logbook.settle()
                        settled = began
                    self._seconds += time.perf_counter() - began - compiling
                if watch is not None and self._match.lend(lambda: watch(self)) and self.rounds < horizon:
                    played = f"{self.rounds:,} of {horizon:,} {self.unit}"
                    warnings.warn(f"{STOPPED_BY_WATCH} at {played}. To go on, it must return None.", stacklevel=2)
                    break
        return self.result()

    def prepare(self, horizon: int) -> int:
        """Check a horizon, compile what a run that long needs, and return it as an integer. `run` calls this."""
        horizon = _checks.whole(f"trainer.{self.unit}", horizon)
        if horizon < self.rounds:
            raise InputError(f"trainer.{self.unit} is {horizon:,}, and the run has played {self.rounds:,}. Give more.")
        if self.recorder:
            size = footprint.trajectory_bytes(self.game, horizon * self._stages_a_round)
            require_memory(size, "record=true", f"Lower trainer.{self.unit}, or do not record.")
        if self.batch_sizes and horizon > self.rounds:
            self._match.batches.require_room(self.learner, horizon)
        self._match.prepare(horizon - self.rounds)
        return horizon

    def _run_chunk(self, horizon: int) -> float:
        """Play to the next logged round or review, or for a fraction of a second. Return the seconds of compiling."""
        match = self._match
        protocol = self._protocol()
        stop = min(horizon, self._log.after(self.rounds))
        review = None
        compiling = 0.0
        if not all_stopped(protocol, self.play):
            review = match.referee.next_review(self.rounds)
            stop = min(stop, self.rounds + self._chunk, review or stop)
            count = stop - self.rounds
            began = time.perf_counter()
            compiling = match.advance(protocol, count, self.recorder, f"the first {stop:,} {self.unit}")
            playing = time.perf_counter() - began - compiling
            self.logbook.stopwatch.add(playing)
            wanted = max(_CHUNK_SECONDS, _PLAY_FOR_EACH_CHECK * match.checking_seconds)
            fitting = count * wanted / max(playing - match.checking_seconds, 1e-6)
            self._chunk = max(1, int(min(fitting, 10 * self._chunk)))
        self.rounds = stop
        if self.rounds == review:
            match.referee.review(self.rounds, self.play.clocks())
        if self.rounds in self._log:
            self._log_row(match.snapshot(self._offsets))
        return compiling

    def _log_row(self, snapshot: Snapshot) -> None:
        own = self._own_metrics(self.rounds, snapshot)
        extras = measure_extras(self._extra_metrics, self._given_game[0], snapshot)
        self.logbook.add(self.rounds, snapshot, own, extras)

    def amcr(self) -> Tensor | None:
        """The behavior AMCR now, [replica]; None at a level that does not keep it."""
        sums = self._match.referee.sums().advantages
        return None if sums is None else total_regret(sums, self.game.legal) / self.play.stages

    def history(self) -> History:
        """The rows logged so far. The last few may come a moment later, as they are computed in batches."""
        return self.logbook.history()

    def result(self) -> Result:
        """The run so far, with a closing row of metrics."""
        if not self.rounds:
            raise InputError("Nothing has been played yet. Call run first.")
        began = time.perf_counter()
        with serial_arithmetic(), torch.no_grad():
            last = self._match.snapshot(self._offsets)
            self.logbook.settle()
            # A row that was stored by a run without some of our tags is logged again.
            later_tags = [] if last.realized_law is None else ["gap/start"]
            later_tags += [] if last.tracking_error is None else ["bound/tracking_error"]
            if not self.logbook.rows.get(self.rounds, {}).keys() >= {"welfare/mean", *later_tags, *self._extra_metrics}:
                self._log_row(last)
                self.logbook.settle()
        self._seconds += time.perf_counter() - began
        history = self.history()
        visits = last.visits.cpu().numpy()
        finals = {tag: column[-1] for tag, column in history.metrics.items()}
        dropped = dict.fromkeys(finals.keys() - self.logbook.rows[self.rounds].keys(), "no longer logged")
        regrets = None
        if last.advantages is not None:
            regrets = (last.advantages.masked_fill(~self.game.legal, 0.0) / last.stages.view(-1, 1, 1, 1)).cpu().numpy()
        q = learned_values(self.learner)
        return Result(
            engine=self.engine,
            level=self.level,
            rounds=self.rounds,
            stages=last.stages.long().cpu().numpy(),
            seconds=self._seconds,
            metrics=finals,
            notes=dropped | notes.for_metrics(self._match.referee, finals, visits) | self._own_notes(),
            history=history,
            target=last.target.cpu().numpy(),
            behavior=last.behavior.cpu().numpy(),
            average=last.average.cpu().numpy(),
            states=self.play.states.cpu().numpy(),
            visits=visits,
            regrets=regrets,
            trajectory=self.recorder.trajectory() if self.recorder else None,
            payoffs=(last.payoffs / last.stages.unsqueeze(-1)).cpu().numpy(),
            q=None if q is None else q.cpu().numpy(),
            game=self._given_game[0],
            _setup=self._setup(),
        )

    def _setup(self) -> Setup:
        protocol = self._protocol()
        seats = self.learner if isinstance(self.learner, Lineup) else [self.learner] * self.game.num_players
        restart = 1 - self.game.discount if isinstance(protocol, Episodic) else protocol.restart
        return Setup(self.unit, tuple(type(learner).__name__ for learner in seats), restart)

    def get_extra_state(self) -> dict[str, Any]:
        progress = {"rounds": self.rounds, "seconds": self._seconds, "batch": astuple(self._match.batches.sizes)}
        progress["stopwatch"] = self.logbook.stopwatch.state()
        return {"format": migration.FORMAT, **progress, "level": self.level, "referee": self._match.referee_state()}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        # metrics=auto may choose another level on another engine, or in another release. The run keeps its own.
        if self._asked_level not in ("auto", state["level"]):
            raise InputError(f"This state is of a run with metrics={state['level']}, and cannot go on as {self.level}.")
        self.rounds = int(state["rounds"])
        self._seconds = float(state["seconds"])
        self.logbook.stopwatch.load(state.get("stopwatch"))
        self._match.load(state["level"], state["referee"])

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        """Go on from a state of either engine, and of this or any earlier release."""
        extra = state_dict.get("_extra_state")
        sizes = self._match.batches.sizes
        if isinstance(extra, dict) and (stored := BatchSizes(*extra.get("batch", (1, 1)))) != sizes:
            # As with the metrics level, "auto" leaves a run its own.
            if self._asked_batch is not None:
                raise InputError(f"This state is of a run with {stored}, and cannot go on with {sizes}.")
            self._begin(stored)
        found = super().load_state_dict(migration.current(state_dict, self._match.reader), strict, assign)
        self._match.choice()
        return found

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        ownership.claim(self.learner, self._give_up_learner)
