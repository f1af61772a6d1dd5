"""From the state of a run at a logged round to its metrics."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from marl_torch.games import Game, PricingGame, TabularGame
from marl_torch.games.pure import MDPs
from marl_torch.metrics import values
from marl_torch.metrics.bellman import deviation_values
from marl_torch.metrics.collusion import collusion_metrics, collusion_tags
from marl_torch.metrics.critic_errors import evaluation_error
from marl_torch.metrics.gaps import (
    continuation_gap_at,
    deviation_gains,
    largest_gain,
    mcce_gap,
    start_gap,
    total_regret,
)
from marl_torch.metrics.stacks import judge_each
from marl_torch.referee.sums import Sums, batch_size

_MOST_PLAYERS_WITH_TAGS = 8
_PROFILE_NUMBERS = 2**17


@dataclass(frozen=True, kw_only=True)
class Snapshot(Sums):
    """Copies of all that the metrics need, in the game's own units. Each has a leading replica axis.

    Attributes:
        stages: T, [replica].
        states: Where play stands, [replica].
        visits: [replica, state].
        payoffs: Their sum, [replica, player].
        movement: [replica].
        target: [replica, state, player, action].
        behavior: [replica, state, player, action].
        average: The behavior policy's mean over the visits to each state, [replica, state, player, action].
        actor_regrets: [replica, state, player, action].
        realized_law: The sum of the joint actions played, [replica, state, law_size].
        q: The critic's table, [replica, state, player, joint action].
        v: [replica, state, player].
        returns: In a simulator, the mean undiscounted return of the last episodes, [replica, player].
        tracking_error: How far the AMCR of `advantages` can be from the exact one, [replica].
    """

    stages: Tensor
    states: Tensor
    visits: Tensor
    payoffs: Tensor
    movement: Tensor
    target: Tensor
    behavior: Tensor
    average: Tensor
    actor_regrets: Tensor | None = None
    realized_law: Tensor | None = None
    q: Tensor | None = None
    v: Tensor | None = None
    returns: Tensor | None = None
    tracking_error: Tensor | None = None


def judged_at_once(game: Game, snapshot: Snapshot) -> int:
    """For how many replicas and rows. Without gaps, the work is on the profiles and not on the game's whole table."""
    if snapshot.realized_law is None:
        return max(batch_size(game), _PROFILE_NUMBERS // game.legal.numel())
    return batch_size(game)


def measure(game: Game, with_critic: list[int], snapshots: Sequence[Snapshot]) -> dict[str, Tensor]:
    """Each metric that the snapshots allow, [snapshot, replica], NaN where undefined.

    The critic's tags cover the players `with_critic`.
    They are judged in batches, because a small game's gaps cost little more than the calls that compute them.
    """
    parts = [snapshot.parts() for snapshot in snapshots]
    joined = {
        name: torch.cat([part[name] for part in parts]) if len(parts) > 1 else parts[0][name] for name in parts[0]
    }
    size = judged_at_once(game, snapshots[0])
    batches = [
        _measure(game, with_critic, Snapshot(**{name: part[first : first + size] for name, part in joined.items()}))
        for first in range(0, len(joined["stages"]), size)
    ]
    return {tag: torch.cat([batch[tag] for batch in batches]).view(len(snapshots), -1) for tag in batches[0]}


def _measure(game: Game, with_critic: list[int], run: Snapshot) -> dict[str, Tensor]:
    regrets = {
        "amcr/behavior": run.advantages,
        "amcr/target": run.target_advantages,
        "regret/target_law": run.target_regrets,
        "regret/actor": run.actor_regrets,
    }
    found = {tag: total_regret(sums, game.legal) / run.stages for tag, sums in regrets.items() if sums is not None}
    if run.realized_law is not None:
        found |= _last_iterate(game, with_critic, run) | _averaged_play(game, run, run.realized_law)
    elif isinstance(game, PricingGame):
        found |= collusion_metrics(game, run.target, run.states, with_gap=False)
    if run.tracking_error is not None:
        found["bound/tracking_error"] = run.tracking_error
    if run.errors is not None:
        found["critic/mean_error"] = mean_error = run.errors / run.stages
        found["bound/regret_evaluation"] = found["regret/target_law"] + 2 * len(with_critic) * mean_error
    if run.returns is not None:
        found["return/total"] = run.returns.contiguous().sum(-1)
        if game.num_players <= _MOST_PLAYERS_WITH_TAGS:
            found |= {f"return/player_{player}": own for player, own in enumerate(run.returns.unbind(-1))}
    if not game.observation_size:
        found["policy/entropy"] = torch.special.entr(run.target).sum(-1).flatten(1).mean(-1)
        found["policy/movement"] = run.movement / run.stages
    return found | {"welfare/mean": run.payoffs.contiguous().sum(-1) / run.stages}


def _last_iterate(game: Game, with_critic: list[int], run: Snapshot) -> dict[str, Tensor]:
    def judge(indices: Tensor, mdps: MDPs) -> dict[str, Tensor]:
        on_path = values(mdps)
        gains = deviation_gains(mdps, on_path)
        tags = {"values": on_path, "gap/mpe": largest_gain(mdps, gains), "gap/start": start_gap(game.start, gains)}
        if isinstance(game, PricingGame) and game.has_benchmarks:
            tags |= collusion_tags(game, mdps, run.states[indices], on_path, gains)
        return tags

    found = judge_each(game, run.target, judge, most_mixed=len(run.target))
    on_path = found.pop("values")
    if run.q is not None and run.v is not None and isinstance(game, TabularGame):
        found["critic/error"] = evaluation_error(game, run.q, run.v, on_path, with_critic)
        # Λ_ε values a player's own target policy against the others' behavior.
        fixed_point = deviation_values(game.induced_mdps(run.behavior), run.target, on_path)
        found["critic/tracking"] = evaluation_error(game, run.q, run.v, fixed_point, with_critic)
    return found


def _averaged_play(game: Game, run: Snapshot, realized_law: Tensor) -> dict[str, Tensor]:
    tags = ["gap/mcce_realized", *(["gap/mcce", "gap/continuation", "bound/mcce"] if run.law is not None else [])]
    found = {tag: torch.full_like(run.movement, torch.nan) for tag in tags}
    defined = (run.visits > 0).all(-1)
    if not defined.any():
        return found
    visits = run.visits[defined].unsqueeze(-1)
    found["gap/mcce_realized"][defined] = mcce_gap(game, realized_law[defined] / visits)
    if run.law is not None and run.advantages is not None:
        mdps = game.induced_by_law(run.law[defined] / visits)
        mean_advantages = (run.advantages[defined] / visits.unsqueeze(-1)).masked_fill(~game.legal, 0.0)
        on_path = values(mdps)
        found["gap/mcce"][defined] = largest_gain(mdps, deviation_gains(mdps, on_path))
        found["gap/continuation"][defined] = discrepancy = continuation_gap_at(mdps, on_path, mean_advantages)
        later = game.discount * discrepancy if game.discount else 0.0
        found["bound/mcce"][defined] = mean_advantages.amax((-3, -2, -1)).clamp(min=0) + later
    return found
