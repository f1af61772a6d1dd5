"""A learner's parts serve one trainer at a time. A trainer that loses them to another goes on with a copy."""

from collections.abc import Callable
from weakref import WeakKeyDictionary, WeakMethod

from torch import nn

from marl_torch.actors import Actor, GradientActor
from marl_torch.critics import Critic
from marl_torch.learners import Learner

_OWNERS: WeakKeyDictionary[nn.Module, WeakMethod[Callable[[], None]]] = WeakKeyDictionary()


def claim(learner: Learner, give_up: Callable[[], None]) -> None:
    """Take a learner and its parts, before they are reset. `give_up` is called when another trainer takes one."""
    parts = [part for part in learner.modules() if isinstance(part, Learner | Actor | GradientActor | Critic)]
    earlier = {owner() for part in parts if (owner := _OWNERS.get(part))}
    for owner_gives_up in earlier - {None, give_up}:
        assert owner_gives_up is not None
        for part in [part for part, owner in _OWNERS.items() if owner() == owner_gives_up]:
            del _OWNERS[part]
        owner_gives_up()
    for part in parts:
        _OWNERS[part] = WeakMethod(give_up)
