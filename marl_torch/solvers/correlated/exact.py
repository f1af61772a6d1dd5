"""An exact MBCCE of any tabular game, from one small linear program for each state. The manual has the proof."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from torch import Tensor

from marl_torch._memory import require_memory
from marl_torch.errors import RunError
from marl_torch.games import Game, TabularGame
from marl_torch.metrics import Mixture, mixture
from marl_torch.metrics.mixtures import from_sums, judged_violations
from marl_torch.metrics.tolerances import Tolerances, values_and_sizes, without_offsets
from marl_torch.solvers.correlated.candidates import assess, chosen_weights, state_shares, welfare_sign
from marl_torch.solvers.joint_actions import as_table, base_profile, pure_at
from marl_torch.solvers.linear_programs import Obedience


def mbcce(
    game: Game,
    *,
    base: ArrayLike | Tensor | None = None,
    state_weights: ArrayLike | Tensor | None = None,
    welfare: str | None = None,
) -> Mixture:
    """An MBCCE whose profiles, given a state, play one pure joint action there and `base` elsewhere.

    Args:
        game: A table, or a game small enough to give one. The result's law is the table's.
        base: [state, player, action]; uniform play if None. Every base gives an MBCCE.
        state_weights: The state marginal d, [state]; uniform if None.
        welfare: `best` or `worst` picks, among these MBCCE, by the mean total stage payoff at each state.

    Raises:
        RunError: If huge payoffs leave a violation above the tolerance at some state.
    """
    sign = welfare_sign(welfare)
    shares = state_shares(game, state_weights)
    table = without_offsets(as_table(game))[0]
    elsewhere = base_profile(table, base)
    states = table.num_states
    slots = table.legal[0].numel()
    what = f"An exact MBCCE of {states:,} states"
    fix = "It lists whole profiles for each state; use a smaller game."
    require_memory(8 * states * (states * (slots + 4) + 5 * slots * table.law_size), what, fix)
    departures, excesses, base_values = _returns(table, elsewhere)
    tolerances = Tolerances.of(table)
    playable = table.playable.flatten(1).cpu().numpy()
    program = Obedience(_switching_gains(table, departures, excesses), playable, tolerances.typical.cpu().numpy())
    chances = chosen_weights(program, table.payoffs.sum(-1).flatten(1).cpu().numpy(), sign)
    masses = chances * shares[:, None]
    at, joints = np.nonzero(masses)
    require_memory(8 * len(at) * (states * (slots + 1) + 3 * excesses[0].size), what, fix)
    weights = np.zeros((states, len(at)))
    weights[at, np.arange(len(at))] = masses[at, joints]
    own = excesses[at, :, joints][..., None]
    joint_values = base_values[at, :, None] + own + departures[at, None] * (excesses[at] - own)
    gains = np.einsum("siaj,sj->sia", program.gains, masses)
    sums = (torch.from_numpy(array).to(elsewhere.device) for array in (weights, masses, gains, joint_values))
    law = table.law(elsewhere)
    sizes = values_and_sizes(table, law, table.induced_by_law(law))[1]
    found = replace(from_sums(table, pure_at(table, elsewhere, at, joints), *sums), _sizes=sizes)
    if tolerances.exceeded_by(sizes) or judged_violations(table, found)[1].any():
        return _checked_directly(table, elsewhere, masses, sign)
    return found._labelled_by(table)


def _checked_directly(game: TabularGame, base: Tensor, masses: np.ndarray, sign: float) -> Mixture:
    """Judge masses [state, joint action] by each profile's own values, and solve again the states that fail.

    The closed form works from the base's values, and so loses small gains where those are huge.
    """

    def judged() -> Mixture:
        at, joints = np.nonzero(masses)
        weights = (np.arange(game.num_states)[:, None] == at) * masses[at, joints]
        return mixture(game, pure_at(game, base, at, joints), weights)

    found, masses = judged(), masses.copy()
    if failing := judged_violations(game, found)[1].any(-1).nonzero().flatten().tolist():
        for state in failing:
            joints = np.flatnonzero(game.playable[state].cpu().numpy())
            program, payoffs, _ = assess(game, pure_at(game, base, np.full(len(joints), state), joints), [state])
            masses[state, joints] = masses[state].sum() * chosen_weights(program, payoffs.sum(1), sign)[0]
        found = judged()
    if judged_violations(game, found)[1].any():
        raise not_converged(found)
    return found


def not_converged(found: Mixture) -> RunError:
    """The error for an answer that is no MBCCE."""
    return RunError(
        f"The MBCCE solver did not converge: its best violation is {found.violation:.3g}. If huge penalties "
        "stand for forbidden actions, mark those actions illegal instead, or try solver.base=mpe."
    )


def _returns(game: TabularGame, base: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What one joint action at one state, with `base` elsewhere, leads to. One inverse serves every state.

    Returns:
        w, one less the expected discount factor at the next return, [state, joint action]; how far the value v at the
        state exceeds the base's, [state, player, joint action]; and the base's values, [state, player].
    """
    states, joints = game.num_states, game.law_size
    law = game.law(base).cpu().numpy()
    moves = game.discount * game.transition_matrix()
    payoffs = game.payoffs.cpu().numpy().reshape(states, joints, -1)
    mixing = sparse.csr_array((law.ravel(), np.arange(law.size), np.arange(states + 1) * joints))
    visits = linalg.inv(np.eye(states) - (mixing @ moves).toarray(), overwrite_a=True)
    values = visits @ np.einsum("sj,sji->si", law, payoffs)
    entries = moves.tocoo()
    # visits[t, s] / visits[s, s] is the expected discount factor on first reaching s from t.
    returning = np.bincount(entries.row, entries.data * visits[entries.col, entries.row // joints], law.size)
    departures = 1 - returning.reshape(law.shape) / visits.diagonal()[:, None]
    gains = payoffs + (moves @ values).reshape(payoffs.shape) - values[:, None]
    return departures, gains.transpose(0, 2, 1) / departures[:, None], values


def _switching_gains(game: TabularGame, departures: np.ndarray, excesses: np.ndarray) -> np.ndarray:
    """w(a') · (v_i(a') - v_i(a)) for a' = (b, a_-i), [state, player, action b, joint action a]."""
    shape = (game.num_states, *game.action_counts)
    gains = np.zeros((*game.legal.shape, game.law_size))
    for player, count in enumerate(game.action_counts):
        worth = excesses[:, player].reshape(shape)
        for action in range(count):
            departure, switched = (table.take([action], player + 1) for table in (departures.reshape(shape), worth))
            gains[:, player, action] = (departure * (switched - worth)).reshape(game.num_states, -1)
    return np.asarray(gains * game.legal.cpu().numpy()[..., None])
