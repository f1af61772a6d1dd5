"""`marl-torch evaluate`: judge a profile, a joint law, a run's policy or a distribution over profiles."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from omegaconf import DictConfig
from torch import Tensor

from marl_torch import _checks
from marl_torch.app import shared_settings
from marl_torch.app.findings import Findings, Request, publish, read_request
from marl_torch.app.findings.collusion import NO_STATES, collusion_findings, forcings_of
from marl_torch.app.findings.policies import incentive_table, short_table
from marl_torch.app.findings.welfare import Play, profile_play, welfare_findings
from marl_torch.app.solve.mbcce import mixture_findings
from marl_torch.app.train.origin import typed_keys
from marl_torch.errors import InputError
from marl_torch.games import PricingGame
from marl_torch.games.indexing import sum_into
from marl_torch.games.policies import RUN_POLICIES, checked_law, checked_profiles, checked_states, read_policy_file
from marl_torch.metrics import Evaluation, mixture
from marl_torch.metrics.evaluation import assess_law, assess_profiles, response_gains
from marl_torch.metrics.gaps import start_gap
from marl_torch.runs import text
from marl_torch.runs.folder import began_in_python
from marl_torch.runs.labels import label
from marl_torch.runs.verdict.gaps import Deviations
from marl_torch.solvers.joint_actions import as_table

_MOST_VALUES_IN_SUMMARY = 10_000


def run(config: DictConfig, folder: Path) -> None:
    """Write and print all that can be said exactly of `config.policy`."""
    path = config.policy
    which = _checks.choice("which", config.which, RUN_POLICIES)
    shown = _checks.whole("replica", config.replica, least=0)
    _take_the_runs_game(config)
    with shared_settings.applied("evaluate", config):
        request = read_request("evaluate", config, folder)
        file, arrays = read_policy_file(path, request.game)
        request.warn_of_another_game(file.parent)
        began = time.perf_counter()
        findings = _judge(request, file, arrays, which, shown)
        publish("evaluate", request, findings, time.perf_counter() - began, "evaluation.npz")


def _take_the_runs_game(config: DictConfig) -> None:
    """No setting names a game that was built in Python, so its run's copy stands in for the default game."""
    path = Path(str(config.policy)).expanduser()
    folder = path if path.is_dir() else path.parent
    is_default = config.game.get("_target_") == "marl_torch.games.investment"
    if is_default and not any(key.partition(".")[0] == "game" for key in typed_keys()) and began_in_python(folder):
        if not (folder / "game.npz").exists():
            raise InputError(
                f"The run in {folder} began in Python, with a game that no file can hold. "
                "Name the game with game=, or call marl_torch.metrics.evaluate."
            )
        config.game = {"_target_": "marl_torch.games.load_game", "path": str(folder / "game.npz")}


def _judge(request: Request, file: Path, arrays: dict[str, np.ndarray], which: str, shown: int) -> Findings:
    if "profile" in arrays and "law" in arrays:
        raise InputError(f'{file} holds both "profile" and "law". Save the one to evaluate in a file of its own.')
    if "law" in arrays:
        return _of_law(request, arrays["law"], f'"law" in {file}')
    if "profiles" in arrays and "weights" in arrays:
        return mixture_findings(request, mixture(request.game, arrays["profiles"], arrays["weights"]))
    for key in ("profile", which, "profiles"):
        if key in arrays:
            what = f'"{key}" in {file}'
            stack = checked_profiles(arrays[key], request.game, what).reshape(-1, *request.game.legal.shape)
            states = _states(request, arrays, len(stack), file)
            return _of_profiles(request, stack, states, f"the {f'{key} ' * (key == which)}policy in {file}", shown)
    raise InputError(
        f'{file} holds no array named "profile", "law" or "{which}", only: {", ".join(arrays) or "none"}. '
        "Save a [state, player, action] array with numpy.savez(path, profile=...), or indices of actions as strategies."
    )


def _states(request: Request, arrays: dict[str, np.ndarray], count: int, file: Path) -> Tensor | None:
    """Where each profile stands, if that is known and the game is a market."""
    game = request.game
    if not (isinstance(game, PricingGame) and game.market):
        return None
    forcings_of(game, request.config.deviation)  # Bad settings are refused before the long part.
    if "states" in arrays:
        return checked_states(arrays["states"], game, count, f'"states" in {file}')
    return torch.zeros(count, dtype=torch.int64) if game.num_states == 1 else None


def _of_profiles(request: Request, profiles: Tensor, states: Tensor | None, what: str, shown: int) -> Findings:
    game = request.game
    if shown >= len(profiles):
        raise InputError(f"replica is {shown}, and {what} has {len(profiles)}. Give 0 to {len(profiles) - 1}.")
    evaluations = assess_profiles(game, profiles)
    plays = [profile_play(game, *pair) for pair in zip(profiles, evaluations, strict=True)]
    findings = _incentives(request, "mpe", game.law(profiles[shown]), profiles[shown], evaluations, shown)
    findings += welfare_findings(request, plays, shown, "long-run share")
    if isinstance(game, PricingGame) and game.market:
        if states is None:
            findings += Findings([NO_STATES], {}, {})
        else:
            findings += collusion_findings(request, game, profiles, states, evaluations, shown)
    heading = f"This is {text.printable(what)}."
    if len(profiles) > 1:
        tags = ["gap/mpe", "gap/start", "welfare/mean"]

        def row(replica: int) -> list[object]:
            return [replica, *(text.figure(findings.metrics[tag][replica]) for tag in tags)]

        gaps = torch.tensor([evaluation.gap for evaluation in evaluations])
        overview = short_table(["replica", *map(label, tags)], row, gaps, request.rows, "with the largest gap")
        heading += f"\n\n{overview}\n\nReplica {shown} in full:"
    answer = Deviations.of(game, profiles, evaluations).answer("The policy", "MPE")
    return Findings([heading], {}, {}, answer=[answer]) + findings


def _of_law(request: Request, given: np.ndarray, what: str) -> Findings:
    game = as_table(request.game)
    request = replace(request, game=game)
    law = checked_law(given, game, what)
    evaluation = assess_law(game, law)
    own_actions = torch.from_numpy(np.indices(game.action_counts).reshape(game.num_players, -1))
    marginals = sum_into(law.unsqueeze(1).expand(-1, game.num_players, -1), own_actions, game.legal.shape[-1])
    play = Play(evaluation.long_run, game.induced_by_law(law).payoffs.sum(-1))
    answer = Deviations.of(game, marginals[None], [evaluation]).answer("The joint law", "MCCE")
    what = text.printable(what)
    heading = Findings([f"This is the {what}. The table shows each player's marginal."], {}, {}, answer=[answer])
    findings = _incentives(request, "mcce", law, marginals, [evaluation], 0)
    return heading + findings + welfare_findings(request, [play], 0, "long-run share")


def _incentives(
    request: Request, kind: str, law: Tensor, policies: Tensor, evaluations: list[Evaluation], shown: int
) -> Findings:
    game = request.game
    own = evaluations[shown]
    gains = [response_gains(each) for each in evaluations]
    metrics: dict[str, list[float | None]] = {
        f"gap/{kind}": [each.gap for each in evaluations],
        "gap/start": [float(start_gap(game.start, gain)) for gain in gains],
        "welfare/discounted": [float(game.start @ each.values.sum(-1)) for each in evaluations],
    }
    scaled = "1 - γ times the largest gain below"
    if game.discount == 1:
        scaled = f"the largest gain below, over the {text.figure(game.effective_horizon)} stages that play can last"
    lines = (
        f"The {kind.upper()} gap is {text.figure(own.gap)}: {scaled}.\n"
        f"From the start, the players' values add up to {text.figure(metrics['welfare/discounted'][shown])}, "
        f"and the gains of their best responses to {text.figure(metrics['gap/start'][shown])}."
    )
    unknown = torch.full_like(game.start, torch.nan)
    arrays = {
        "values": torch.stack([each.values for each in evaluations]),
        "advantages": torch.stack([each.advantages for each in evaluations]),
        "best_responses": torch.stack([each.best_responses.actions for each in evaluations]),
        "best_response_values": torch.stack([each.best_responses.values for each in evaluations]),
        "long_run": torch.stack([unknown if each.long_run is None else each.long_run for each in evaluations]),
    }
    facts = {"values": arrays["values"].tolist()} if arrays["values"].numel() <= _MOST_VALUES_IN_SUMMARY else {}
    return Findings([lines, incentive_table(game, law, policies, own, request.rows)], metrics, arrays, facts)
