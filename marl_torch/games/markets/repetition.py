"""From one round of a market to the repeated game: who moves, what the state recalls, and how demand changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from marl_torch import _checks
from marl_torch.errors import InputError
from marl_torch.games.catalog.repeated import last_actions, next_histories, require_recall_memory, sure_transitions
from marl_torch.games.markets.game import Market, PricingGame, attach_market
from marl_torch.games.markets.stages import Stage
from marl_torch.games.tabular import require_table_memory
from marl_torch.games.validation import SUM_TOLERANCE, real_array


@dataclass(frozen=True)
class Repetition:
    """How a market is repeated, as checked by `repetition`.

    Attributes:
        firms: How many there are.
        actions: How many prices or quantities each has.
        memory: How many past rounds the state holds.
        in_turn: Whether one firm moves in each round.
        shocks: What each level of demand adds to the qualities, [shock].
        chances: Of the next level of demand, [shock, next shock].
    """

    firms: int
    actions: int
    memory: int
    in_turn: bool
    shocks: np.ndarray
    chances: np.ndarray

    @property
    def recalled_rounds(self) -> int:
        """Firms that move in turn need a round for each rival, to see all standing choices."""
        return self.firms + self.memory - 2 if self.in_turn else self.memory


@dataclass(frozen=True)
class _Histories:
    """What firms recall, apart from demand.

    Attributes:
        following: The next history, [history, joint action].
        legal: [history, firm, action].
        features: [history, feature].
        names: One for each history.
    """

    following: np.ndarray
    legal: np.ndarray
    features: np.ndarray
    names: list[str]


def repetition(
    players: int, actions: int, memory: int, moves: str, shocks: ArrayLike | None, shock_chances: ArrayLike | None
) -> Repetition:
    """Check the settings that all markets have, and that the game fits in memory."""
    firms = _checks.whole("game.players", players, 2)
    memory = _checks.whole("game.memory", memory, 0)
    in_turn = _checks.choice("game.moves", moves, ("simultaneous", "alternating")) == "alternating"
    if in_turn and not memory:
        raise InputError("Firms that move in turn must see their rivals' standing choices. Give game.memory=1 or more.")
    levels, chances = _demand_chain(shocks, shock_chances)
    if not in_turn:
        require_recall_memory(firms, actions, memory)
    # Past 64 digits the size is refused in any case, and the power would take long.
    histories = firms * actions ** min(firms + memory - 2, 64) if in_turn else actions ** (firms * memory)
    require_table_memory(len(levels) * histories, [actions] * min(firms, 64), len(levels), "This market")
    return Repetition(firms, actions, memory, in_turn, levels, chances)


def _demand_chain(shocks: ArrayLike | None, given: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    if shocks is None and given is not None:
        raise InputError("game.shock_chances needs game.shocks, such as 'game.shocks=[-0.1,0.1]'.")
    levels = real_array("game.shocks", [0.0] if shocks is None else shocks)
    count = levels.size
    if levels.ndim != 1 or not count or not np.isfinite(levels).all() or len(set(levels)) < count:
        raise InputError(f"game.shocks is {shocks!r}. Give a list of different numbers, such as [-0.1,0.1], or null.")
    chances = np.full(count, 1 / count) if given is None else real_array("game.shock_chances", given)
    is_shaped = chances.shape in ((count,), (count, count))
    if not is_shaped or not (chances >= 0).all() or (np.abs(chances.sum(-1) - 1) > SUM_TOLERANCE).any():
        raise InputError(
            f"game.shock_chances is {given!r}. Give {count} chances that sum to 1, or such a list for each shock."
        )
    return levels, np.broadcast_to(chances / chances.sum(-1, keepdims=True), (count, count))


def repeated_market(
    stages: Sequence[Stage], grids: np.ndarray, rules: Repetition, discount: float, choice: str
) -> PricingGame:
    """The game of a stage for each shock, on `grids` [firm, action]. Demand is the state's slowest digit."""
    labels = _labels(grids)
    histories = _turns(rules, labels) if rules.in_turn else _rounds(rules, labels)
    count = len(histories.names)
    demand = np.repeat(np.arange(len(stages)), count)
    market = _market(stages, grids, demand, choice, rules.recalled_rounds)
    profits = np.stack([stage.profits(joint_choices(grids)) for stage in stages])
    features = np.tile(histories.features, (len(stages), 1))
    names = [name or "stage" for name in histories.names]
    start = None
    if len(stages) > 1:
        features = np.column_stack([features, np.interp(rules.shocks, np.sort(rules.shocks)[[0, -1]], [-1, 1])[demand]])
        names = [f"{name} shock {shock!r}".strip() for shock in rules.shocks.tolist() for name in histories.names]
        start = rules.chances.mean(0)[demand] / count
    game = PricingGame(
        profits[demand] if len(stages) > 1 else np.broadcast_to(profits, (count, *profits.shape[1:])),
        _transitions(histories.following, rules.chances),
        discount,
        start=start,
        legal=np.tile(histories.legal, (len(stages), 1, 1)),
        features=features if features.size else None,
        state_names=names,
        player_names=[f"firm_{firm}" for firm in range(rules.firms)],
        action_names=labels.tolist(),
    )
    attach_market(game, market)
    return game


def joint_choices(grids: np.ndarray) -> np.ndarray:
    """The prices or quantities of each joint action, [action 1, ..., action N, firm]."""
    return np.stack(np.meshgrid(*grids, indexing="ij"), -1)


def _market(stages: Sequence[Stage], grids: np.ndarray, demand: np.ndarray, choice: str, memory: int) -> Market:
    nash_profits, monopoly_profits = np.stack([stage.benchmark_profits() for stage in stages], 1) + 0.0  # Not -0.
    if monopoly_profits.sum() - nash_profits.sum() <= 1e-14 * abs(nash_profits.sum()):
        raise InputError(
            "The firms earn as much in the equilibrium of one round as a monopoly would, so there is nothing to gain "
            "by collusion. Make demand stronger, or the firms closer rivals."
        )
    nash = np.stack([stage.nash for stage in stages])
    monopoly = np.stack([stage.monopoly for stage in stages])
    return Market(choice, memory, grids, demand, nash, nash_profits, monopoly, monopoly_profits)


def _labels(grids: np.ndarray) -> np.ndarray:
    digits = max(3, 1 - int(np.floor(np.log10(np.diff(grids).min()))))
    return np.array([[f"{level:.{digits}f}" for level in grid] for grid in grids])


def _rounds(rules: Repetition, labels: np.ndarray) -> _Histories:
    """All firms move at once, and recall the last joint actions."""
    recalled = last_actions(rules.firms, rules.actions, rules.memory)
    count = len(recalled)
    return _Histories(
        following=next_histories(rules.actions**rules.firms, rules.memory),
        legal=np.ones((count, rules.firms, rules.actions), dtype=bool),
        features=np.linspace(-1, 1, rules.actions)[recalled.reshape(count, -1)],
        names=[" then ".join(map("/".join, past)) for past in labels[np.arange(rules.firms), recalled].tolist()],
    )


def _turns(rules: Repetition, labels: np.ndarray) -> _Histories:
    """One firm moves, and the only legal action of each other is her last. They recall the mover and the last moves."""
    firms, actions = rules.firms, rules.actions
    length = rules.recalled_rounds
    size = actions**length
    movers, pasts = np.divmod(np.arange(firms * size), size)
    recalled = last_actions(1, actions, length)[pasts, :, 0]
    owners = (movers[:, None] + np.arange(-length, 0)) % firms
    rows = np.arange(len(movers))
    legal = np.zeros((len(movers), firms, actions), dtype=bool)
    legal[rows, movers] = True
    legal[rows[:, None], owners[:, 1 - firms :], recalled[:, 1 - firms :]] = True
    moved = np.indices((actions,) * firms).reshape(firms, -1)[movers]
    listed = zip(movers.tolist(), labels[owners, recalled].tolist(), strict=True)
    return _Histories(
        following=(movers[:, None] + 1) % firms * size + (pasts[:, None] * actions + moved) % size,
        legal=legal,
        features=np.column_stack([np.linspace(-1, 1, actions)[recalled], 2 * np.eye(firms)[movers] - 1]),
        names=[f"firm_{mover} after {' then '.join(past)}" for mover, past in listed],
    )


def _transitions(following: np.ndarray, chances: np.ndarray) -> sparse.csr_array:
    """Demand moves whatever the firms do, [row, next state]."""
    recall = sure_transitions(following)
    return recall if len(chances) == 1 else sparse.csr_array(sparse.kron(sparse.csr_array(chances), recall))
