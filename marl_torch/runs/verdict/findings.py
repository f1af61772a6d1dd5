"""The two questions that a run answers: is play over time an MBCCE, and is the last policy an MPE?"""

from dataclasses import dataclass

import numpy as np
import torch

from marl_torch.games import Game
from marl_torch.games.centering import centered
from marl_torch.metrics.bellman import advantages, values
from marl_torch.referee.results import Result
from marl_torch.runs import text
from marl_torch.runs.verdict import chains
from marl_torch.runs.verdict.distances import Distance, amount, as_shares, payoff_ranges, the_range
from marl_torch.runs.verdict.gaps import Deviations, against_uniform, stretched
from marl_torch.runs.verdict.trends import trend

# AMCR adds up the players' regrets. Among more than these, the sum would dwarf the range, and the largest is judged.
_MOST_SUMMED_PLAYERS = 4
_RARE = 0.001
_ERROR_BOUND = "bound/tracking_error"


@dataclass(frozen=True)
class Finding:
    """The answer to one question.

    Attributes:
        text: A paragraph.
        settled: Whether the players who learn are near an equilibrium in every replica.
        falling: Whether the figure is still falling.
        rare_state: The state of the largest gain, if play seldom came there.
    """

    text: str
    settled: bool
    falling: bool
    rare_state: int | None = None


def play_over_time(result: Result, game: Game, regrets: np.ndarray) -> Finding:
    """What AMCR says."""
    by_state = regrets.max(-1).clip(min=0)
    uniform = _uniform_regrets(game, result._setup.restart)
    summed = game.num_players <= _MOST_SUMMED_PLAYERS

    def distance_among(players: np.ndarray | slice) -> Distance:
        def share(amounts: np.ndarray) -> np.ndarray:
            own = as_shares(amounts, game)[..., players]
            return np.asarray(own.sum(-1) if summed else own.max(-1))

        shares = share(by_state.sum(1))
        if uniform is None:
            return Distance(shares, None, _tracked_bounds(result, game, shares))
        doubted = stretched(game, by_state.sum(1), players)
        return Distance(shares, float(share(uniform)), _tracked_bounds(result, game, shares), doubted)

    distance = distance_among(slice(None))
    amcr = amount(float(result.metrics["amcr/behavior"].mean()), distance.shares.max())
    about = "about " * (distance.bounds is not None)
    in_words = f", or {distance.in_words(the_range(game))}"
    if not summed:
        in_words = f" over all {game.num_players:,} players. The largest part is {distance.in_words('her range')}"
    lines = [distance.sentence("Play over time", "MBCCE"), f"Its regret, AMCR, is {about}{amcr}{in_words}."]
    lines += _tracking(result)
    course = trend(result, "amcr/behavior")
    if course and distance.shares.max() > 1e-9:
        lines.append(course.sentence)
    if not distance.near.all():
        lines += _exploring(result) or [most_regretted(game, regrets)]
    among = distance_among(_learning(result, game)) if _some_are_fixed(result) else distance
    if among is not distance:
        lines.append(f"Without the fixed players it is {among.in_words(the_range(game))}.")
    return Finding(text.paragraph(lines), bool(among.near.all()), bool(course and course.falling))


def _uniform_regrets(game: Game, restart: float) -> np.ndarray | None:
    """Each player's part of the AMCR that uniform play has in the long run, [player]."""
    game, uniform = centered(game)[0], game.uniform_profile()
    shares = chains.long_run(game, uniform, restart) if chains.affordable(game, uniform) else None
    if shares is None:
        return None
    mdps = game.induced_mdps(uniform)
    return np.asarray(shares @ advantages(mdps, values(mdps)).amax(-1).clamp(min=0).cpu().numpy())


def _tracking_errors(result: Result) -> np.ndarray:
    """How far off each replica's tracked AMCR can be. The bound has a note if it does not cover the whole run."""
    errors = result.metrics.get(_ERROR_BOUND)
    if errors is None or _ERROR_BOUND in result.notes:
        return np.full(len(result.stages), np.inf)
    return np.where(np.isnan(errors), np.inf, errors)


def _tracked_bounds(result: Result, game: Game, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    ranges = payoff_ranges(game)
    if result.level != "tracked" or not ranges.any():
        return None
    margins = _tracking_errors(result) / ranges[ranges > 0].min()
    return shares - margins, shares + margins


def _tracking(result: Result) -> list[str]:
    """The note on a tracked AMCR if that says more than that there is a bound, and else the bound."""
    note = result.notes.get("amcr/behavior")
    if note and not note.endswith(f"{_ERROR_BOUND} bounds its error"):
        return [f"It is {text.printable(note)}."]
    error = float(_tracking_errors(result).mean())
    return [f"That is proven to lie within {error:.2g} of the exact value."] * bool(np.isfinite(error))


def _exploring(result: Result) -> list[str]:
    if set(result._setup.learners) == {"Regularized"}:
        return ["These learners spend many of their steps on exploring, so judge them by the last policy."]
    played, meant = (
        float(result.metrics.get(tag, np.full(1, np.nan)).mean()) for tag in ("amcr/behavior", "amcr/target")
    )
    if not meant < played / 2:
        return []
    return [f"Most of it is the cost of exploring: the policies without exploration have {text.figure(meant)}."]


def most_regretted(game: Game, regrets: np.ndarray) -> str:
    """The largest of `regrets` [replica, state, player, action], as a share of its player's range."""
    shares = as_shares(regrets.max(-1), game)
    replica, state, player = np.unravel_index(shares.argmax(), shares.shape)
    names = game.names
    action = text.quoted(names.actions[player][regrets[replica, state, player].argmax()])
    where = f" at {text.quoted(names.states[state])}" * (game.num_states > 1)
    whose = f" in replica {replica}" * (len(regrets) > 1)
    return f"{text.quoted(names.players[player])} regrets most{whose}: she should have played {action}{where}."


def last_policy(result: Result, game: Game) -> Finding:
    """What the MPE gap says. In a large game only the replica with the largest gap is solved again, or none."""
    gaps = result.metrics["gap/mpe"]
    worst = int(gaps.argmax())
    room = chains.affordable(game, torch.from_numpy(result.target[worst]).to(game.start))
    replicas = list(range(len(gaps))) if room >= len(gaps) else [worst][:room]
    found = Deviations.against(game, torch.from_numpy(result.target[replicas]).to(game.start)) if replicas else None
    uniform = against_uniform(game)
    exact = found if len(replicas) == len(gaps) else None
    distance = exact.distance(uniform) if exact else _from_gaps(gaps, game, uniform)
    of = "the widest payoff range" if distance.bounds else the_range(game)
    gap = amount(float(gaps.mean()), distance.shares.max())
    lines = [distance.sentence("The last policy", "MPE"), f"Its MPE gap is {gap}, or {distance.in_words(of)}."]
    course = trend(result, "gap/mpe")
    rare_state = None
    if course and distance.shares.max() > 1e-9:
        lines.append(course.sentence)
    if found and distance.has_deviator:
        policy, state, player = found.largest()
        replica = replicas[policy]
        lines.append(found.sentence(policy, state, player, f" in replica {replica}" * (len(gaps) > 1)))
        visits = int(result.visits[replica, state])
        if visits < _RARE * result.stages[replica] / game.num_states and not distance.near.all():
            rare_state = state
            lines.append(f"Play came there only {text.count(visits, 'time')}." if visits else "Play never came there.")
    elif distance.has_deviator:
        lines.append("In a game this large, finding who gains most is left to evaluate.")
    if "collusion/path_gap" in result.metrics:
        lines.append(_path_gap(result.metrics["collusion/path_gap"]))
    elif exact:
        lines += exact.off_the_path(uniform)
    among = exact.distance(uniform, _learning(result, game)) if exact and _some_are_fixed(result) else distance
    if among is not distance:
        lines.append(f"Without the fixed players the gap is {among.in_words(the_range(game))}.")
    return Finding(text.paragraph(lines), bool(among.near.all()), bool(course and course.falling), rare_state)


def _path_gap(gaps: np.ndarray) -> str:
    return f"The gap counts every state. From those of the long run, it is {text.figure(float(gaps.mean()))}."


def _from_gaps(gaps: np.ndarray, game: Game, uniform: Deviations | None) -> Distance:
    """The tag does not say whose gain it is. So if the players' ranges differ, it only bounds the share."""
    ranges = payoff_ranges(game)
    ranges = ranges[ranges > 0] if ranges.any() else np.full(1, np.inf)
    least = gaps / ranges.max()
    most = gaps / ranges.min()
    yardstick = None if uniform is None else float(uniform.gains.max() / ranges.max())
    return Distance(least, yardstick, None if np.allclose(ranges, ranges[0], atol=0) else (least, most))


def _learning(result: Result, game: Game) -> np.ndarray:
    """Which players are not fixed, [player]."""
    return np.array([name != "Fixed" for name in result._setup.learners] or [True] * game.num_players)


def _some_are_fixed(result: Result) -> bool:
    return "Fixed" in result._setup.learners and len(set(result._setup.learners)) > 1
