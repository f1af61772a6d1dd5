"""`solver=mbcce` and `solver=mbcce_candidates`, and the account of a distribution over profiles."""

from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from marl_torch import solvers
from marl_torch.app.findings import Findings, Request
from marl_torch.app.findings.policies import joint_lottery, short_table
from marl_torch.app.findings.welfare import Play, welfare_findings
from marl_torch.app.solve.candidates import read_candidates
from marl_torch.errors import InputError
from marl_torch.games import Game, TabularGame
from marl_torch.games.centering import centered
from marl_torch.games.policies import load_profile
from marl_torch.metrics import Mixture, continuation_gap, values
from marl_torch.metrics.gaps import deviation_gains, mcce_gap
from marl_torch.metrics.mixtures import judged_violations
from marl_torch.runs import text
from marl_torch.runs.verdict.distances import as_shares, the_range
from marl_torch.runs.verdict.findings import most_regretted
from marl_torch.solvers.correlated.exact import not_converged
from marl_torch.solvers.joint_actions import as_table

_MCCE_TOLERANCE = 1e-8


def exact(request: Request, base: object, welfare: str | None) -> Findings:
    """An exact MBCCE."""
    request = replace(request, game=as_table(request.game))
    found = solvers.mbcce(request.game, base=_base(request, base), welfare=welfare)
    findings = mixture_findings(request, found)
    if not findings.facts["is_mbcce"]:
        raise not_converged(found)
    return findings


def on_candidates(
    request: Request, candidates: object, divisions: int, which: str, replica: int, welfare: str | None
) -> Findings:
    """The distribution on the candidates with the least violation."""
    profiles, shares = read_candidates(request, candidates, divisions, which, replica)
    found = solvers.mbcce_candidates(request.game, profiles, state_weights=shares, welfare=welfare)
    return mixture_findings(request, found)


def mixture_findings(request: Request, mixture: Mixture) -> Findings:
    """A distribution's violation, the MCCE gap of its averaged law, and its welfare."""
    (game, offsets), shares = centered(request.game), mixture.weights.sum(-1)
    violations, excessive = judged_violations(game, mixture)
    mdps = game.induced_by_law(mixture.law)
    obeyed = not excessive.any()
    used = int(mixture.weights.any(0).sum())
    lines = [
        f"{'An' if obeyed else 'Not an'} MBCCE: the violation is {text.figure(mixture.violation)}, "
        f"with weight on {used:,} of {len(mixture.profiles):,} profiles."
    ]
    gap = continuation = None
    if empty := (shares == 0).nonzero().flatten().tolist():
        states = text.printable(game.names.some_states(empty))
        lines.append(f"The MCCE gap is undefined: there is no weight, and so no averaged law, at {states}.")
    else:
        gap = float(mcce_gap(game, mixture.law))
        continuation = float(continuation_gap(mdps, mixture.advantages))
        lines.append(f"Its averaged law has MCCE gap {text.figure(gap)}, and C(μ) is {text.figure(continuation)}.")

    def row(state: int) -> list[object]:
        law = joint_lottery(game, mixture.law[state]) if isinstance(game, TabularGame) else "not listed"
        return [game.names.states[state], law or "undefined", float(violations[state].sum())]

    header = ["state", "joint actions", "violation given the state"]
    laws = short_table(header, row, violations.sum(-1), request.rows, "with the largest violation")
    metrics = {"violation": [mixture.violation], "gap/mcce": [gap], "gap/continuation": [continuation]}
    arrays = {"profiles": mixture.profiles, "weights": mixture.weights}
    play = Play(shares, (mdps.payoffs + offsets).sum(-1).masked_fill(shares == 0, torch.nan), mixture)
    answer = [_answer(game, mixture, excessive)]
    own = Findings(["\n".join(lines), laws], metrics, arrays, {"is_mbcce": obeyed}, answer)  # type: ignore[arg-type]
    return own + welfare_findings(request, [play], 0, "state weight")


def _answer(game: Game, mixture: Mixture, excessive: Tensor) -> str:
    """Whether it is an MBCCE, and apart from that whether its averaged law is an MCCE."""
    weights = mixture.weights.sum(-1)
    if excessive.any():
        regrets = (weights[:, None, None] * mixture.advantages).cpu().numpy()
        share = text.percent(as_shares(regrets.max(-1).clip(min=0).sum(0), game).sum())
        lines = [
            "This distribution over profiles is not an MBCCE.",
            f"Its violation is {text.figure(mixture.violation)}, or {share} of {the_range(game)}.",
            most_regretted(game, regrets[None]),
        ]
        return text.paragraph(lines)
    lines = ["This distribution over profiles is an MBCCE: no player gains by one fixed action at a state."]
    if weights.all():
        mdps = game.induced_by_law(mixture.law)
        share = as_shares((deviation_gains(mdps, values(mdps)) / mdps.horizon).cpu().numpy(), game).max()
        gain = f"against it, a whole new policy gains {text.percent(share)} of {the_range(game)}"
        lines.append(f"Its averaged law is {'an MCCE too' if share <= _MCCE_TOLERANCE else f'no MCCE: {gain}'}.")
    return text.paragraph(lines)


def _base(request: Request, base: object) -> Tensor | None:
    if base == "uniform":
        return None
    if base == "mpe":
        return solvers.mpe(request.game, seed=request.config.seed)[0].profile
    if not Path(str(base)).expanduser().exists():
        raise InputError(f"solver.base is {base!r}, and there is no such file. Give uniform, mpe, or a profile's file.")
    return load_profile(str(base), request.game)
