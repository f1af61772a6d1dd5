"""What actors, critics and learners all promise. A broken promise raises an `AssertionError` that names it."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn

from marl_torch.contracts import scripts
from marl_torch.contracts.scripts import Script
from marl_torch.critics import Estimates
from marl_torch.errors import InputError
from marl_torch.games import Setting
from marl_torch.learners.profiles import are_distributions

_ROUNDING = 1e-8
SAME_WHEN_READ = "Being read changed what was learned, so metrics would change the run."


@dataclass(frozen=True)
class Subject:
    """The kind of module that is being checked.

    Attributes:
        make: Builds one.
        update: Lets it learn from one round.
        read: All that it shows of what it has learned, [replica, state, player, column].
        validate: Reads it in every way, and raises if what it shows has the wrong form.
    """

    make: Callable[[], Any]
    update: Callable[[Any, Any], object]
    read: Callable[[Any, Setting], Tensor]
    validate: Callable[[Any, Setting], None]
    setting: Setting

    def trained(self, script: Script, module: Any = None, watched: bool = False) -> Any:
        """A new module, or the given one, after the script. If it is `watched`, it is read before each round."""
        if module is None:
            module = self.make()
            module.reset(self.setting)
        for played in script:
            if watched:
                self.validate(module, self.setting)
            self.update(module, scripts.copied(played))
        return module

    def after(self, script: Script, module: Any = None, watched: bool = False) -> Tensor:
        """What `trained` then shows, which must have the right form."""
        module = self.trained(script, module, watched)
        self.validate(module, self.setting)
        return self.read(module, self.setting)


def check_shared_promises(subject: Subject, script: Script) -> None:
    setting = subject.setting
    subject.after([])
    learned = subject.after(script)
    require(subject.after(script).equal(learned), "Two runs from one seed differ. Draw only from setting.seeds.")
    require(subject.after(script, watched=True).equal(learned), SAME_WHEN_READ)

    for replica in (0, setting.replicas - 1):
        alone = replace(subject, setting=replace(setting, seeds=(setting.seeds[replica],)))
        own = [scripts.of_one_replica(played, replica) for played in script]
        require(close(alone.after(own)[0], learned[replica]), "A replica learns differently alone than beside others.")

    players = len(setting.action_counts)
    for player in [] if setting.model else sorted({0, players // 2, players - 1}):  # An exact critic sees all.
        varied = [scripts.with_other_secrets(played, player, setting.legal) for played in script]
        other = subject.read(subject.trained(varied), setting)  # The others' columns may now hold anything.
        require(
            close(other[:, :, player], learned[:, :, player]),
            "What a player learns depends on another player's payoffs, gains or policy, which she cannot see. "
            "In episodes she cannot see the others' actions either.",
        )

    half = len(script) // 2
    resumed = subject.trained([])
    resumed.load_state_dict(_saved_and_loaded(subject.trained(script[:half])))
    require(
        subject.after(script[half:], resumed).equal(learned),
        "A resumed run differs. Keep all learning state in buffers, parameters or get_extra_state.",
    )


def _saved_and_loaded(module: nn.Module) -> Any:
    stream = io.BytesIO()
    try:
        torch.save(module.state_dict(), stream)
        return torch.load(io.BytesIO(stream.getvalue()), weights_only=True)
    except (pickle.PickleError, AttributeError, TypeError):
        raise AssertionError("state_dict() must hold only tensors and plain data, to load with weights_only.") from None


def validate_profile(module: Any, setting: Setting) -> None:
    """An actor's or a learner's target policy, as `profile` and `forward` give it."""
    profile = require_array("profile()", module.profile(), setting.replicas, *setting.legal.shape)
    require_policies("profile()", profile, setting.legal)
    replicas = setting.replica_index()
    states = replicas % len(setting.legal)
    policy = require_array("forward()", module(states), setting.replicas, *setting.legal.shape[1:])
    require(close(policy, profile[replicas, states]), "forward() must agree with profile().")


def validate_estimates(module: Any, setting: Setting) -> Estimates:
    """A critic's or a learner's values at every state."""
    estimates: Estimates = module.estimates(setting.every_state())
    shape = (setting.replicas, *setting.legal.shape[:2])
    require_array("estimates().q", estimates.q, *shape, setting.num_cells)
    require_array("estimates().v", estimates.v, *shape)
    return estimates


def read_estimates(module: Any, setting: Setting) -> Tensor:
    estimates = module.estimates(setting.every_state())
    return torch.cat([estimates.q, estimates.v.unsqueeze(-1)], -1)


def built_once(make: Callable[[], Any], *kinds: type) -> Any:
    if isinstance(make, nn.Module) or not callable(make):
        raise InputError("The check builds several learners. Give it the class, or a function that builds one.")
    sample = make()
    require(isinstance(sample, kinds), f"{type(sample).__name__} must be a subclass of {kinds[0].__name__}.")
    return sample


def require_array(name: str, given: Any, *shape: int) -> Tensor:
    found = f"{given.dtype} {list(given.shape)}" if isinstance(given, Tensor) else type(given).__name__
    require(found == f"torch.float64 {list(shape)}", f"{name} must be torch.float64 {list(shape)}, not {found}.")
    require(given.isfinite().all(), f"{name} must be finite.")
    return torch.as_tensor(given)


def require_policies(name: str, policies: Tensor, legal: Tensor) -> None:
    require(are_distributions(policies, legal).all(), f"{name} must give distributions, with 0 at illegal actions.")


def close(first: Tensor, second: Tensor) -> bool:
    return torch.allclose(first, second, rtol=0, atol=_ROUNDING)


def require(holds: object, promise: str) -> None:
    if not holds:
        raise AssertionError(promise)
