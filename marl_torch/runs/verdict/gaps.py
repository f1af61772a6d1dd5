"""Whether a policy is an equilibrium, and who gains most by leaving it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from marl_torch.games import Game, TabularGame
from marl_torch.games.centering import centered
from marl_torch.games.pure import MDPs
from marl_torch.metrics.bellman import best_responses, values
from marl_torch.metrics.evaluation import Evaluation, response_gains
from marl_torch.metrics.stacks import judge_each
from marl_torch.metrics.tolerances import Tolerances
from marl_torch.runs import text
from marl_torch.runs.verdict import chains
from marl_torch.runs.verdict.distances import Distance, amount, as_shares, the_range
from marl_torch.runs.verdict.policies import lottery

# In a player's typical differences of payoffs, a gain a step that is not small, whatever her range.
_TYPICAL_GAIN = 0.5


@dataclass(frozen=True)
class Deviations:
    """What best responses to some policies gain a step, in the game's units.

    Attributes:
        game: The game.
        policies: [policy, state, player, action].
        gains: [policy, state, player].
        replies: The best responses, [policy, state, player].
    """

    game: Game
    policies: np.ndarray
    gains: np.ndarray
    replies: np.ndarray

    @classmethod
    def against(cls, game: Game, profiles: Tensor) -> "Deviations":
        """Solve for the best responses to `profiles` [policy, state, player, action]."""

        def judge(_: Tensor, mdps: MDPs) -> dict[str, Tensor]:
            on_path = values(mdps)
            best = best_responses(mdps, on_path)
            return {"gains": (best.values - on_path).clamp(min=0) / mdps.horizon, "replies": best.actions}

        found = judge_each(centered(game)[0], profiles, judge)
        return cls(game, profiles.cpu().numpy(), found["gains"].cpu().numpy(), found["replies"].cpu().numpy())

    @classmethod
    def of(cls, game: Game, policies: Tensor, evaluations: Sequence[Evaluation]) -> "Deviations":
        """From policies that were evaluated already. Those of a joint law are its marginals."""
        gains = torch.stack([response_gains(each) for each in evaluations]) / game.effective_horizon
        replies = torch.stack([each.best_responses.actions for each in evaluations])
        return cls(game, policies.cpu().numpy(), gains.cpu().numpy(), replies.cpu().numpy())

    def answer(self, subject: str, notion: str) -> str:
        """A paragraph on policies that came from no run at hand. `notion` is "MPE" or "MCCE"."""
        uniform = against_uniform(self.game)
        distance = self.distance(uniform)
        gap = amount(float(self.gains.max((1, 2)).mean()), distance.shares.max())
        lines = [
            distance.sentence(subject, notion),
            f"Its {notion} gap is {gap}, or {distance.in_words(the_range(self.game))}.",
        ]
        if distance.has_deviator:
            policy, state, player = self.largest()
            lines.append(self.sentence(policy, state, player, f" in replica {policy}" * (len(self.gains) > 1)))
        return text.paragraph(lines + (self.off_the_path(uniform) if notion == "MPE" else []))

    def distance(self, uniform: "Deviations | None", players: np.ndarray | slice = slice(None)) -> Distance:
        """The MPE gap among `players`: the largest gain from any state."""
        return self._distance(self.gains.max(1), None if uniform is None else uniform.gains.max(1), players)

    def _distance(self, gains: np.ndarray, uniform: np.ndarray | None, players: np.ndarray | slice) -> Distance:
        game = self.game
        shares = as_shares(gains, game)[:, players].max(-1)
        if uniform is None:
            return Distance(shares)
        doubted = stretched(game, gains, players)
        return Distance(shares, float(as_shares(uniform, game)[:, players].max()), stretched=doubted)

    def off_the_path(self, uniform: "Deviations | None") -> list[str]:
        """A line if the policies are near a Nash equilibrium, and some of them near no MPE."""
        law = self.game.start.cpu().numpy()
        start = self._distance(law @ self.gains, None if uniform is None else law @ uniform.gains, slice(None))
        if not start.near.all() or self.distance(uniform).near.all():
            return []
        most = text.percent(start.shares.max())
        return [f"From the start it is near a Nash equilibrium: there the largest gain is {most} of a range."]

    def largest(self) -> tuple[int, int, int]:
        """The policy, state and player of the largest gain, as a share of her range."""
        shares = as_shares(self.gains, self.game)
        # States tie where a gain comes later. The one to name is where the best response departs from the policy.
        followed = np.take_along_axis(self.policies, self.replies[..., None], -1)[..., 0]
        ranks = np.where(shares >= (1 - 1e-9) * shares.max(), (1 - followed).round(6), -1.0)
        policy, state, player = map(int, np.unravel_index(ranks.argmax(), ranks.shape))
        return policy, state, player

    def sentence(self, policy: int, state: int, player: int, whose: str = "") -> str:
        """Who gains most, where and how. `whose` names the policy, such as " in replica 2"."""
        game = self.game
        names = self.game.names
        share = as_shares(self.gains[policy, state], game)[player]
        gain = amount(self.gains[policy, state, player], share)
        where = f" at {text.quoted(names.states[state])}" * (game.num_states > 1)
        reply = text.quoted(names.actions[player][self.replies[policy, state, player]])
        now = lottery(self.policies[policy, state, player], names.actions[player], text.quoted)
        instead = f"but she plays {now}" if now != reply else "which she plays only nearly always"
        return (
            f"{text.quoted(names.players[player])} gains most by deviating{whose}: {gain} a step, "
            f"or {text.percent(share)} of her range.\nHer best response{where} is {reply}, {instead}."
        )


def against_uniform(game: Game) -> Deviations | None:
    """The yardstick, if it costs little."""
    uniform = game.uniform_profile()
    return Deviations.against(game, uniform[None]) if chains.affordable(game, uniform) else None


def stretched(game: Game, gains: np.ndarray, players: np.ndarray | slice) -> np.ndarray:
    """Where one of `players` has `gains` [replica, player] that are large beside her typical differences of payoffs."""
    if not isinstance(game, TabularGame):
        return np.zeros(len(gains), bool)
    typical = Tolerances.of(centered(game)[0]).typical.cpu().numpy()
    return np.asarray(((gains > _TYPICAL_GAIN * typical) & (typical > 0))[:, players].any(-1))
