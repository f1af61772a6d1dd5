"""The steps that wait for the networks."""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

from marl_torch._memory import require_memory
from marl_torch.errors import RunError
from marl_torch.games import Game
from marl_torch.games.units import Units
from marl_torch.learners.batches import Batch

if TYPE_CHECKING:
    from marl_torch.engines.play import Play, Stage

# A row begins with these four. The actions, their chances and the payoffs follow, and then the state and the next.
ENDED, TIMED_OUT, CUT, COPY = 0, 1, 2, 3
FIRST_ACTION = 4
_MOST_NUMBERS = 2**26


class BatchLog(nn.Module):
    """The batch in progress, which is part of a run's state.

    Args:
        game: What is played.
        replicas: How many there are.
        steps: The size of the largest batch.
        horizon: Under the episodic protocol H, and else None.

    Attributes:
        rows: One for each step, with payoffs in the game's own units, [replica, step, column].
        filled: How many of them are in use, [replica, 1].
    """

    rows: Tensor
    filled: Tensor

    def __init__(self, game: Game, replicas: int, steps: int, horizon: float | None) -> None:
        super().__init__()
        players = game.num_players
        self._view_shape = (players, game.observation_size) if game.observation_size else ()
        self._widths = [FIRST_ACTION, *[players] * 3, *[math.prod(self._view_shape)] * 2]
        width = sum(self._widths)
        if horizon is not None:  # Episodes need more room than this with a chance below e^-30.
            steps = int(max(2 * steps, min(2 * steps + 40 * horizon, _MOST_NUMBERS / width)))
        require_memory(24 * replicas * steps * width, "A batch", "Lower trainer.batch, or use fewer replicas.")
        device = game.legal.device
        self.register_buffer("rows", torch.zeros((replicas, steps, width), dtype=torch.float64, device=device))
        self.register_buffer("filled", torch.zeros((replicas, 1), dtype=torch.long, device=device))

    def add(self, stage: "Stage", cut: Tensor) -> None:
        """Keep a stage of the live replicas. `cut` [replica] is where the protocol's coin stopped play."""
        chances = stage.behavior.gather(-1, stage.actions.unsqueeze(-1))
        flags = (stage.next_states < 0, stage.timed_out, cut, torch.zeros_like(cut))
        parts = (*flags, stage.actions, chances, stage.payoffs, stage.seen, stage.next_seen)
        rows = torch.cat([part.reshape(len(cut), -1).double() for part in parts], -1)
        live = stage.live.nonzero().squeeze(-1)
        self.filled[live] += 1
        self.require_room()
        self.rows[live, self.filled[live, 0] - 1] = rows[live]

    def require_room(self) -> None:
        """Stop the run if more steps were counted than kept."""
        if int(self.filled.max()) > self.rows.shape[1]:
            raise RunError(f"A batch has passed {self.rows.shape[1]:,} stages, too many to keep. Lower the discount.")

    def batch(self, size: int, play: "Play", units: Units) -> Batch:
        """The steps so far, of which each replica has at least one, with those of each copy of the game together."""
        self.require_room()
        positions = torch.arange(int(self.filled.max()), device=self.rows.device)
        live = positions < self.filled
        rows = self.rows[:, : len(positions)]
        if rows[..., COPY].any():
            order = torch.where(live, rows[..., COPY], torch.inf).argsort(dim=1, stable=True)
            rows = rows[play.replicas.unsqueeze(-1), order]
        rows = torch.where(live.unsqueeze(-1), rows, rows[:, :1])
        flags, actions, chances, payoffs, *views = rows.split(self._widths, -1)
        states, next_states = (
            view.unflatten(-1, self._view_shape) if self._view_shape else view[..., 0].long() for view in views
        )
        ended, timed_out, cut = ((flags[..., :COPY] > 0) & live.unsqueeze(-1)).unbind(-1)
        over = ended | timed_out | cut
        leaves_copy = flags[..., COPY] != flags[..., COPY].roll(-1, 1)
        earlier_steps = (play.stages - self.filled[:, 0]).double()
        earlier_payoffs = play.payoffs - (payoffs * live.unsqueeze(-1)).cumsum(1)[:, -1]
        return Batch(
            size=size,
            live=live.double(),
            states=states,
            actions=actions.long(),
            chances=chances,
            payoffs=units.seen(payoffs),
            next_states=next_states,
            ended=ended,
            timed_out=timed_out,
            cut=cut,
            last=over | leaves_copy | (positions >= self.filled - 1),
            visits=play.visits,
            earlier_steps=earlier_steps,
            earlier_episodes=(play.episodes - over.sum(-1)).double(),
            earlier_mean=units.mean_seen(earlier_payoffs, earlier_steps),
        )

    def clear(self) -> None:
        self.filled.zero_()
