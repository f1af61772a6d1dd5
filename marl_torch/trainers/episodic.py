"""Algorithm 2: projected REINFORCE under own-payoff feedback, and its form with reward-to-go and a baseline."""

import math
from dataclasses import replace
from functools import partial
from typing import Unpack

import torch
from torch import Tensor

from marl_torch import _checks
from marl_torch._schedules import PerPair, decayed, per_pair
from marl_torch.actors import GradientActor
from marl_torch.actors.episodic import DirectPolicy
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.metrics.reinforce import FEWEST_EPISODES, PowerLaw, reinforce_bound
from marl_torch.trainers import conditions, fused_learners
from marl_torch.trainers.base import Options, Trainer
from marl_torch.trainers.fused_engine import Kernel
from marl_torch.trainers.play import Stage, mix
from marl_torch.trainers.snapshots import Snapshot

_BASELINE_DECAY = 0.6


class EpisodicTrainer(Trainer):
    """Algorithm 2, by default on its theorem's schedules. `run` counts episodes, and e counts from 1.

    Args:
        game: What is played.
        actor: How policies are parameterized; None for the paper's table.
        epsilon: With `epsilon_decay`, ε_e = epsilon·(e + 1)^-epsilon_decay.
        epsilon_decay: See `epsilon`.
        step_size: With the next two, η_e = step_scale·step_size·(e + 1)^-step_decay. None is the theorem's
            √S / (A·H²). It may be a list with one for each player, or a list of those for each state.
        step_scale: See `step_size`.
        step_decay: See `step_size`.
        baseline: Our extension: weigh each score by the payoffs that follow it, less their running mean at the state.
        options: See `Trainer`.
    """

    unit = "episodes"
    _one_state_a_round = False
    baselines: Tensor

    def __init__(
        self,
        game: Game,
        actor: GradientActor | None = None,
        *,
        epsilon: float = 1.0,
        epsilon_decay: float = 1 / 3,
        step_size: PerPair[float] | None = None,
        step_scale: float = 1.0,
        step_decay: float = 2 / 3,
        baseline: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(game, **options)
        (states, players, actions), horizon = game.legal.shape, self._units.horizon
        self._stages_a_round = horizon
        self._epsilons = PowerLaw(
            _checks.number("trainer.epsilon", epsilon, "(0, 1]"),
            _checks.number("trainer.epsilon_decay", epsilon_decay, "[0, 10]"),
        )
        given = math.sqrt(states) / (actions * horizon**2) if step_size is None else step_size
        sizes = per_pair("trainer.step_size", given, game.legal.shape, partial(_checks.number, interval="(0, 1e50)"))
        sizes *= _checks.number("trainer.step_scale", step_scale, "(0, 1e50)")
        self._step_sizes = torch.tensor(sizes, device=self._device)
        self._step_decay = _checks.number("trainer.step_decay", step_decay, "[0, 10]")
        shape = (self.replicas, states * _checks.flag("trainer.baseline", baseline), players)
        self.register_buffer("baselines", self._step_sizes.new_zeros(shape))
        self.actor = DirectPolicy() if actor is None else actor
        if not isinstance(self.actor, GradientActor):
            raise InputError(
                f"Algorithm 2 takes its own gradient steps, so it cannot use the actor {type(actor).__name__}. "
                "Leave the actor out, or give a marl_torch.actors.GradientActor."
            )
        self._moves_every_state = not isinstance(self.actor, DirectPolicy)
        self._assemble(self.actor)
        if not (self._epsilons.decay > 0 and 0 < self._step_decay < 1 and self._step_decay > self._epsilons.decay):
            conditions.warn(
                "The theorem's bound does not fall to 0 on these schedules. "
                "That needs 0 < trainer.epsilon_decay < trainer.step_decay < 1."
            )
        if unstarted := torch.nonzero(game.start == 0).flatten().tolist():
            conditions.warn(
                f"The start law gives no chance to the states {game.names.some_states(unstarted)}. "
                "The AMCR guarantee holds, but the MCCE guarantee needs a start law with full support."
            )

    def _exploration(self, visits: Tensor, stages: Tensor, episodes: Tensor) -> Tensor:
        return (self._epsilons.scale * decayed(episodes + 2, self._epsilons.decay)).expand_as(visits)

    def _play_round(self) -> list[Stage]:
        episode = self.play.episodes.double()
        epsilon = self._exploration(episode, episode, episode)
        centers = self._centers()
        stages, earlier, returns = self._play_episode(epsilon, centers)
        states, seen, live, actions, behavior = (
            torch.stack([getattr(stage, name) for stage in stages])
            for name in ("states", "seen", "live", "actions", "behavior")
        )
        # The gradient of log p = log((1 - ε)·π + ε·U) in π, which is zero but at the action played.
        played = torch.zeros_like(behavior).scatter_(-1, actions.unsqueeze(-1), 1.0)
        scores = played * (1 - epsilon[:, None, None]) / behavior.gather(-1, actions.unsqueeze(-1))
        weights = self._centered(states, live, returns - earlier) if self.baselines.numel() else returns
        step_sizes = self._step_sizes[states] * decayed(episode + 2, self._step_decay).unsqueeze(-1)
        self._ascend(seen, (step_sizes * weights * live.unsqueeze(-1)).unsqueeze(-1) * scores)
        return stages

    def _centers(self) -> Tensor:
        """What the baseline form takes off each payoff: the player's mean payoff so far, [replica, player]."""
        stages = self.play.stages.unsqueeze(-1)
        return torch.where((stages > 0) & (self.baselines.numel() > 0), self._units.seen(self.play.payoffs / stages), 0)

    def _play_episode(self, epsilon: Tensor, centers: Tensor) -> tuple[list[Stage], Tensor, Tensor]:
        """The stages, the payoffs before each of them [stage, replica, player], and the returns [replica, player]."""
        game, play, units = self.game, self.play, self._units
        stages, earlier = [], []
        states, live, returns = play.states, torch.ones_like(epsilon), torch.zeros_like(centers)
        while live.any():
            stage = play.play(game, states, mix(self.actor(play.seen(states)), self._uniform[states], epsilon), live)
            cut, ended = stage.coins >= game.discount, stage.next_states < 0
            # The stages that the episode would have had after an end pay 0 in the game's units, and not in these.
            rest = (ended & ~cut).unsqueeze(-1) * (units.end_values() - centers * units.horizon)
            if stage.timed_out.any():
                # A time limit is not an end. With no critic, the best guess of what follows is the mean payoff so far.
                means = units.seen(play.payoffs / (play.stages + 1).unsqueeze(-1))
                rest = rest + (stage.timed_out & ~cut).unsqueeze(-1) * units.horizon * (means - centers)
            earlier.append(returns)
            returns = returns + live.unsqueeze(-1) * (units.seen(stage.payoffs) - centers + rest)
            play.move_on(game, stage, cut | ended)
            stages.append(replace(stage, next_states=stage.next_states.masked_fill(cut, -1)))
            live = live * ~(cut | ended | stage.timed_out)
            states = torch.where(live > 0, stage.next_states, states)
        return stages, torch.stack(earlier), returns

    def _pairs(self, states: Tensor) -> tuple[tuple[Tensor, Tensor], Tensor]:
        """The distinct replicas and states among `states` [stage, replica], and which of them each entry is."""
        size = self.game.num_states
        pairs, slots = torch.unique(self.play.replicas * size + states, return_inverse=True)
        return (pairs // size, pairs % size), slots.flatten()

    def _centered(self, states: Tensor, live: Tensor, to_go: Tensor) -> Tensor:
        """The rewards-to-go [stage, replica, player] less their state's baseline, which then moves toward them."""
        excess = (to_go - self.baselines[self.play.replicas, states]) * live.unsqueeze(-1)
        here, slots = self._pairs(states)
        counts = live.new_zeros(len(here[0])).index_add_(0, slots, live.flatten())
        totals = torch.zeros_like(self.baselines[here]).index_add_(0, slots, excess.flatten(0, 1))
        rates = torch.minimum(1 / counts, decayed(self.play.visits[here], _BASELINE_DECAY))
        self.baselines[here] += rates.unsqueeze(-1) * totals
        return excess

    def _ascend(self, states: Tensor, steps: Tensor) -> None:
        here = (self.play.replicas,) if self._moves_every_state else self._pairs(states)[0]
        before = self.actor.profile()[here]
        self.actor.ascend(states, steps)
        moved = (self.actor.profile()[here] - before).abs().flatten(1).sum(-1)
        self.play.movement[:, 0].index_add_(0, here[0], moved)

    def _outside_bound(self) -> str | None:
        """Why the REINFORCE bound does not apply, if it does not."""
        reasons = {
            "the baseline is our extension": self.baselines.numel(),
            "the policy is not the paper's table": type(self.actor) is not DirectPolicy,
            "the step size differs between players or states": self._step_sizes.min() < self._step_sizes.max(),
            "the game can end, which the theorem does not allow for": self.game.ends,
            "the payoffs are not in [0, 1]": not (self._normalize or conditions.within_unit_range(self.game)),
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    def _widest_range(self) -> float:
        """What takes the paper's units to the game's."""
        return float(self.game.payoff_range.diff(dim=0).max()) if self._normalize else 1.0

    def _own_metrics(self, rounds: int, snapshot: Snapshot) -> dict[str, Tensor]:
        found = {"play/stages": snapshot.stages}
        if snapshot.advantages is not None and not self._outside_bound():
            states, players, actions = self.game.legal.shape
            steps = PowerLaw(self._step_sizes[0, 0].item(), self._step_decay)
            bound = reinforce_bound((states, players, actions), self.game.discount, self._epsilons, steps, rounds)
            bound *= self._widest_range() if rounds >= FEWEST_EPISODES else math.nan
            found["bound/reinforce"] = torch.full_like(snapshot.stages, bound)
        return found

    def _own_notes(self) -> dict[str, str]:
        if self.level in ("none", "gaps"):
            return {}
        if reason := self._outside_bound():
            return {"bound/reinforce": f"left out: {reason}"}
        if self.rounds < FEWEST_EPISODES:
            return {"bound/reinforce": f"undefined: the paper states it from {FEWEST_EPISODES} episodes on"}
        span = self._widest_range()
        return {"bound/reinforce": f"in the game's units: the paper's bound times the widest payoff range, {span:g}"}

    def _without_kernel(self) -> str | None:
        return None if type(self.actor) is DirectPolicy else f"the actor {type(self.actor).__name__}"

    def _kernel(self) -> Kernel:
        decays = (self._epsilons.decay, self._step_decay, _BASELINE_DECAY)
        return fused_learners.reinforce(self.actor, self.baselines, self._step_sizes, self._epsilons.scale, decays)
