"""The referee of `metrics=tracked`: AMCR from approximate values, and a bound on its error."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from marl_torch.learners.profiles import normalized
from marl_torch.referee.brackets import Brackets, Chain, Solve, Sweep, stretch_of, sweep_in_torch
from marl_torch.referee.effort import Effort
from marl_torch.referee.exploration import exploration_range, wrote_own
from marl_torch.referee.readings import Clocks, Reader
from marl_torch.referee.sums import WORKING_PREFIX, ExactReferee, Referee, Sums, Visit

# For each of our sums, the one of the exact stretches that completes it.
_SUMS = {"advantages": "advantages", "standing_advantages": "advantages", "law": "law"}
_EXACT = "exact."
# What rounding may add to a value, as a share of the largest possible one and for each stage of the horizon.
_ROUNDING = 1e-12


class TrackedReferee(Referee):
    """Each replica goes through stretches of its own: tracked ones, and exact ones where the tolerance needs them.

    A subclass adds the steps of a tracked stretch to its tables, and leaves the others to `exact`. It sums advantages
    twice: the reported ones under values that take backups, and for the bound under values that stand still.

    Args:
        reader: The learner in its game.
        effort: Sets the stretches.
        exact: The referee of the exact stretches; None if they would cost too much.
        sweep: What `Brackets` sweeps with.
        tables: The subclass's memory for "values" and "standing_values" [replica, state, player], for "record" (see
            `stretch_of`), and for each of `_SUMS` that it does not allocate later.

    Attributes:
        is_exact: Whether each replica's stretch is exact, [replica].
        knows_drift: Whether the behavior at unplayed states moves by the clocks alone, and in a way that we know.
    """

    knows_drift: bool

    def __init__(
        self,
        reader: Reader,
        effort: Effort,
        exact: Referee | None,
        sweep: Callable[[Chain, Sweep], None],
        tables: Mapping[str, Tensor],
    ) -> None:
        super().__init__(reader)
        self.effort = effort
        self.exact = exact
        self._brackets = Brackets(reader.game, sweep)
        self._illegal = ~reader.game.legal.permute(1, 2, 0).contiguous().cpu().numpy()
        replicas, states, players = tables["values"].shape
        actions = reader.game.legal.shape[-1]
        shapes = {
            "margins": (players, actions, states),  # Bounds on the errors of the finished stretches' sums.
            "latest": (states, players, actions),  # The behavior at the last `see`.
            "exploration": (2, players),  # Its least and largest level in the stretch.
            "strayed": (),  # Any other drift of the behavior in the stretch.
            "seen_steps": (),
            "began": (),  # The stretch's first round.
            "due": (),  # The round at which it ends.
            "length": (),  # What was asked for, of which `due` may cut off a part.
            "spent": (),  # What the last tracked stretch added to T times the bound, for each round.
            "uncovered": (),
        }
        self._kept |= {name: torch.zeros(replicas, *shape, dtype=torch.float64) for name, shape in shapes.items()}
        self._kept |= {**tables, "is_exact": torch.zeros(replicas, dtype=torch.bool)}
        self.is_exact = self._kept["is_exact"].numpy()

    def sums(self) -> Sums:
        tracked = {name: self._kept[name] for name in ("advantages", "law")}
        if self.exact is None:
            return Sums(**tracked)
        exact = self.exact.sums().parts()
        return Sums(**{name: part + exact[name] for name, part in tracked.items()})

    def settle(self) -> None:
        if self.exact is not None:
            self.exact.settle()

    def see(self, clocks: Clocks) -> None:
        kept = self._kept
        kept["latest"].copy_(normalized(self.reader.behavior(clocks)))
        since = kept["seen_steps"].to(clocks.steps.device)
        if self.knows_drift:
            least, largest = exploration_range(self.reader.learner, since, clocks.steps, clocks.episodes)
            kept["exploration"][:, 0].clamp_(max=least.cpu())
            kept["exploration"][:, 1].clamp_(min=largest.cpu())
        kept["seen_steps"].copy_(clocks.steps)

    def restart(self, clocks: Clocks, replicas: Sequence[int] | None = None) -> None:
        self.see(clocks)
        self._kept["spent"].fill_(torch.nan)
        self.is_exact[:] = False
        self._begin(np.arange(len(self.is_exact)), self._rounds(clocks), clocks, finishing=False)

    def renew(self, clocks: Clocks, policies_moved: bool) -> None:
        if policies_moved:
            self._jump(clocks, np.arange(len(self.is_exact)))
        if self.exact is not None:
            self.exact.renew(clocks, policies_moved)

    def take_on_edits(self, clocks: Clocks) -> None:
        """Begin anew wherever the behavior has changed since the last `see`, by the user's hand."""
        change = normalized(self.reader.behavior(clocks)).cpu() - self._kept["latest"]
        self._jump(clocks, np.flatnonzero(change.flatten(1).abs().amax(1) > 1e-13))

    def _jump(self, clocks: Clocks, replicas: np.ndarray) -> None:
        """Judge what was played before the behavior jumped, and go on with the stretch from new values."""
        tracked = replicas[~self.is_exact[replicas]].tolist()
        for replica in tracked:
            self._kept["margins"][replica] += torch.from_numpy(self._judge(replica)[0])
        self.see(clocks)
        for replica in tracked:
            self._track_from(replica, clocks, self._brackets.solve(self._profile(replica)))

    def next_review(self, rounds: int) -> int | None:
        return min((int(due) for due in self._kept["due"].tolist() if due > rounds), default=None)

    def review(self, rounds: int, clocks: Clocks) -> None:
        self._begin(np.flatnonzero(self._kept["due"].numpy() == rounds), rounds, clocks, finishing=True)

    def _begin(self, replicas: np.ndarray, rounds: int, clocks: Clocks, finishing: bool) -> None:
        """Give each of these replicas its next stretch, after judging the last one if it is `finishing`."""
        was_exact = self.is_exact.copy()
        for replica, own in zip(replicas.tolist(), self._advantages(replicas), strict=True):
            solve = self._finish(replica, own, rounds) if finishing and not was_exact[replica] else None
            self._choose(replica, own, rounds, clocks, solve)
        if self.exact is not None and (turned := np.flatnonzero(self.is_exact & ~was_exact).tolist()):
            self.exact.restart(clocks, turned)

    def _finish(self, replica: int, advantages: np.ndarray, rounds: int) -> Solve:
        """Add a tracked stretch to the margins, and return what gives the values at its end."""
        kept = self._kept
        margins = kept["margins"][replica].numpy()
        before = _regret_and_bound(advantages, margins)[1]
        more, solve = self._judge(replica)
        margins += more
        added = _regret_and_bound(advantages, margins)[1] - before
        kept["spent"][replica] = added / (rounds - kept["began"][replica])
        return solve

    def _choose(self, replica: int, advantages: np.ndarray, rounds: int, clocks: Clocks, solve: Solve | None) -> None:
        """`solve` is that of the last stretch, if it was tracked."""
        kept = self._kept
        effort = self.effort
        regret, bound = _regret_and_bound(advantages, kept["margins"][replica].numpy())
        spent = None if kept["spent"][replica].isnan() else float(kept["spent"][replica])
        length = effort.next_length(int(kept["length"][replica]) if solve else 0, spent or 0.0, regret, rounds)
        self.is_exact[replica] = self.exact is not None and not effort.can_risk(length, spent, bound, regret, rounds)
        if self.is_exact[replica]:
            length = effort.exact_length(rounds)
        else:
            self._track_from(replica, clocks, solve() if solve else self._brackets.solve(self._profile(replica)))
        kept["began"][replica] = rounds
        kept["due"][replica] = (rounds // length + 1) * length
        kept["length"][replica] = length

    def _track_from(self, replica: int, clocks: Clocks, values: np.ndarray) -> None:
        kept = self._kept
        kept["values"][replica] = kept["standing_values"][replica] = torch.from_numpy(values).T
        actions = self.reader.game.legal.shape[-1]
        kept["record"][replica] = torch.tensor([np.inf, -np.inf, *[1.0] * actions, *[0.0] * actions])
        kept["strayed"][replica] = kept["exploration"][replica] = 0.0
        if self.knows_drift:
            level = exploration_range(self.reader.learner, clocks.steps, clocks.steps, clocks.episodes)[0]
            kept["exploration"][replica] = level[replica]

    def _judge(self, replica: int) -> tuple[np.ndarray, Solve]:
        kept = self._kept
        stretch = stretch_of(kept["record"][replica].cpu().numpy())
        values = np.ascontiguousarray(kept["standing_values"][replica].T.cpu().numpy())
        drift = float(kept["exploration"][replica].diff(dim=0).sum() + kept["strayed"][replica])
        return self._brackets.judge(stretch, values, self._profile(replica), drift)

    def _profile(self, replica: int) -> Tensor:
        return self._kept["latest"][replica].to(self.reader.uniform.device)

    def _advantages(self, replicas: np.ndarray) -> Iterator[np.ndarray]:
        """For each, the reported and the standing sums, -inf at illegal actions, [2, player, action, state]."""
        exact = self.exact.sums().advantages if self.exact is not None else None
        for replica in replicas.tolist():
            sums = torch.stack([self._kept[name][replica] for name in ("advantages", "standing_advantages")])
            sums = sums if exact is None else sums + exact[replica]
            yield np.where(self._illegal, -np.inf, sums.permute(0, 2, 3, 1).contiguous().cpu().numpy())

    def _rounds(self, clocks: Clocks) -> int:
        return int((clocks.episodes if self.effort.episodic else clocks.steps).max())

    def error_bound(self) -> Tensor:
        bounds = []
        for replica, advantages in enumerate(self._advantages(np.arange(len(self.is_exact)))):
            margins = self._kept["margins"][replica].numpy()
            pending = 0.0 if self.is_exact[replica] else self._judge(replica)[0]
            bounds.append(_regret_and_bound(advantages, margins + pending)[1])
        bound = torch.tensor(bounds, dtype=torch.float64) / self._kept["seen_steps"] + self.rounding()
        return bound.to(self.reader.uniform.device)

    def rounding(self) -> Tensor:
        """The bound's allowance for rounding: in the values, whose system has the condition H, and in long sums."""
        game = self.reader.game
        horizon = game.effective_horizon
        largest_values = horizon * float(game.payoff_range.abs().amax(0).sum())
        return largest_values * (_ROUNDING * horizon + torch.finfo(torch.float64).eps * self._kept["seen_steps"])

    @property
    def uncovered(self) -> int:
        """How many rounds were played by a release that kept no bound."""
        return int(self._kept["uncovered"][0])

    def state(self) -> dict[str, Tensor]:
        exact = self.exact.state() if self.exact is not None else {}
        return self._kept | {_marked(name): part for name, part in exact.items()}

    def load(self, state: Mapping[str, Tensor], clocks: Clocks) -> None:
        kept = self._kept
        has_bound = "margins" in state
        stored = state if has_bound else {name: state[same] for name, same in _SUMS.items()}
        for name in kept.keys() & stored.keys():
            kept[name].copy_(stored[name])
        exact = {name.replace(_EXACT, "", 1): part for name, part in state.items() if _is_marked(name)}
        if self.exact is not None:
            self.exact.load(exact or {name: torch.zeros_like(kept[name]) for name in _SUMS}, clocks)
        elif exact:  # The other engine, or another tolerance, could afford exact stretches.
            for name, same in _SUMS.items():
                kept[name] += exact[same].to(kept[name].device)
        if not has_bound:
            kept["uncovered"].fill_(self._rounds(clocks))
            kept["seen_steps"].copy_(clocks.steps)
            self.restart(clocks)
        self.take_on_edits(clocks)
        if self.exact is None:
            self._begin(np.flatnonzero(self.is_exact), self._rounds(clocks), clocks, finishing=False)


def _marked(name: str) -> str:
    """The name under which a part of the exact referee's state is kept in ours."""
    prefix = WORKING_PREFIX * name.startswith(WORKING_PREFIX)
    return prefix + _EXACT + name.removeprefix(prefix)


def _is_marked(name: str) -> bool:
    return name.removeprefix(WORKING_PREFIX).startswith(_EXACT)


def _regret_and_bound(advantages: np.ndarray, margins: np.ndarray) -> tuple[float, float]:
    """T times the reported AMCR, and its farthest from that of any sums within the margins of the standing ones."""
    reported, standing = advantages
    least, regret, most = (
        float(np.maximum(sums.max(1), 0.0).sum()) for sums in (standing - margins, reported, standing + margins)
    )
    return regret, max(most - regret, regret - least)


class EagerTracker(TrackedReferee):
    """Keeps the sums in PyTorch. It measures the drift of a user's learner, by reading the behavior at each round."""

    def __init__(self, reader: Reader, effort: Effort) -> None:
        replicas, states, players, actions = reader.target().shape
        self.knows_drift = reader.is_familiar and not wrote_own(reader.learner, "behavior")
        exact = ExactReferee(reader, follows_target=False) if effort.affords_exact(_is_steady(reader, effort)) else None
        tables = {
            "values": reader.uniform.new_zeros(replicas, states, players),
            "standing_values": reader.uniform.new_zeros(replicas, states, players),
            "record": reader.uniform.new_zeros(replicas, states, players, 2 + 2 * actions),
        }
        super().__init__(reader, effort, exact, sweep_in_torch, tables)
        self._allocate(*_SUMS)
        self._played: Tensor | None = None

    def begin(self, clocks: Clocks) -> None:
        if self._played is None:
            self.take_on_edits(clocks)
        elif not self.knows_drift:
            self.see(clocks)
        if self.exact is not None and self.is_exact.any():
            self.exact.begin(clocks)

    def see(self, clocks: Clocks) -> None:
        before = self._kept["latest"].clone()
        super().see(clocks)
        if self._played is not None and not self.knows_drift:
            moved = (self._kept["latest"] - before).abs().flatten(2).sum(-1) / 2
            self._kept["strayed"] += moved.masked_fill(self._played.cpu(), 0.0).amax(1)
        self._played = None

    def observe(self, stages: Sequence[Visit]) -> None:
        game = self.reader.game
        is_exact = self._kept["is_exact"].to(game.legal.device)
        self._played = torch.zeros_like(self._kept["values"][..., 0], dtype=torch.bool)
        for stage in stages:
            self._played[self._replica_index, stage.states] |= stage.live > 0
        if not is_exact.all():
            self._track(stages, ~is_exact)
        if self.exact is not None and is_exact.any():
            self.exact.observe([replace(stage, live=stage.live * is_exact) for stage in stages])  # type: ignore[type-var]

    def _track(self, stages: Sequence[Visit], tracked: Tensor) -> None:
        kept = self._kept
        backups = []
        for stage in stages:
            here = (self._replica_index, stage.states)
            live = (stage.live * tracked)[:, None, None]
            behavior = normalized(stage.behavior)
            kept["law"][here] += live[:, 0] * self.reader.game.law_at(stage.states, behavior)
            backups.append(self._add_advantages("advantages", kept["values"], stage.states, behavior, live))
            backup = self._add_advantages("standing_advantages", kept["standing_values"], stage.states, behavior, live)
            record = kept["record"][here]
            lowest, highest, least, weights = record.split([1, 1, *[behavior.shape[-1]] * 2], -1)
            noted = (lowest.minimum(backup), highest.maximum(backup), least.minimum(behavior), weights + (1 - behavior))
            kept["record"][here] = torch.where(live > 0, torch.cat(noted, -1), record)
        for stage, backup in zip(stages, backups, strict=True):
            here = (self._replica_index, stage.states)
            kept["values"][here] = torch.where(stage.live.unsqueeze(-1) > 0, backup.squeeze(-1), kept["values"][here])

    def _add_advantages(self, name: str, values: Tensor, states: Tensor, behavior: Tensor, live: Tensor) -> Tensor:
        """Add to one of the sums, and return the Bellman backups of `values`, [replica, player, 1]."""
        game = self.reader.game
        scores = game.action_values_at(states, behavior, values).masked_fill(~game.legal[states], 0.0)
        backups = (scores * behavior).sum(-1, keepdim=True)
        self._kept[name][self._replica_index, states] += live * (scores - backups)
        return backups


def _is_steady(reader: Reader, effort: Effort) -> bool:
    """Whether a round seems to move the behavior at one state alone, which the compiled engine would know for sure."""
    start, later = reader.uniform.new_tensor([[0.0], [1000.0]])
    levels = [exploration_range(reader.learner, steps, steps, steps)[0] for steps in (start, later)]
    return not effort.episodic and torch.equal(*levels)
