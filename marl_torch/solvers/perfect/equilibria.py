"""Stationary Markov perfect equilibria."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch.games import Game, TabularGame
from marl_torch.metrics import best_responses
from marl_torch.metrics.tolerances import without_offsets
from marl_torch.solvers.joint_actions import as_table
from marl_torch.solvers.perfect import backward_induction, homotopy
from marl_torch.solvers.perfect.certificates import Certifier, Equilibria, Equilibrium
from marl_torch.solvers.perfect.pivoting import Bimatrix, is_too_wide_to_trace
from marl_torch.solvers.perfect.stages import Stages
from marl_torch.solvers.perfect.zero_sum import is_strictly_competitive, shapley_profiles

_SAME_PROFILE = 1e-5
_FIRST_FINISH, _BETWEEN_FINISHES = 5.0, 1.0
_MOST_SHAPLEY_STEPS = 500
_PIVOTS_A_STEP = 100


def mpe(
    game: Game, *, starts: int = 1, seed: int = 0, tolerance: float = 1e-10, max_steps: int = 20_000
) -> list[Equilibrium]:
    """Distinct stationary MPE, each certified by its exact gap. The list is never empty, and need not be complete.

    Like each of its entries, the list has `to_frame()`.

    One player takes policy iteration, and two with opposed payoffs a Shapley iteration. All MPE of such a game have
    the same values, so one is given. A large game of turns without loops takes backward induction, which gives one too.
    A matrix game with many actions takes Lemke-Howson pivoting, and others logarithmic tracing with a Newton finish.

    Args:
        game: A table, or a game small enough to give one.
        starts: How many paths to follow. The first equilibrium does not depend on it.
        seed: Draws the paths' weights.
        tolerance: The largest gap to accept, as a fraction of the size of each player's payoffs from each state.
        max_steps: The most steps for each start.

    Raises:
        ConvergenceError: If no start reaches an equilibrium.
    """
    starts, max_steps = _checks.whole("solver.starts", starts), _checks.whole("solver.max_steps", max_steps)
    generator = np.random.default_rng(_checks.whole("seed", seed, least=0))
    tolerance = _checks.number("solver.tolerance", tolerance, "(0, 1e-3]")
    table, offsets = without_offsets(as_table(game))
    found = _equilibria(table, Certifier(table, tolerance), generator, starts, max_steps)
    lift = offsets * game.effective_horizon
    return Equilibria(replace(each, values=each.values + lift)._labelled_by(game) for each in found)


def _equilibria(
    table: TabularGame, certifier: Certifier, generator: np.random.Generator, starts: int, max_steps: int
) -> list[Equilibrium]:
    bimatrix = Bimatrix.of(table) if is_too_wide_to_trace(table) else None
    if bimatrix and (pivoted := _pivoted(table, bimatrix, certifier, generator, starts, max_steps)):
        return pivoted
    if direct := _settled(map(certifier.certify, islice(_direct_profiles(table), min(max_steps, _MOST_SHAPLEY_STEPS)))):
        return [direct]

    search = _Search(table, certifier, generator, max_steps)
    found = list[Equilibrium]()
    for start in range(starts):
        # The first paths start near uniform play, and later ones near the corners, to reach other equilibria.
        _keep_new(found, search.forward(spread=0.3 if start == 0 else 2.0))
        if start and found:
            _keep_new(found, search.backward(found[start % len(found)]))
    if not found:
        raise certifier.failure
    return found


def _pivoted(
    table: TabularGame,
    bimatrix: Bimatrix,
    certifier: Certifier,
    generator: np.random.Generator,
    starts: int,
    max_steps: int,
) -> list[Equilibrium]:
    """What pivoting finds. If that is nothing, the other methods are left to try."""
    competitive = is_strictly_competitive(table)
    found = list[Equilibrium]()
    for start in range(1 if competitive else starts):
        profiles = bimatrix.profiles(start % sum(map(len, bimatrix.losses)), generator, _PIVOTS_A_STEP * max_steps)
        if start == 0:
            profiles = chain(bimatrix.pure_profile(generator), profiles)
        tried = (torch.from_numpy(each).to(table.legal.device) for each in profiles)
        _keep_new(found, next(filter(None, map(certifier.certify, tried)), None))
        if not found:
            break
    # Where opposed players have several equilibria, Shapley's iteration chooses, as it does in smaller games.
    return [] if competitive and found and not bimatrix.is_isolated(found[0].profile.cpu().numpy()) else found


def _direct_profiles(game: TabularGame) -> Iterator[Tensor]:
    if game.num_players == 1:
        actions = best_responses(game.induced_mdps(game.uniform_profile())).actions
        yield torch.nn.functional.one_hot(actions, game.legal.shape[-1]).double()
    elif backward_induction.is_needed(game) and (pure := backward_induction.backward_induction(game)) is not None:
        yield pure
    elif is_strictly_competitive(game):
        yield from shapley_profiles(game)


def _settled(attempts: Iterator[Equilibrium | None]) -> Equilibrium | None:
    """The first equilibrium, or a later one while the gap keeps falling: values are up to H times less exact."""
    best = None
    for attempt in attempts:
        if best and not (attempt and attempt.gap < 0.5 * best.gap):
            break
        best = attempt
    return best


def _keep_new(found: list[Equilibrium], candidate: Equilibrium | None) -> None:
    if candidate and all((candidate.profile - old.profile).abs().max() > _SAME_PROFILE for old in found):
        found.append(candidate)


class _Search:
    """Follows paths of one game, each with weights of its own."""

    def __init__(self, game: TabularGame, certifier: Certifier, generator: np.random.Generator, max_steps: int) -> None:
        self._game = game
        self._certifier = certifier
        self._generator = generator
        self._max_steps = max_steps
        self._stages = Stages(game)
        # A path that has jumped onto a closed loop never ends, so a long one gives way to a fresh one.
        self._patience = 300 + 10 * game.num_states * game.num_players

    def forward(self, spread: float) -> Equilibrium | None:
        """The end of a path from the origin. Lost paths are replaced while steps remain."""
        remaining, patience = self._max_steps, self._patience
        while remaining > 0:
            weights = self._weights(spread)
            point = homotopy.origin(self._stages, weights)
            found, steps = self._walk(weights, point, 1.0, min(patience, remaining), point.depth - 3 if point else 0)
            if found:
                return found
            remaining = remaining - max(steps, 100)
            patience = max(patience, 2 * steps)
        self._certify(weights)
        return None

    def backward(self, known: Equilibrium) -> Equilibrium | None:
        """The other end of the branch that ends at a known equilibrium, unless that is the origin.

        Paths from the origin reach only equilibria of index +1. These branches reach the others, such as the mixed
        equilibrium of a coordination game.
        """
        weights = self._weights(2.0)
        profile = known.profile.flatten(1).cpu().numpy()
        point = homotopy.beside(self._stages, weights, profile)
        origin = homotopy.origin(self._stages, weights)
        return self._walk(weights, point, -1.0, min(self._patience, self._max_steps), origin.depth if origin else 0)[0]

    def _walk(
        self, weights: np.ndarray, point: homotopy.Point | None, heading: float, most: int, shallowest: float
    ) -> tuple[Equilibrium | None, int]:
        """The equilibrium at the end of a branch, if it is reached, and the steps taken."""
        if point is None:
            return None, 0
        tried = _FIRST_FINISH - _BETWEEN_FINISHES
        steps = 0
        last = point
        orientation = heading * point.index
        for steps, last in enumerate(islice(homotopy.follow(self._stages, weights, point, heading), most), 1):
            if last.depth < shallowest:
                return None, steps
            if last.index == orientation and last.depth >= tried + _BETWEEN_FINISHES:
                tried = last.depth
                if found := self._finish(last):
                    return found, steps
        return (self._certify(last.profile) if last.index == orientation else None), steps

    def _finish(self, point: homotopy.Point) -> Equilibrium | None:
        # An unused action fades like μ, a drift of -1. One that is tied but unused fades more slowly, often like √μ.
        supports = [point.drift > -0.6, point.drift > -0.15]
        for support in supports[: 1 if (supports[0] == supports[1]).all() else 2]:
            profile = homotopy.finish(self._stages, point.profile, support)
            if profile is not None and (found := self._certify(profile)):
                return found
        return self._certify(point.profile) if point.depth > homotopy.RESOLVED_DEPTH else None

    def _certify(self, profile: np.ndarray) -> Equilibrium | None:
        return self._certifier.certify(
            torch.from_numpy(profile.reshape(self._stages.shape)).to(self._game.legal.device)
        )

    def _weights(self, spread: float) -> np.ndarray:
        """Random weights. Equal ones would make the path fork in a symmetric game."""
        legal = self._stages.legal
        return self._stages.normalized(legal * np.exp(spread * self._generator.standard_normal(legal.shape)))
