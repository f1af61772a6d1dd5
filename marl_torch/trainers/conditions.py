"""Where a run leaves the conditions of the paper's theorems. It goes on, with a warning."""

import warnings

import torch

from marl_torch.errors import TheoryWarning
from marl_torch.games import Game, Simulator
from marl_torch.games.communication import neglected_states


def warn(message: str) -> None:
    warnings.warn(message, TheoryWarning, stacklevel=4)


def within_unit_range(game: Game) -> bool:
    """Whether all payoffs lie in [0, 1]."""
    return bool(game.payoff_range.min() >= 0 and game.payoff_range.max() <= 1)


def check_discount(game: Game) -> None:
    if game.discount in (0, 1):
        warn(f"The discount is {game.discount:g}, and the theorems are stated for discounts in (0, 1).")


def check_units(game: Game, normalize: bool) -> None:
    if not normalize and not within_unit_range(game):
        warn("The theorems need payoffs in [0, 1], and these are not. trainer.normalize=true rescales them.")


def check_communication(game: Game, restarts: bool) -> None:
    if not isinstance(game, Simulator) and (neglected := neglected_states(game, restarts)):
        fix = "Give them a chance in the start law." if restarts else "trainer.restart=0.01 restarts play now and then."
        warn(
            "This game does not communicate, so the theorem does not cover it: play may stop visiting the states "
            f"{game.names.some_states(neglected)}. {fix}"
        )


def check_start_law(game: Game) -> None:
    if unstarted := torch.nonzero(game.start == 0).flatten().tolist():
        warn(
            f"The start law gives no chance to the states {game.names.some_states(unstarted)}. "
            "The AMCR guarantee holds, but the MCCE guarantee needs a start law with full support."
        )
