"""How much work `metrics=tracked` does for its tolerance. Costs are counted and never timed, so a run repeats."""

import math
from dataclasses import dataclass

from marl_torch.games import Game

TOLERANCE = 0.01
# At the default tolerance and a horizon of 10, exact steps are worth their cost up to this many states.
_EXACT_STATES = 720
_MOST_EXACT_STATES = 1500
# To judge a stretch costs about as much as this many steps, and two more for each edge of the game.
_STEPS_TO_JUDGE = 8000
# Each of the first stretches is a quarter of the run so far. In a game of more edges than this, it is half.
_FEW_EDGES = 100_000


@dataclass(frozen=True)
class Effort:
    """The lengths of stretches, in rounds, and whether they may be exact.

    Attributes:
        tolerance: The share of AMCR that its bound should stay below.
        episodic: Whether a round is an episode.
    """

    game: Game
    tolerance: float
    episodic: bool

    @property
    def stages_a_round(self) -> float:
        return self.game.effective_horizon if self.episodic else 1.0

    @property
    def _strictness(self) -> float:
        """A tolerance below the default buys as many times more work."""
        return max(1.0, TOLERANCE / self.tolerance)

    def affords_exact(self, one_state_a_round: bool) -> bool:
        """Whether exact steps cost a sane amount. A patient game, whose brackets are wide, gets more for them."""
        game = self.game
        states = game.num_states
        cost = states**2 if one_state_a_round else 2 * (states**3 + game.model_size) / self.stages_a_round
        budget = _EXACT_STATES**2 * max(1.0, game.effective_horizon / 10) * self._strictness
        return cost <= budget and states <= _MOST_EXACT_STATES

    def shortest(self) -> int:
        """The shortest stretch whose judging does not outweigh its play."""
        stages = (_STEPS_TO_JUDGE + 2 * len(self.game.sources)) / self._strictness
        return _power_of_two(1.5 * stages / self.stages_a_round)

    def longest(self, rounds: int) -> int:
        """After so many rounds. Policies move fastest at first, so a young run gets shorter ones than `shortest`."""
        parts = (4 if len(self.game.sources) <= _FEW_EDGES else 2) * self._strictness
        first = max(32, self.game.num_states / self._strictness) / self.stages_a_round
        return max(min(self.shortest(), _power_of_two(max(first, rounds / parts))), _power_of_two(rounds / 16))

    def next_length(self, length: int, spent: float, regret: float, rounds: int) -> int:
        """After a stretch of this length that added `spent` a round to the bound. `regret` is T times AMCR."""
        allowance = self._allowance(regret) / max(rounds, 1)
        length = length // 2 if spent > allowance else 2 * length if 4 * spent < allowance else length
        return min(max(length, self.shortest()), self.longest(rounds))

    def can_risk(self, length: int, spent: float | None, bound: float, regret: float, rounds: int) -> bool:
        """Whether the tolerance leaves room for a stretch that is not exact.

        That must hold if it costs twice what the last one did, and nearly so if one state's payoffs change wholly.
        """
        game = self.game
        horizon = game.effective_horizon
        likely = horizon / 6 * regret / max(rounds, 1) if spent is None else spent
        surprise = float(game.payoff_range.diff(dim=0).sum()) * horizon / game.num_states * self.stages_a_round
        is_worth_it = length >= self.shortest()
        return is_worth_it and bound + length * max(2 * likely, surprise / 10) <= self._allowance(regret)

    def exact_length(self, rounds: int) -> int:
        """Long enough to pay for the solve with which it begins."""
        return max(self.shortest(), _power_of_two(rounds / 8))

    def _allowance(self, regret: float) -> float:
        """Half is held back, as the regret may fall later."""
        return self.tolerance * regret / 2


def _power_of_two(most: float) -> int:
    """Stretches of such lengths end together in all replicas, which saves stops."""
    return 1 << int(math.log2(max(most, 1.0)))
