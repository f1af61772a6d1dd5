"""The two public functions: from a `ParallelEnv` to a simulator, and from a game to a `ParallelEnv`."""

import copy
import pkgutil
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from marl_torch import _checks
from marl_torch.errors import InputError, import_extra
from marl_torch.games.adapters.pettingzoo.observations import Numbers, Vectors, Viewer, sources_for
from marl_torch.games.adapters.pettingzoo.sessions import (
    GIVE_THE_RANGE,
    PettingZooSession,
    RangeWatch,
    action_spaces,
    begin,
)
from marl_torch.games.base import Game
from marl_torch.games.names import make_names
from marl_torch.games.simulator import MAX_COPIES, Session, Simulator

if TYPE_CHECKING:
    from marl_torch.games.adapters.pettingzoo.environment import GameEnv

_TRIAL_STEPS = 1000
_SESSIONS = WeakValueDictionary[int, PettingZooSession]()  # By the id of their unwrapped environments.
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
    max_copies: int = MAX_COPIES,
    **parameters: Any,
) -> Simulator:
    """A PettingZoo `ParallelEnv` with discrete actions, as a game with no model. Needs the pettingzoo extra.

    It first plays 1,000 random steps, to learn the payoffs' range and to refuse early what it cannot run.

    Args:
        env: A module that has `parallel_env`, a function that builds the environment, the name of either, an ID
            in PettingZoo's registry, or an environment to copy.
        discount: The paper's γ.
        view: "state" for `env.state()`, "observations", or "auto" for the state if it can be numbered. Discrete
            observations are numbered jointly, or once if that gives too many and all agents see the same. What is not
            numbered reaches each player's networks as a vector.
        max_states: The most states to number.
        payoff_range: The payoffs that learners see as 0 and 1. None takes each player's extremes in the random steps.
        replace_masked: Whether a masked action stands for the first one allowed. If not, a mask is refused.
        max_copies: The most copies of the environment that a replica steps for one call of its networks.
        parameters: For the function that builds the environment.
    """
    _checks.choice("game.view", view, ("auto", "state", "observations"))
    replace_masked = _checks.flag("game.replace_masked", replace_masked)
    build = _builder(env, parameters)
    max_states = _checks.whole("game.max_states", max_states, least=0)
    max_copies = _checks.whole("game.max_copies", max_copies)
    bounds = None if payoff_range is None else _checked_range(payoff_range)
    with closing(build()) as first:
        begun = begin(first, 0)
        spaces = action_spaces(first)
        actions = dict(zip(first.possible_agents, spaces, strict=True))
        counts = [int(space.n) for space in spaces]
        numbered, observed = sources_for(first, view, max_states)
        viewer = Numbers(numbered) if numbered else Vectors(observed, len(counts))
        session = PettingZooSession(first, viewer, actions, replace_masked)
        trial = _try_out(session, session.start_at(*begun), counts)
    if not numbered and trial.is_shared and observed.shared_count <= max_states:
        viewer = Numbers(observed, shared=True)
    if bounds is None:
        _warn_of_constant_payoffs(list(actions), trial.extremes)
    extremes = trial.extremes if bounds is None else np.array([[bound] * len(counts) for bound in bounds])
    watch = RangeWatch(extremes) if bounds is None else None

    def simulator(viewer: Viewer) -> Simulator:
        names = make_names(viewer.num_states, counts, ["any"] if viewer.observation_size else None, list(actions))
        open_session = partial(_open_session, build, viewer, actions, replace_masked, watch)
        return Simulator(open_session, names, discount, viewer.observation_size, extremes, trial.ends, max_copies)

    game = simulator(viewer)
    if isinstance(viewer, Numbers) and not (numbered and numbered.is_plain):
        # A vector keeps the structure that a number hides. One of no fixed length leaves networks the numbers.
        with suppress(InputError):
            game.vector_form = simulator(Vectors(observed, len(counts)))
    return game


def _open_session(build: Callable[[], Any], *arguments: Any) -> Session:
    env = build()
    if _identity(env) in _SESSIONS:  # A function such as `lambda: env` gives every session the same object.
        env = _copied(env)
    _SESSIONS[_identity(env)] = session = PettingZooSession(env, *arguments)
    return session


def _identity(env: Any) -> int:
    return id(getattr(env, "unwrapped", env))


def _copied(env: Any) -> Any:
    try:
        return copy.deepcopy(env)
    except Exception as error:  # Files, sockets and native handles refuse in many ways.
        raise InputError(
            f"game.env gives one and the same environment each time, and it cannot be copied ({error!r}). "
            "Give a function that builds a new one."
        ) from error


def _named(name: str) -> Any:
    pettingzoo = import_extra("pettingzoo", "pettingzoo")
    if name in getattr(pettingzoo, "parallel_registry", ()):
        return partial(pettingzoo.make, "parallel", name)
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f'game.env is "{name}", which cannot be found ({error}). {_HOW_TO_NAME}') from None


def _builder(env: Any, parameters: dict[str, Any]) -> Callable[[], Any]:
    import_extra("pettingzoo", "pettingzoo")
    found = _named(env) if isinstance(env, str) else env
    how = _HOW_TO_NAME
    source = getattr(found, "parallel_env", found)
    if parameters and not callable(source):
        raise InputError(f"game.env is {env!r}, which takes no parameters such as {next(iter(parameters))}. {how}")
    return partial(_build, source, parameters)


def _build(source: Any, parameters: dict[str, Any]) -> Any:
    try:
        made = source(**parameters) if callable(source) else source
    except Exception as error:  # Environments refuse parameters, and report missing packages, in many ways.
        raise InputError(f"game.env cannot be built with the parameters {parameters}: {error!r}.") from error
    if not isinstance(made, import_extra("pettingzoo", "pettingzoo").ParallelEnv):
        raise InputError(
            f"game.env gives a {type(made).__name__}, not a ParallelEnv of simultaneous moves. {_HOW_TO_NAME}"
        )
    return made if callable(source) else _copied(made)


@dataclass(frozen=True)
class _Trial:
    """What random play showed.

    Attributes:
        extremes: The least and the greatest payoff, [2, player], with the 0 of an end if one came.
        ends: Whether one did.
        is_shared: Whether all players always saw the same.
    """

    extremes: np.ndarray
    ends: bool
    is_shared: bool


def _try_out(session: Session, first_view: np.ndarray, counts: Sequence[int]) -> _Trial:
    payoffs, ends, over = [], False, False
    is_shared = _is_shared(first_view)
    for step, actions in enumerate(np.random.default_rng(0).integers(counts, size=(_TRIAL_STEPS, len(counts)))):
        if over:
            is_shared &= _is_shared(session.reset(step))
        outcome = session.step(actions.tolist())
        payoffs.append(outcome.payoffs)
        is_shared &= _is_shared(outcome.view)
        ends = ends or outcome.ended
        over = outcome.ended or outcome.timed_out
    paid = np.vstack([*payoffs, np.zeros((int(ends), len(counts)))])
    return _Trial(np.stack([paid.min(0), paid.max(0)]), ends, is_shared)


def _is_shared(view: np.ndarray) -> bool:
    return not view.ndim or bool((view == view[0]).all())


def _warn_of_constant_payoffs(agents: Sequence[Any], extremes: np.ndarray) -> None:
    for player in np.flatnonzero(extremes[0] == extremes[1])[:1]:
        warnings.warn(
            f'In {_TRIAL_STEPS:,} random steps the reward of "{agents[player]}" was always {extremes[0, player]:g}, so '
            f"her payoff range is unknown, and her learner's steps are not scaled to it. {GIVE_THE_RANGE}",
            stacklevel=3,
        )


def _checked_range(given: Sequence[float]) -> list[float]:
    bounds = [_checks.number("game.payoff_range", bound) for bound in np.ravel(np.array(given, dtype=object))]
    if len(bounds) != 2 or bounds[0] >= bounds[1]:
        raise InputError(f"game.payoff_range is {given!r}. Give the least and the most, such as [-1,1], or null.")
    return bounds
