"""`marl-torch solve`: compute an equilibrium of a known game."""

import time
from pathlib import Path

from omegaconf import DictConfig

from marl_torch.app import shared_settings
from marl_torch.app.build import build, locate
from marl_torch.app.findings import Findings, publish, read_request
from marl_torch.solvers import ConvergenceError


def run(config: DictConfig, folder: Path) -> None:
    """Run the solver that `config.solver` names, and write and print what it finds."""
    with shared_settings.applied("solve", config):
        _solve(config, folder)


def _solve(config: DictConfig, folder: Path) -> None:
    request = read_request("solve", config, folder)
    locate(config.solver._target_)  # Its imports are no part of the time.
    began = time.perf_counter()
    try:
        findings = build(config.solver, request=request)
    except ConvergenceError as error:
        attempt = Findings([], {"gap/mpe": [error.gap]}, {"profile": error.profile}, {"converged": False})
        publish("solve", request, attempt, time.perf_counter() - began, "unconverged.npz")
        raise
    findings = Findings([], {}, {}, {"converged": True}) + findings
    publish("solve", request, findings, time.perf_counter() - began, "solution.npz")
