"""A player who does not learn."""

from numpy.typing import ArrayLike
from torch import Tensor

from marl_torch.games import Setting
from marl_torch.learners.base import Learner
from marl_torch.learners.feedback import Episode, Step
from marl_torch.learners.profiles import for_each_replica


class Fixed(Learner):
    """Plays her own part of a profile under either protocol, whatever the start policy, and never explores.

    Args:
        profile: [state, player, action], or one such for each replica.
    """

    statewise = True
    policy: Tensor

    def __init__(self, profile: Tensor | ArrayLike) -> None:
        super().__init__()
        self._given = profile

    def reset(self, setting: Setting) -> None:
        self.register_buffer("policy", for_each_replica("The fixed policy", self._given, setting).clone())

    def profile(self) -> Tensor:
        return self.policy

    def update(self, step: Step) -> None:
        pass

    def update_episode(self, episode: Episode) -> None:
        pass

    def start_from(self, profiles: Tensor) -> None:
        pass
