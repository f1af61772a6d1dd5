"""Where a run leaves the conditions of the paper's theorems. It goes on, with a warning."""

import warnings

from marl_torch.actors import Actor, TabularActor
from marl_torch.critics import Critic, TabularCritic
from marl_torch.errors import TheoryWarning
from marl_torch.games import Game, Simulator
from marl_torch.games.communication import neglected_states


def warn(message: str) -> None:
    warnings.warn(message, TheoryWarning, stacklevel=4)


def within_unit_range(game: Game) -> bool:
    """Whether all payoffs lie in [0, 1]."""
    return bool(game.payoff_range.min() >= 0 and game.payoff_range.max() <= 1)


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


def check_timescales(actor: Actor, critic: Critic, horizon: float) -> None:
    """Algorithm 1 asks for 1/2 < b < c < 1, α0 and η0 in (0, 1], and start values in [0, H]."""
    broken, b = [], 0.5
    if isinstance(critic, TabularCritic):
        b = critic.decay
        if not 0.5 < b < 1:
            broken.append(f"critic.decay is {b:g}, not in (1/2, 1)")
        sizes = {"q_step_size": critic.q_step_size, "v_step_size": critic.v_step_size}
        broken += [f"critic.{name} is {size:g}, above 1" for name, size in sizes.items() if size > 1]
        if not isinstance(critic.init, str) and not 0 <= critic.init <= 1:
            broken.append(f"critic.init is {critic.init:g}, which starts the values outside [0, {horizon:g}]")
    if isinstance(actor, TabularActor):
        outside = actor.decays[(actor.decays <= b) | (actor.decays >= 1)]
        broken += [f"actor.decay is {c:g}, not between critic.decay ({b:g}) and 1" for c in outside[:1].tolist()]
    if broken:
        warn(f"The step sizes are outside the theorem's conditions: {'; '.join(broken)}.")
