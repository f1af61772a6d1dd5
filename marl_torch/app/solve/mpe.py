"""`solver=mpe`."""

import torch

from marl_torch import solvers
from marl_torch.app.findings import Findings, Request
from marl_torch.app.findings.policies import equilibrium_table
from marl_torch.app.findings.welfare import profile_play, welfare_findings
from marl_torch.games import TabularGame
from marl_torch.metrics import evaluate
from marl_torch.runs import text
from marl_torch.solvers import Equilibrium
from marl_torch.solvers.perfect.zero_sum import is_strictly_competitive

_MOST_SHOWN = 6


def solve(request: Request, starts: int, tolerance: float, max_steps: int) -> Findings:
    """The equilibria that these starts reach. The first is the solution's `profile`."""
    game = request.game
    found = solvers.mpe(game, starts=starts, seed=request.config.seed, tolerance=tolerance, max_steps=max_steps)
    plays = [profile_play(game, each.profile, evaluate(game, each.profile)) for each in found]
    welfare = welfare_findings(request, plays, 0, "long-run share")
    sections = [
        f"MPE {number} of {len(found)}: gap {text.figure(each.gap)}, welfare {text.figure(mean)} a step\n"
        + equilibrium_table(game, each.profile, each.values, request.rows)
        for number, each, mean in zip(range(1, _MOST_SHOWN + 1), found, welfare.metrics["welfare/mean"], strict=False)
    ]
    if len(found) > 1:
        sections.append(f"solution.npz holds all {len(found)}. The first, state by state:")
    answer = _answer(request, found, welfare.metrics["welfare/mean"], starts)
    arrays = {
        "profile": found[0].profile,
        "values": found[0].values,
        "profiles": torch.stack([each.profile for each in found]),
        "all_values": torch.stack([each.values for each in found]),
    }
    return Findings(sections, {"gap/mpe": [each.gap for each in found]}, arrays, answer=answer) + welfare


def _answer(request: Request, found: list[Equilibrium], welfare: list[float | None], starts: int) -> list[str]:
    game = request.game
    several = len(found) > 1
    gap = text.figure(max(each.gap for each in found))
    pure = sum(bool((each.profile.amax(-1) == 1).all()) for each in found)
    kinds = "It is pure." if pure else "It is mixed: somewhere a player draws her action by chance."
    lines = [
        f"Found {len(found):,} Markov perfect {'equilibria' if several else 'equilibrium'} (MPE).",
        f"The gap is {gap}: that is the most that a player can gain a step by another policy, from any state.",
        f"Pure: {pure:,}. Mixed: {len(found) - pure:,}." if several else kinds,
    ]
    if known := [mean for mean in welfare if mean is not None]:
        lines.append(f"In the long run the players together earn {text.span(min(known), max(known))} a step.")
    if game.num_players == 1 or (isinstance(game, TabularGame) and is_strictly_competitive(game)):
        return [text.paragraph([*lines, "Every MPE of this game has the same values."])]
    return [
        text.paragraph(lines),
        f"Next: there may be other MPE, and solver.starts={max(20, 5 * starts)} looks for them.",
    ]
