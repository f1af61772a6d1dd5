"""The contract of actors and critics. A check raises an `AssertionError` that names the broken promise."""

import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from marl_torch.actors import Actor, GradientActor
from marl_torch.contracts import scripts
from marl_torch.contracts.scripts import ACTION_COUNTS, REPLICAS, STATES, STEPS, Script
from marl_torch.critics import Critic
from marl_torch.errors import InputError
from marl_torch.games import Setting

_ROUNDING = 1e-8


@torch.no_grad()
def check_actor(make: Callable[[], Actor | GradientActor]) -> None:
    """Check an actor on a small game of two players, under each protocol that it is written for.

    Args:
        make: Builds a new actor: the class itself, or `lambda: MyActor(...)`.
    """
    sample = _sample(make, (Actor, GradientActor))
    for kind, teach in ((Actor, scripts.teach_actor), (GradientActor, scripts.teach_gradient_actor)):
        if isinstance(sample, kind):
            drill = _Drill(make, teach, _read_actor, scripts.awkward_setting())
            script, uniform = scripts.random_script(drill.setting), drill.setting.uniform_profiles()
            _require(_close(drill.after(script[:0]), uniform), "After reset, play must be uniform over legal actions.")
            _check_shared_promises(drill, script)
            favored = drill.after(replace(script, gains=(torch.arange(3) == 0).double().expand_as(script.gains)))
            _require((favored - uniform)[..., 0].mean((0, 1)).min() > 0, "An action that always gains most must rise.")


@torch.no_grad()
def check_critic(make: Callable[[], Critic]) -> None:
    """Check a critic on a small game of two players.

    Args:
        make: Builds a new critic: the class itself, or `lambda: MyCritic(...)`.
    """
    _sample(make, (Critic,))
    drill = _Drill(make, scripts.teach_critic, _read_critic, scripts.awkward_setting())
    script = scripts.random_script(drill.setting)
    _check_shared_promises(drill, script)
    values = drill.after(script)
    richer = drill.after(replace(script, payoffs=script.payoffs + 1))
    _require((richer - values)[..., :-1].mean((0, 1, 3)).min() > 0, "Higher payoffs must raise Q.")
    elsewhere = drill.after(replace(script, next_states=(script.next_states + script.ended) % STATES))
    dearer_ends = replace(drill, setting=replace(drill.setting, end_values=drill.setting.end_values + 1))
    _require(
        _close(elsewhere, values) and not _close(dearer_ends.after(script), values),
        "Where a step has ended, what follows is worth setting.end_values, and next_states means nothing.",
    )


@dataclass(frozen=True)
class _Drill:
    """How to build, teach and read one kind of learner. `read` gives [replica, state, player, column]."""

    make: Callable[[], Any]
    teach: Callable[[Any, Script], None]
    read: Callable[[Any, Setting], Tensor]
    setting: Setting

    def taught(self, script: Script, learner: Any = None, watched: bool = False) -> Any:
        if learner is None:
            learner = self.make()
            learner.reset(self.setting)
        for step in range(len(script.states)):
            if watched:
                self.read(learner, self.setting)
            self.teach(learner, script[step])
        return learner

    def after(self, script: Script, learner: Any = None, watched: bool = False) -> Tensor:
        return self.read(self.taught(script, learner, watched), self.setting)


def _check_shared_promises(drill: _Drill, script: Script) -> None:
    drill.after(script[:0])
    learned = drill.after(script)
    _require(drill.after(script).equal(learned), "Two runs from one seed differ. Draw only from setting.seeds.")
    watched = drill.after(script, watched=True)
    _require(watched.equal(learned), "Being read changed what was learned, so metrics would change the run.")
    for replica in (0, REPLICAS - 1):
        own = slice(replica, replica + 1)
        alone = replace(drill, setting=replace(drill.setting, seeds=drill.setting.seeds[own])).after(script[:, own])
        _require(_close(alone, learned[own]), "A replica learns differently alone than beside others.")
    for player, other in ((0, 1), (1, 0)):
        changed = drill.after(scripts.with_other_feedback(script, other))
        _require(
            _close(changed[:, :, player], learned[:, :, player]),
            "What a player learns depends on another player's payoffs, gains or policy, which she cannot see.",
        )
    resumed = drill.taught(script[:0])
    resumed.load_state_dict(_saved_and_loaded(drill.taught(script[: STEPS // 2])))
    _require(
        drill.after(script[STEPS // 2 :], resumed).equal(learned),
        "A resumed run differs. Keep all learning state in buffers, parameters or get_extra_state.",
    )


def _saved_and_loaded(learner: Any) -> Any:
    stream = io.BytesIO()
    try:
        torch.save(learner.state_dict(), stream)
        return torch.load(io.BytesIO(stream.getvalue()), weights_only=True)
    except (pickle.PickleError, AttributeError, TypeError):
        raise AssertionError("state_dict() must hold only tensors and plain data, to load with weights_only.") from None


def _read_actor(actor: Actor | GradientActor, setting: Setting) -> Tensor:
    profile = _array("profile()", actor.profile(), setting.replicas, *setting.legal.shape)
    sums, illegal = profile.sum(-1), profile.masked_fill(setting.legal, 0.0)
    valid = (profile >= 0).all() and not illegal.any() and _close(sums, torch.ones_like(sums))
    _require(valid, "profile() must give distributions, with 0 at illegal actions.")
    states = setting.replica_index() % STATES
    policy = _array("forward()", actor(states), setting.replicas, *setting.legal.shape[1:])
    _require(_close(policy, profile[setting.replica_index(), states]), "forward() must agree with profile().")
    return profile.clone()


def _read_critic(critic: Critic, setting: Setting) -> Tensor:
    replicas, players = setting.replica_index(), len(ACTION_COUNTS)
    estimates = critic.estimates(torch.arange(STATES).expand(setting.replicas, -1))
    q = _array("estimates().q", estimates.q, setting.replicas, STATES, players, setting.num_cells)
    v = _array("estimates().v", estimates.v, setting.replicas, STATES, players)
    states, actions = replicas % STATES, torch.stack([replicas % 2, 2 * (replicas // 2 % 2)], -1)
    gains = _array("forward()", critic(states, actions), setting.replicas, *setting.legal.shape[1:])
    listed, legal = q[replicas, states].gather(-1, setting.cells(actions).squeeze(-1)), setting.legal[states]
    _require(_close(gains[legal], listed[legal]), "forward() must agree with estimates().q at setting.cells(actions).")
    return torch.cat([q, v.unsqueeze(-1)], -1)


def _sample(make: Callable[[], Any], kinds: tuple[type, ...]) -> Any:
    if isinstance(make, torch.nn.Module) or not callable(make):
        raise InputError("The check builds several learners. Give it the class, or a function that builds one.")
    sample = make()
    _require(isinstance(sample, kinds), f"{type(sample).__name__} must be a subclass of {kinds[0].__name__}.")
    return sample


def _array(name: str, given: Any, *shape: int) -> Tensor:
    found = f"{given.dtype} {list(given.shape)}" if isinstance(given, Tensor) else type(given).__name__
    _require(found == f"torch.float64 {list(shape)}", f"{name} must be torch.float64 {list(shape)}, not {found}.")
    _require(given.isfinite().all(), f"{name} must be finite.")
    return torch.as_tensor(given)


def _close(first: Tensor, second: Tensor) -> bool:
    return torch.allclose(first, second, rtol=0, atol=_ROUNDING)


def _require(holds: object, promise: str) -> None:
    if not holds:
        raise AssertionError(promise)
