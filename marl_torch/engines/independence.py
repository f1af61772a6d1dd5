"""Whether copies of a simulator can be played side by side. Those that share state would disturb each other."""

import random
import warnings
from collections.abc import Callable
from contextlib import closing

import numpy as np
import torch

from marl_torch._randomness import global_generators_kept
from marl_torch.engines.copies import Copy
from marl_torch.errors import InputError
from marl_torch.games import Simulator

# A trial lasts for the first number of steps, and then until an episode has finished, up to the second.
_TRIAL_STEPS = (30, 200)
_NEIGHBORS_EPISODE = 7
_OWN_STATE = "Keep all of its state in the object, with a random generator of its own that reset(seed=...) seeds."


def require_independent(game: Simulator, replicas: int) -> None:
    """Refuse replicas that are seen to disturb each other."""
    if replicas > 1:
        _are_independent(game, replicas)


def usable_copies(game: Simulator, replicas: int) -> int:
    """The most copies that each replica may play in: one, unless a trial shows that they leave each other alone."""
    if not game.observation_size or game.max_copies == 1:  # A numbered state's policy is read from a table.
        require_independent(game, replicas)
        return 1
    if _are_independent(game, replicas):
        return game.max_copies
    warnings.warn(
        "This environment does not repeat an episode from its seed and actions while another copy of it is played. "
        f"So each replica gets only one copy, which is slower, and a resume may be refused. {_OWN_STATE}",
        stacklevel=2,
    )
    return 1


def _are_independent(game: Simulator, replicas: int) -> bool:
    own, neighbor = (Copy(game.open_session, game.num_players) for _ in range(2))
    with global_generators_kept(), closing(own), closing(neighbor):
        if _is_disturbed(game, own, neighbor, lambda: None) is False:
            return True
        if replicas > 1 and _is_disturbed(game, own, neighbor, _seed_global_generators):
            raise InputError(
                f"Copies of this environment share state, so replicas would disturb each other. {_OWN_STATE} "
                "Or use replicas=1."
            )
    return False


def _is_disturbed(game: Simulator, own: Copy, neighbor: Copy, before_each_call: Callable[[], None]) -> bool | None:
    """Whether a neighbor changes what a copy shows; None if that differs from one time to the next even without."""
    alone = _trial(game, own, None, before_each_call)
    try:
        if _trial(game, own, neighbor, before_each_call) == alone:
            return False
    except Exception:  # One copy may finish the other's episode, and the next step then fails in any way.
        pass
    return True if _trial(game, own, None, before_each_call) == alone else None


def _trial(game: Simulator, own: Copy, neighbor: Copy | None, before_each_call: Callable[[], None]) -> list[object]:
    """All that a copy shows under random play, while any neighbor plays other episodes in between."""
    least, most = _TRIAL_STEPS
    actions = np.random.default_rng(0).integers(game.action_counts, size=(most, 2, game.num_players)).tolist()
    shown: list[object] = []
    over = neighbor_over = True
    has_finished = False
    for step, (own_actions, neighbors_actions) in enumerate(actions):
        if over:
            before_each_call()
            own.begin(step)
            shown.append(np.asarray(own.view).tobytes())
        if neighbor is not None:
            if neighbor_over or step % _NEIGHBORS_EPISODE == 0:
                neighbor.begin(most + step)
            neighbor_over = any(neighbor.step(neighbors_actions)[1:])
        before_each_call()
        payoffs, *stops = own.step(own_actions)
        shown.append((payoffs, stops, np.asarray(own.view).tobytes()))
        over = any(stops)
        has_finished |= over
        if has_finished and step >= least:
            break
    return shown


def _seed_global_generators() -> None:
    """Copies that share only these still play by the right law."""
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    torch.default_generator.manual_seed(0)
