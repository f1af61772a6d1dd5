"""Why a metric is undefined or approximate, in words."""

from collections.abc import Mapping

import numpy as np

from marl_torch.critics.exact import READS_THE_MODEL
from marl_torch.games import Game
from marl_torch.referee.sums import Referee
from marl_torch.referee.tracking import TrackedReferee

_NEED_EVERY_STATE = ("gap/mcce", "gap/mcce_realized", "gap/continuation", "bound/mcce")
_NEED_A_CRITIC = (
    "regret/actor",
    "regret/target_law",
    "critic/error",
    "critic/mean_error",
    "critic/tracking",
    "bound/regret_evaluation",
)
_MOST_NAMED_PLAYERS = 8


def for_metrics(referee: Referee, finals: Mapping[str, np.ndarray], visits: np.ndarray) -> dict[str, str]:
    """A sentence for each tag that needs one, given the last values and the visits [replica, state]."""
    reader = referee.reader
    game = reader.game
    found: dict[str, str] = {}
    if isinstance(referee, TrackedReferee):
        found |= _for_tracking(referee, finals["amcr/behavior"], finals["bound/tracking_error"])
    if game.observation_size:
        found["regret/actor"] = "an upper bound: states are not numbered, so each visit counts as a state of its own"
    if "return/total" in finals and np.isnan(finals["return/total"]).any():
        found |= {tag: "undefined until an episode finishes" for tag in finals if tag.startswith("return/")}
    if not visits.all():
        states = game.names.some_states(np.flatnonzero(~visits.all(0)).tolist())
        replicas = int((~visits.all(1)).sum())
        reason = (
            f"undefined in {replicas} of {len(visits)} replicas: σ_T needs every state, and {states} went unvisited"
        )
        found |= {tag: f"{reason}; elsewhere {found[tag]}" if tag in found else reason for tag in _NEED_EVERY_STATE}
    if game.discount == 0:
        found["gap/continuation"] = "undefined: at a discount of 0, what follows a stage does not count"
    if reader.exact_critics:
        found |= dict.fromkeys(("regret/actor", "critic/error"), READS_THE_MODEL)
    if len(reader.with_critic) < game.num_players:
        reason = f"covers only the players who have a critic: {_some_players(game, reader.with_critic)}"
        found |= {tag: f"{reason}; {found[tag]}" if tag in found else reason for tag in _NEED_A_CRITIC}
        found["bound/regret_evaluation"] += "; it bounds their part of amcr/target"
    return {tag: note for tag, note in found.items() if tag in finals}


def _for_tracking(referee: TrackedReferee, amcr: np.ndarray, bound: np.ndarray) -> dict[str, str]:
    found = dict.fromkeys(("gap/continuation", "bound/mcce"), "approximate: it rests on the values of metrics=tracked")
    tolerance = referee.effort.tolerance
    excess = bound - tolerance * amcr - referee.rounding().numpy()
    note = "approximate: bound/tracking_error bounds its error"
    if (excess > 0).any():
        worst = int(excess.argmax())
        where = f" in {(excess > 0).sum()} of {len(amcr)} replicas" if len(amcr) > 1 else ""
        note = (
            f"approximate: metrics.tolerance={tolerance:g} was not met at a sane cost{where}. An AMCR of "
            f"{amcr[worst]:.3g} is proven only to within {bound[worst]:.2g}, though its error is mostly far smaller. "
            "A lower tolerance buys more work, and metrics=exact has no error"
        )
    if referee.uncovered:
        rounds = f"{referee.uncovered:,} {'episodes' if referee.effort.episodic else 'steps'}"
        gap = f"does not cover the earlier steps, as the first {rounds} were played by a release without it"
        found["bound/tracking_error"] = gap
        note += f". The bound {gap}"
    return found | {"amcr/behavior": note}


def _some_players(game: Game, players: list[int]) -> str:
    named = ", ".join(f'"{game.names.players[player]}"' for player in players[:_MOST_NAMED_PLAYERS])
    others = len(players) - _MOST_NAMED_PLAYERS
    return f"{named} and {others:,} more" if others > 0 else named
