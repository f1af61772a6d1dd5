"""How far a learner's behavior moves at the states that it does not play, as it does when ε falls with time."""

import math

import torch
from torch import Tensor

from marl_torch.learners import Learner, QLearner, Reinforce
from marl_torch.learners.lineup import Lineup

_STEPS_AT_ONCE = 2**16


def wrote_own(learner: Learner, method: str) -> bool:
    """Whether this method, of the learner or of one within it, is a user's."""
    parts = [part for part in learner.modules() if isinstance(part, Learner)]
    return any(not getattr(getattr(part, method), "__module__", "").startswith("marl_torch.") for part in parts)


def exploration_range(learner: Learner, since: Tensor, steps: Tensor, episodes: Tensor) -> tuple[Tensor, Tensor]:
    """The least and the largest `_level` from the steps `since` to `steps`, each [replica, player or 1].

    Our own schedules are monotone, so that the level now is all that is new of them.
    """
    least = largest = _level(learner, steps.unsqueeze(1), episodes.unsqueeze(1))[:, 0]
    if wrote_own(learner, "epsilon_at"):
        for later in torch.arange(int((steps - since).max()) + 1, device=steps.device).split(_STEPS_AT_ONCE):
            levels = _level(learner, (since.unsqueeze(1) + later).minimum(steps.unsqueeze(1)), episodes.unsqueeze(1))
            least = least.minimum(levels.amin(1))
            largest = largest.maximum(levels.amax(1))
    return least, largest


def _level(learner: Learner, steps: Tensor, episodes: Tensor) -> Tensor:
    """A number whose change bounds the total variation by which the clocks alone move a player's behavior.

    The clocks are [replica, any], and the result is [replica, any, player or 1].
    """
    if isinstance(learner, Lineup):
        return learner._merged([_level(member, steps, episodes) for member in learner.members], trailing_axes=0)
    none = torch.zeros_like(steps).unsqueeze(-1)
    if isinstance(learner, Reinforce):
        return none + learner._exploration(episodes).unsqueeze(-1)
    if (epsilon := learner.epsilon_at(steps)) is not None:
        return none + epsilon
    if isinstance(learner, QLearner):
        # A softmax moves by at most its entropy for each unit by which the temperature's logarithm falls.
        rates = learner._each(learner._temperature_rate)
        return math.log(learner._setting.legal.shape[-1]) * rates * steps.unsqueeze(-1)
    return none
