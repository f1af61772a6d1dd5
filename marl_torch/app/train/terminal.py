"""What `train` prints before and after a run."""

import numpy as np

from marl_torch.critics.standing import Standing
from marl_torch.games import Game
from marl_torch.learners import Learner, Lineup
from marl_torch.networks.untraced import Untraced
from marl_torch.referee.levels import DESCRIPTIONS
from marl_torch.runs import text
from marl_torch.trainers import Result, Trainer

_MOST_PAIRS = 12
_MOST_LISTED = 6
_INNER = (Standing, Untraced)


def opening(trainer: Trainer, horizon: int) -> str:
    """The game's size, who plays in a lineup, and the engine and metrics level that were chosen."""
    game, why = trainer.game, f" ({trainer.engine_note})" if trainer.engine_note else ""
    length = game.observation_size
    states = f"observations of length {length:,}" if length else _count(game.num_states, "state")
    sizes = ", ".join([states, _count(game.num_players, "player")])
    lineup = f"Lineup: {_who_plays(trainer.learner)}.\n" if isinstance(trainer.learner, Lineup) else ""
    batches = f" Networks learn in {trainer.batch_sizes}." if trainer.batch_sizes else ""
    return (
        f"Game: {sizes}, discount {game.discount:g}. Run: {_count(trainer.replicas, 'replica')} of {horizon:,} "
        f"{trainer.unit}.{batches}\n{lineup}"
        f"Engine: {trainer.engine}{why}. Metrics: {trainer.level} ({DESCRIPTIONS[trainer.level]})."
    )


def _who_plays(lineup: Lineup) -> str:
    """Such as "ActorCritic (Hedge, TabularCritic) for players 0, 2; QLearner for player 1"."""
    players: dict[Learner, list[str]] = {}
    for player, learner in enumerate(lineup):
        players.setdefault(learner, []).append(str(player))
    phrases = []
    for learner, own in players.items():
        parts = ", ".join(type(part).__name__ for part in learner.children() if not isinstance(part, _INNER))
        whom = f"player{'s' * (len(own) > 1)} {', '.join(own)}"
        if len(own) > _MOST_LISTED:
            whom = _count(len(own), "player")
        phrases.append(f"{type(learner).__name__}{f' ({parts})' if parts else ''} for {whom}")
    return "; ".join(phrases)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def closing(game: Game, result: Result) -> str:
    """The final metrics, why any is missing, and for a small game where its regret sits."""
    several = len(result.stages) > 1
    rows = [
        [tag, *map(float, (values.mean(), values.min(), values.max()) if several else values)]
        for tag, values in result.metrics.items()
    ]
    parts = [text.table(["metric", "mean", "least", "most"] if several else ["metric", "value"], rows)]
    by_note: dict[str, list[str]] = {}
    for tag, note in result.notes.items():
        by_note.setdefault(note, []).append(tag)
    if by_note:
        parts.append("\n".join(f"{', '.join(tags)}: {text.printable(note)}." for note, tags in by_note.items()))
    if result.regrets is not None and game.num_states * game.num_players <= _MOST_PAIRS:
        parts.append(_regret_table(game, result.regrets))
    return "\n\n".join(parts)


def _regret_table(game: Game, regrets: np.ndarray) -> str:
    names, legal = game.names, np.where(game.legal.cpu().numpy(), regrets, -np.inf)
    noise = 1e-12 * float(game.payoff_range.diff(dim=0).max())
    shares, rows = np.where(legal.max(-1) > noise, legal.max(-1), 0.0), []
    for state, player in np.ndindex(shares.shape[1:]):
        own = shares[:, state, player]
        # Replicas may regret different actions, so each counts toward its own worst one.
        action = np.bincount(legal[:, state, player].argmax(-1), own).argmax()
        regretted = names.actions[player][action] if own.any() else "none"
        rows.append([names.states[state], names.players[player], float(own.mean()), regretted])
    return text.table(["state", "player", "share of AMCR", "most regretted action"], rows)
