"""What `evaluate` adds in a market: the collusion tags, the answer to a forced deviation, and the best plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from marl_torch.app.findings import Findings, Request
from marl_torch.errors import InputError
from marl_torch.games import PricingGame
from marl_torch.games.markets.game import grids_of
from marl_torch.games.pure import MDPs
from marl_torch.metrics import DeviationPlan, Evaluation, ForcedDeviation
from marl_torch.metrics.collusion import collusion_tags, least_gain
from marl_torch.metrics.evaluation import response_gains
from marl_torch.metrics.markets.forced import Forcing, answers_to
from marl_torch.metrics.markets.plans import plan_against
from marl_torch.metrics.stacks import judge_each
from marl_torch.runs import text
from marl_torch.runs.labels import label
from marl_torch.runs.verdict.outcomes import market

_SETTINGS = ("firm", "price", "length", "rounds")
NO_STATES = (
    "The collusion measures are left out, since they depend on where play stands. "
    'Add "states" to the file, with the index of a state for each profile.'
)


@dataclass(frozen=True)
class Answers:
    """The answers to a forced deviation, as means over the firms that are made to deviate in turn.

    Attributes:
        deviator: Her price, [profile, round].
        rivals: The mean price of the others, [profile, round].
        profits: Her profit, [profile, round].
        tags: Each [profile].
    """

    deviator: Tensor
    rivals: Tensor
    profits: Tensor
    tags: dict[str, Tensor]

    @classmethod
    def of(cls, by_firm: Mapping[int, ForcedDeviation]) -> "Answers":
        def mean(parts: Sequence[Tensor]) -> Tensor:
            return torch.stack(list(parts)).mean(0)

        deviator = mean([own.prices[..., firm] for firm, own in by_firm.items()])
        prices = mean([own.prices for own in by_firm.values()])
        tags = {name: mean([getattr(own, name) for own in by_firm.values()]) for name in ("gain", "paid", "returns")}
        by_case = [torch.stack([getattr(own, name) for own in by_firm.values()]) for name in ("returns", "punishment")]
        tags["punishment"] = _mean_punishment(*by_case)
        rivals = (prices.sum(-1) - deviator) / (prices.shape[-1] - 1)
        profits = mean([own.profits for own in by_firm.values()])
        return cls(deviator, rivals, profits, {f"deviation/{name}": column for name, column in tags.items()})


def forcings_of(game: PricingGame, settings: object) -> list[Forcing]:
    """The deviations that `config.deviation` asks for: that of one firm, or of each in turn."""
    if not isinstance(settings, Mapping) or not set(_SETTINGS) <= set(settings):
        raise InputError(f"deviation is {settings!r}. Set its parts one by one, such as deviation.price=1.7.")
    firm, price, length, rounds = (settings[key] for key in _SETTINGS)
    firms = range(game.num_players) if firm is None else [firm]
    return [Forcing.checked(game, own, price, length, rounds) for own in firms]


def collusion_findings(
    request: Request, game: PricingGame, profiles: Tensor, states: Tensor, evaluations: list[Evaluation], shown: int
) -> Findings:
    """Each profile's measures, the mean answer to the forced deviation, and the plan against the profile `shown`."""
    forcings = forcings_of(game, request.config.deviation)

    def judge(indices: Tensor, mdps: MDPs) -> dict[str, Tensor]:
        own = [evaluations[index] for index in indices.tolist()]
        on_path = torch.stack([each.values for each in own])
        return collusion_tags(game, mdps, states[indices], on_path, torch.stack([response_gains(each) for each in own]))

    tags = judge_each(game, profiles, judge)
    by_firm = answers_to(game, profiles, states, forcings)
    answers = Answers.of(by_firm)
    sections = [_measures(game, tags), _forced(game, forcings, answers)]
    arrays = {"deviation_prices": torch.stack([own.prices for own in by_firm.values()], 1), "states": states}
    arrays["deviation_profits"] = torch.stack([own.profits for own in by_firm.values()], 1)
    facts: dict[str, Any] = {}
    if tags["collusion/cycle_length"][shown].isfinite():
        plan = plan_against(game, profiles[shown], states[shown], request.config.deviation.firm, forcings[0].rounds)
        sections.append(_plan(game, plan, f" against replica {shown}" if len(profiles) > 1 else "", len(forcings) > 1))
        arrays |= {f"plan_{name}": part for name, part in vars(plan).items()}
        facts["figures"] = ["deviation.png", "deviation.pdf"]
        from marl_torch.app.findings.deviation_figure import draw  # Matplotlib is slow to import.

        request.folder.mkdir(parents=True, exist_ok=True)
        draw(request.folder / "deviation", game, answers.deviator, answers.rivals, forcings[0].length, plan)
    else:
        sections.append(f"Replica {shown} has no plan or figure: its chain mixes too slowly to compute its long run.")
    metrics = {tag: column.tolist() for tag, column in (tags | answers.tags).items()}
    answer = "\n".join(filter(None, [market(metrics), _response(game, forcings, answers)]))
    return Findings(sections, metrics, arrays, facts, [answer])


def _measures(game: PricingGame, tags: Mapping[str, Tensor]) -> str:
    lengths, passes = tags["collusion/cycle_length"], tags["collusion/one_step"]
    is_nash = tags["collusion/path_gap"] * game.effective_horizon <= least_gain(game).max()
    if len(lengths) == 1:
        return text.table(
            ["metric", "tag", "value"], ([label(tag), tag, float(column)] for tag, column in tags.items())
        )
    rows = []
    for tag, column in tags.items():
        known = column[column.isfinite()] if column.isfinite().any() else column
        spread = known.std() if len(known) > 1 else math.nan
        rows.append([label(tag), tag, *(float(part) for part in (known.mean(), spread, known.min(), known.max()))])
    ones, twos, more = (int(which.sum()) for which in (lengths == 1, lengths == 2, lengths > 2))
    lines = [
        text.table(["metric", "tag", "mean", "standard deviation", "least", "most"], rows),
        f"The long run has 1 state in {ones:,} of the {len(lengths):,} profiles, 2 in {twos:,} and more in {more:,}.",
        f"Profiles that pass the one-step test: {int((passes == 1).sum()):,}. "
        f"Nash equilibria from their long run: {int(is_nash.sum()):,}.",
    ]
    if unknown := int(lengths.isnan().sum()):
        lines.append(f"Left out: {unknown:,} whose chains mix too slowly to compute the long run.")
    return "\n".join(lines)


def _forced(game: PricingGame, forcings: Sequence[Forcing], answers: Answers) -> str:
    first = forcings[0]
    choice = game.market.choice if game.market else "price"
    who = f"firm {first.firm}" if len(forcings) == 1 else "each firm in turn"
    what = "her best reply of one round"
    if first.action is not None:
        levels = dict.fromkeys(text.figure(float(grids_of(game)[own.firm, own.action])) for own in forcings)
        what = f"the {choice} {' or '.join(levels)}"
    when = "round 1" if first.length == 1 else f"rounds 1 to {first.length:,}"
    columns = (part.nanmean(0).tolist() for part in (answers.deviator, answers.rivals, answers.profits))
    rows = [[played, *row] for played, row in enumerate(zip(*columns, strict=True))]
    gain, paid, returns = (float(answers.tags[f"deviation/{name}"].nanmean()) for name in ("gain", "paid", "returns"))
    ending = "Play never returns to where it was."
    punishment = _mean_punishment(answers.tags["deviation/returns"], answers.tags["deviation/punishment"])
    if punishment.isfinite():
        ending = f"Play returns in {_share(returns)} of them, after a punishment of {punishment:.3g} rounds."
    elif math.isnan(returns):
        ending = "Whether play returns is left open, as it hinges on very rare moves."
    elif returns > 0:
        ending = "A punishment has no length where play visits every state in any case. The prices show the answer."
    if not math.isnan(returns) and (open_cases := int(answers.tags["deviation/returns"].isnan().sum())):
        ending += f" That leaves out {open_cases:,} of the profiles, in which a return hinges on very rare moves."
    return "\n".join(
        [
            f"In {when}, {who} is made to play {what}. These are means:\n",
            text.table(["round", f"her {choice}", f"her rivals' {choice}", "her profit"], rows),
            f"That changes her discounted profit by {gain:+.4g}, and pays in {_share(paid)} of the cases.",
            ending,
        ]
    )


def _response(game: PricingGame, forcings: Sequence[Forcing], answers: Answers) -> str:
    """What the forced deviation brought about, in a sentence."""
    gain = float(answers.tags["deviation/gain"].nanmean())
    if math.isnan(gain):
        return ""
    rivals = answers.rivals.nanmean(0)
    before, after = (text.figure(float(rivals[played])) for played in (0, min(2, len(rivals) - 1)))
    choice = game.market.choice if game.market else "price"
    moves = f"stays at {before}" if before == after else f"goes from {before} to {after}"
    return (
        f"If one is made to deviate, her rivals' {choice} {moves} by the next round, "
        f"and her discounted profit changes by {gain:+.4g}{' on average' * (len(answers.rivals) * len(forcings) > 1)}."
    )


def _plan(game: PricingGame, plan: DeviationPlan, against: str, of_any_firm: bool) -> str:
    if not plan.gain:
        return f"No plan of deviations pays{'' if of_any_firm else f' for firm {plan.firm}'}{against}."
    best = f"{against} is that of firm {plan.firm}," if of_any_firm else f" of firm {plan.firm}{against} is that"
    firms = game.names.players
    state = text.printable(game.names.states[plan.state])
    rows = []
    for played, deviates in enumerate(plan.deviates.tolist()):
        profits = (float(part[played]) for part in (plan.profits, plan.usual_profits, plan.gains))
        rows.append([played + 1, *plan.prices[played].tolist(), {0: "no", 1: "yes"}.get(deviates, deviates), *profits])
    return (
        f'The most profitable plan{best} from the state "{state}".\n'
        f"It adds {text.figure(plan.gain)} to her discounted profit, and begins so:\n\n"
        + text.table(["round", *firms, "she deviates", "her profit", "without the plan", "gain so far"], rows)
    )


def _mean_punishment(returns: Tensor, punishment: Tensor) -> Tensor:
    """The mean along the first axis, over the cases in which play returns and the length is defined."""
    return (returns * punishment).nansum(0) / (returns * punishment.isfinite()).nansum(0)


def _share(chance: float) -> str:
    return f"{100 * chance:.4g}%"
