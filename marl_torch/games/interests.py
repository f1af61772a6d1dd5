"""Whether the players' interests are opposed, shared or neither."""

import torch
from torch import Tensor

from marl_torch.games.base import Game
from marl_torch.games.sampling import draw
from marl_torch.games.tabular import TabularGame

_SAMPLES = 256
_TOLERANCE = 1e-9


def interests(game: Game) -> str:
    """One of "zero-sum", "constant-sum", "common-interest" and "general-sum", or "one player".

    A table is checked in full. Other games are checked on random joint actions, which can prove only "general-sum";
    any other answer then says that it comes from a sample.
    """
    if game.num_players == 1:
        return "one player"
    payoffs = game.payoffs[game.playable] if isinstance(game, TabularGame) else _sampled_payoffs(game)
    totals = payoffs.sum(-1)
    # Relative to the payoffs' spread, so that a large common offset hides no difference, but above their rounding.
    spread = (game.payoff_range[1] - game.payoff_range[0]).max()
    noise = _TOLERANCE * spread + 1e-15 * payoffs.abs().sum(-1).max()
    if totals.abs().max() <= noise:
        kind = "zero-sum"
    elif (payoffs.amax(-1) - payoffs.amin(-1)).max() <= noise:
        kind = "common-interest"
    elif totals.max() - totals.min() <= noise and not game.ends:  # An end pays 0 in all, and breaks the constant.
        kind = "constant-sum"
    else:
        return "general-sum"
    return kind if isinstance(game, TabularGame) else f"{kind} in a sample of {_SAMPLES} joint actions"


def _sampled_payoffs(game: Game) -> Tensor:
    generator = torch.Generator().manual_seed(0)
    device = game.legal.device
    states = torch.randint(game.num_states, (_SAMPLES,), generator=generator).to(device)
    uniforms = torch.rand((_SAMPLES, game.num_players), generator=generator, dtype=torch.float64).to(device)
    payoffs, _ = game.step(states, draw(game.uniform_profile()[states], uniforms), uniforms[:, 0])
    return payoffs
