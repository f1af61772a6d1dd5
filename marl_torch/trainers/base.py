"""What all protocols share: the options of a run, its loop over logged rounds, and its result."""

import copy
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypedDict

import torch
from torch import Tensor, nn

from marl_torch import _checks
from marl_torch._memory import require_memory
from marl_torch.critics import Estimates
from marl_torch.errors import InputError, RunError
from marl_torch.games import Game, Simulator
from marl_torch.games.centering import centered, warn_of_rounding
from marl_torch.games.units import Units
from marl_torch.metrics.gaps import total_regret
from marl_torch.trainers import conditions, footprint, levels, notes, preparation, resources
from marl_torch.trainers.fused_engine import FusedEngine, Kernel
from marl_torch.trainers.fused_referee import FusedReferee
from marl_torch.trainers.logbook import Logbook
from marl_torch.trainers.play import Play, Stage, mix
from marl_torch.trainers.recorder import Recorder
from marl_torch.trainers.referee import ExactReferee, Referee, Standing, TrackedReferee
from marl_torch.trainers.results import History, Result
from marl_torch.trainers.schedule import DENSITIES, Schedule
from marl_torch.trainers.simulated import SimulatedPlay
from marl_torch.trainers.snapshots import Snapshot, take_snapshot
from marl_torch.trainers.streams import replica_keys

_CHUNK_SECONDS, _LOG_SECONDS = 0.2, 2.0


class Options(TypedDict, total=False):
    """The keyword arguments that every trainer takes; see `Trainer`."""

    replicas: int
    seed: int
    engine: str
    threads: int | None
    device: str
    metrics: str
    log_points: int | None
    normalize: bool
    record: bool
    start_policy: Tensor | None


class Trainer(nn.Module, ABC):
    """A protocol, its learners and its referee. `state_dict()` is all that a resume needs.

    Args:
        game: What is played.
        replicas: Independent runs. A replica's numbers depend on the seed and its index alone.
        seed: Any whole number from 0.
        engine: "fused", "torch", or "auto" for the first of them that can run the parts.
        threads: How many the fused engine spreads the replicas over; None for all cores.
        device: Where the torch engine runs.
        metrics: "full", "exact", "tracked", "gaps", "none", or "auto" for the most exact that stays fast.
        log_points: Logged rounds for each factor of ten: 1, 3 or 10. None takes fewer for a large game.
        normalize: Whether learners see each player's payoffs stretched onto [0, 1].
        record: Whether to keep every stage of replica 0.
        start_policy: The first target profile, [state, player, action] or one for each replica; None for uniform.

    Attributes:
        engine: The engine that runs.
        engine_note: Why "auto" could not take the fused engine, or None.
        level: The metrics level that runs.
        rounds: The steps, or episodes, that each replica has played.
    """

    unit = "steps"
    _one_state_a_round = True
    _stages_a_round = 1.0
    _keeps_regrets = False
    _moves_every_state = False
    actor: Any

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
        log_points: int | None = None,
        normalize: bool = True,
        record: bool = False,
        start_policy: Tensor | None = None,
    ) -> None:
        super().__init__()
        self.replicas, self._seed = _checks.whole("replicas", replicas), _checks.whole("seed", seed, least=0)
        self.engine = _checks.choice("engine", engine, ("auto", "fused", "torch"))
        self.level = _checks.choice("metrics", metrics, levels.LEVELS)
        self._threads = resources.available_cores() if threads is None else _checks.whole("threads", threads)
        if log_points is not None and log_points not in DENSITIES:
            raise InputError(f"log_points is {log_points!r}. Give one of {DENSITIES}, or null.")
        self._log_points, self._start_policy = log_points, start_policy
        require_memory(footprint.run_bytes(game, self.replicas, "none", False), "This run", "Use fewer replicas.")
        self._device = resources.checked_device(device)
        self.game = game if game.legal.device == self._device else copy.deepcopy(game).to(self._device)
        self._normalize = _checks.flag("trainer.normalize", normalize)
        # Learners that see normalized payoffs cannot tell an offset, and the referee is more exact without one.
        self.game, self._offsets = (
            centered(self.game) if self._normalize else (self.game, 0 * self.game.payoff_range[0])
        )
        warn_of_rounding(self.game)
        self._units = Units.of(self.game.payoff_range, game.discount, self._normalize)
        self._uniform = self.game.uniform_profile()
        self.recorder = Recorder() if _checks.flag("record", record) else None
        self.rounds, self._seconds, self._pace = 0, 0.0, 10
        self._fused: FusedEngine | None = None
        conditions.check_units(game, self._normalize)

    @abstractmethod
    def _exploration(self, visits: Tensor, stages: Tensor, episodes: Tensor) -> Tensor:
        """ε for the next round, at states with these visits. The arguments broadcast against each other."""

    @abstractmethod
    def _play_round(self) -> list[Stage]:
        """Play one round on the torch engine, let the learners learn, and return its stages."""

    @abstractmethod
    def _without_kernel(self) -> str | None:
        """The part that the fused engine cannot run, if there is one."""

    @abstractmethod
    def _kernel(self) -> Kernel:
        """The learners for the fused engine."""

    def _estimates(self) -> Estimates | None:
        """The critic's tables in the game's own units, if there are any to hold against the truth."""
        return None

    def _own_metrics(self, rounds: int, snapshot: Snapshot) -> dict[str, Tensor]:
        """The protocol's own tags, each [replica]."""
        return {}

    def _own_notes(self) -> dict[str, str]:
        return {}

    def _assemble(self, *learners: Any, critic_table: bool = False) -> None:
        """Finish construction: allocate the learners, and choose the engine and the referee."""
        game = self.game
        preparation.require_numbered_states(
            game, learners, {"record": self.recorder, "start_policy": self._start_policy}
        )
        self.engine, self.engine_note = preparation.choose_engine(self.engine, game, self._without_kernel())
        fused = self.engine == "fused"
        self.level = levels.choose_level(self.level, game, fused, self._one_state_a_round, self._moves_every_state)
        size = footprint.run_bytes(game, self.replicas, self.level, critic_table)
        require_memory(size, f"This run (metrics={self.level})", "Use fewer replicas, or a lighter metrics level.")
        keys, judged = replica_keys(self._seed, self.replicas), self.level != "none"
        setting = preparation.setting_for(game, self._units, keys)
        for learner in learners:
            learner.reset(setting)
        if self._start_policy is not None:
            self.actor.start_from(preparation.checked_start(self._start_policy, game, self.replicas))
        self.play = (
            SimulatedPlay(game, keys, self._keeps_regrets)
            if isinstance(game, Simulator)
            else Play(game, keys, judged and self._keeps_regrets, judged)
        )
        self.referee = self._referee()
        self.logbook = Logbook(game, self._own_metrics)
        cost = game.model_size * judged / self._stages_a_round
        self._log = Schedule(self._log_points) if self._log_points else Schedule.affording(cost)
        if self.engine == "fused":
            self._fused = FusedEngine(self, game, self._units, self.play, self._kernel, self.referee, self._threads)
        with resources.serial_arithmetic(), torch.no_grad():
            self.referee.restart()

    def _referee(self) -> Referee:
        if self.level in ("none", "gaps"):
            return Referee()
        standing = Standing(self.actor.profile, self._behavior, self._estimates)
        if self.engine == "fused":
            return FusedReferee(self.game, self._units, standing, self.level, self._one_state_a_round)
        if self.level == "tracked":
            return TrackedReferee(self.game, standing)
        return ExactReferee(self.game, standing, follows_target=self.level == "full")

    def _mix(self, target: Tensor, visits: Tensor, clocks: Tensor) -> Tensor:
        """Behavior profiles from targets [batch, state, player, action], visits [batch, state] and `Play.clock`."""
        _, stages, episodes, _ = clocks.to(self._device).double().unsqueeze(-1).unbind(-2)
        return mix(target.to(self._device), self._uniform, self._exploration(visits.to(self._device), stages, episodes))

    def _behavior(self) -> Tensor:
        return self._mix(self.actor.profile(), self.play.visits, self.play.clock)

    def run(self, horizon: int, watch: Callable[["Trainer"], bool | None] | None = None) -> Result:
        """Play until `horizon` steps, or episodes, in all. A later call with a larger horizon goes on from there.

        Args:
            horizon: The total for each replica.
            watch: Called with the trainer several times a second, between rounds. If it returns True, the run stops.
        """
        horizon = self.prepare(horizon)
        if horizon > self.rounds and self.rounds not in self._log:
            self.logbook.rows.pop(self.rounds, None)  # The closing row of an earlier call.
        settled = time.perf_counter()
        with resources.serial_arithmetic(), torch.no_grad():
            while self.rounds < horizon:
                with resources.uninterrupted():
                    began = time.perf_counter()
                    self._run_chunk(horizon)
                    if began > settled + _LOG_SECONDS:
                        self.logbook.settle()
                        settled = began
                    self._seconds += time.perf_counter() - began
                if watch is not None and watch(self):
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
        if self._fused:
            self._fused.prepare((horizon - self.rounds) * self._stages_a_round * self.replicas * self.game.num_players)
        return horizon

    def _run_chunk(self, horizon: int) -> None:
        stop = min(horizon, self._log.after(self.rounds), self.rounds + self._pace)
        solve = levels.next_solve(self.level, self.game, self.rounds, self._stages_a_round, not self._without_kernel())
        count, began = min(stop, solve) - self.rounds, time.perf_counter()
        if self._fused:
            self._fused.advance(count, self.recorder)
        else:
            for _ in range(count):
                self._refereed_round()
        self.rounds += count
        self._check_finite()
        self.referee.settle()
        fitting = count * _CHUNK_SECONDS / (time.perf_counter() - began)
        self._pace = max(1, int(min(fitting, 10 * self._pace)))
        if self.rounds == solve:
            self.referee.restart()
        if self.rounds in self._log:
            self.logbook.add(self.rounds, self._snapshot())

    def _check_finite(self) -> None:
        for name, part in self.named_children():
            tensors = [*part.buffers(), *part.parameters()] if name in ("actor", "critic") else []
            if not all(tensor.sum().isfinite() for tensor in tensors):
                raise RunError(
                    f"The {name} diverged within the first {self.rounds:,} {self.unit}: it holds numbers that are "
                    f"not finite. Its step size is the likely cause; lower it."
                )

    def _refereed_round(self) -> None:
        if self.recorder:
            start = (self.actor.profile(), self.play.visits, self.play.clock)
            self.recorder.begin(*(part[0].cpu().numpy() for part in start))
        self.referee.begin()
        stages = self._play_round()
        self.referee.observe(stages)
        if self.recorder:
            rows = torch.stack([torch.cat([each.states[:1], each.next_states[:1], each.actions[0]]) for each in stages])
            self.recorder.finish(rows[: sum(int(stage.live[0]) for stage in stages)].cpu().numpy())

    def _snapshot(self) -> Snapshot:
        standing = Standing(
            self.actor.profile, self._behavior, lambda: None if self.level == "none" else self._estimates()
        )
        return take_snapshot(self.play, standing, self.referee.sums(), self._units.scale, self._offsets)

    def amcr(self) -> Tensor | None:
        """The behavior AMCR now, [replica]; None at a level that does not keep it."""
        sums = self.referee.sums().advantages
        return None if sums is None else total_regret(sums, self.game.legal) / self.play.stages

    def history(self) -> History:
        """The rows logged so far. The last few may come a moment later, as they are computed in batches."""
        return self.logbook.history()

    def result(self) -> Result:
        """The run so far, with a closing row of metrics."""
        if not self.rounds:
            raise InputError("Nothing has been played yet. Call run first.")
        began = time.perf_counter()
        with resources.serial_arithmetic(), torch.no_grad():
            last = self._snapshot()
            if self.rounds not in self._log and self.rounds not in self.logbook.rows:
                self.logbook.add(self.rounds, last)
            self.logbook.settle()
        self._seconds += time.perf_counter() - began
        history, visits = self.history(), last.visits.cpu().numpy()
        finals = {tag: column[-1] for tag, column in history.metrics.items()}
        regrets = None
        if last.advantages is not None:
            regrets = (last.advantages.masked_fill(~self.game.legal, 0.0) / last.stages.view(-1, 1, 1, 1)).cpu().numpy()
        return Result(
            engine=self.engine,
            level=self.level,
            rounds=self.rounds,
            stages=last.stages.long().cpu().numpy(),
            seconds=self._seconds,
            metrics=finals,
            notes=notes.for_metrics(self.game, self.level, finals, visits) | self._own_notes(),
            history=history,
            target=last.target.cpu().numpy(),
            behavior=last.behavior.cpu().numpy(),
            average=last.average.cpu().numpy(),
            states=self.play.states.cpu().numpy(),
            visits=visits,
            regrets=regrets,
            trajectory=self.recorder.trajectory(self._mix) if self.recorder else None,
        )

    def get_extra_state(self) -> dict[str, Any]:
        return {"rounds": self.rounds, "seconds": self._seconds}

    def set_extra_state(self, state: dict[str, Any]) -> None:
        self.rounds, self._seconds = int(state["rounds"]), float(state["seconds"])
