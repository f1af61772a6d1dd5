"""The two public functions: from a `ParallelEnv` to a simulator, and from a game to a `ParallelEnv`."""

import copy
import pkgutil
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from marl_torch import _checks
from marl_torch.errors import InputError, import_extra
from marl_torch.games.adapters.pettingzoo.observations import viewer_for
from marl_torch.games.adapters.pettingzoo.sessions import PettingZooSession
from marl_torch.games.base import Game
from marl_torch.games.names import make_names
from marl_torch.games.simulator import Session, Simulator

if TYPE_CHECKING:
    from marl_torch.games.adapters.pettingzoo.environment import GameEnv

_TRIAL_STEPS = 1000
_HOW_TO_NAME = (
    "Give an ID in PettingZoo's registry, such as classic/rps-v2, a module with parallel_env, such as "
    "mpe2.simple_spread_v4, or a function that builds a ParallelEnv."
)


def to_pettingzoo(game: Game, *, max_cycles: int | None = 100, observe: str = "state") -> "GameEnv":
    """The game as a PettingZoo `ParallelEnv`. Needs the pettingzoo extra.

    Args:
        game: Any game with a model.
        max_cycles: The steps after which an episode is truncated; None for no limit.
        observe: "state" for the state's number, or "features" for its features (one-hot if the game has none).
    """
    import_extra("pettingzoo", "pettingzoo")
    from marl_torch.games.adapters.pettingzoo.environment import GameEnv

    return GameEnv(game, max_cycles, observe)


def from_pettingzoo(
    env: Any,
    discount: float = 0.9,
    *,
    view: str = "auto",
    max_states: int = 10_000,
    payoff_range: Sequence[float] | None = None,
    replace_masked: bool = False,
    **parameters: Any,
) -> Simulator:
    """A PettingZoo `ParallelEnv` with discrete actions, as a game with no model. Needs the pettingzoo extra.

    It first plays 1,000 random steps, to learn the payoffs' range and to refuse early what it cannot run.

    Args:
        env: A module that has `parallel_env`, a function that builds the environment, the name of either, an ID
            in PettingZoo's registry, or an environment to copy.
        discount: The paper's γ.
        view: "state" for `env.state()`, "observations", or "auto" for the state if it can be numbered. Discrete
            observations are numbered jointly. What is not numbered reaches each player's networks as a vector.
        max_states: The most states to number.
        payoff_range: The payoffs that learners see as 0 and 1. None takes each player's extremes in the random steps.
        replace_masked: Whether a masked action stands for the first one allowed. If not, a mask is refused.
        parameters: For the function that builds the environment.
    """
    _checks.choice("game.view", view, ("auto", "state", "observations"))
    replace_masked, build = _checks.flag("game.replace_masked", replace_masked), _builder(env, parameters)
    first = build()
    counts = _action_counts(first)
    viewer = viewer_for(first, view, _checks.whole("game.max_states", max_states, least=0))
    states = ["any"] if viewer.observation_size else None
    names = make_names(viewer.num_states, counts, states, first.possible_agents)
    session = PettingZooSession(first, viewer, replace_masked)
    try:
        extremes, ends = _try_out(session, counts)
    finally:
        session.close()
    if payoff_range is not None:
        extremes = np.array([[bound] * len(counts) for bound in _checked_range(payoff_range)])
    return Simulator(
        lambda: PettingZooSession(build(), viewer, replace_masked),
        names,
        discount,
        viewer.observation_size,
        extremes,
        ends,
    )


def _named(name: str) -> Any:
    pettingzoo = import_extra("pettingzoo", "pettingzoo")
    if name in getattr(pettingzoo, "parallel_registry", ()):
        return partial(pettingzoo.make, "parallel", name)
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f'game.env is "{name}", which cannot be found ({error}). {_HOW_TO_NAME}') from None


def _builder(env: Any, parameters: dict[str, Any]) -> Callable[[], Any]:
    pettingzoo = import_extra("pettingzoo", "pettingzoo")
    found, how = _named(env) if isinstance(env, str) else env, _HOW_TO_NAME
    source = getattr(found, "parallel_env", found)
    if parameters and not callable(source):
        raise InputError(f"game.env is {env!r}, which takes no parameters such as {next(iter(parameters))}. {how}")

    def build() -> Any:
        try:
            made = source(**parameters) if callable(source) else source
        except Exception as error:  # Environments refuse parameters, and report missing packages, in many ways.
            raise InputError(f"game.env cannot be built with the parameters {parameters}: {error!r}.") from error
        if not isinstance(made, pettingzoo.ParallelEnv):
            raise InputError(f"game.env gives a {type(made).__name__}, not a ParallelEnv of simultaneous moves. {how}")
        return made if callable(source) else copy.deepcopy(made)

    return build


def _action_counts(env: Any) -> list[int]:
    if not getattr(env, "possible_agents", None):
        raise InputError("The environment lists no possible_agents. A stochastic game needs a fixed set of players.")
    for agent in env.possible_agents:
        if not isinstance(env.action_space(agent), import_extra("gymnasium.spaces", "pettingzoo").Discrete):
            raise InputError(
                f'The actions of "{agent}" are a {env.action_space(agent)}, and the learners need a Discrete space. '
                "Use the environment's own switch, often continuous_actions=false, or wrap it with a list of actions."
            )
    return [int(env.action_space(agent).n) for agent in env.possible_agents]


def _try_out(session: Session, counts: Sequence[int]) -> tuple[np.ndarray, bool]:
    """The extreme payoffs of random play, [2, player], with the 0 of an end if one came, and whether one did."""
    payoffs, ends, over = [], False, True
    for step, actions in enumerate(np.random.default_rng(0).integers(counts, size=(_TRIAL_STEPS, len(counts)))):
        if over:
            session.reset(step)
        outcome = session.step(actions.tolist())
        payoffs.append(outcome.payoffs)
        ends, over = ends or outcome.ended, outcome.ended or outcome.timed_out
    paid = np.vstack([*payoffs, np.zeros((int(ends), len(counts)))])
    return np.stack([paid.min(0), paid.max(0)]), ends


def _checked_range(given: Sequence[float]) -> list[float]:
    bounds = [_checks.number("game.payoff_range", bound) for bound in np.ravel(np.array(given, dtype=object))]
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise InputError(f"game.payoff_range is {given!r}. Give the least and the most, such as [-1,1], or null.")
    return bounds
