"""What `train` prints before and after a run."""

from pathlib import Path

from marl_torch.app import game_arguments
from marl_torch.critics.standing import Standing
from marl_torch.learners import Learner, Lineup
from marl_torch.networks.untraced import Untraced
from marl_torch.referee.levels import DESCRIPTIONS
from marl_torch.runs import text
from marl_torch.runs.folder import shown, tensorboard_command
from marl_torch.runs.labels import label
from marl_torch.runs.verdict import verdict
from marl_torch.runs.verdict.advice import Command
from marl_torch.runs.verdict.distances import payoff_ranges
from marl_torch.trainers import Result, Trainer

_UPPER_BOUNDS = ("bound/mcce", "bound/regret_evaluation", "bound/reinforce")
_MOST_LISTED = 6
_INNER = (Standing, Untraced)


def opening(trainer: Trainer, horizon: int) -> str:
    """The game's size, who plays in a lineup, and the engine and metrics level that were chosen."""
    game = trainer.game
    why = f" ({trainer.engine_note})" if trainer.engine_note else ""
    length = game.observation_size
    states = f"observations of length {length:,}" if length else text.count(game.num_states, "state")
    sizes = ", ".join([states, text.count(game.num_players, "player")])
    lineup = f"Lineup: {_who_plays(trainer.learner)}.\n" if isinstance(trainer.learner, Lineup) else ""
    batches = f" Networks learn in {trainer.batch_sizes}." if trainer.batch_sizes else ""
    return (
        f"Game: {sizes}, discount {game.discount:g}. Run: {text.count(trainer.replicas, 'replica')} of {horizon:,} "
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
            whom = text.count(len(own), "player")
        phrases.append(f"{type(learner).__name__}{f' ({parts})' if parts else ''} for {whom}")
    return "; ".join(phrases)


def closing(result: Result, folder: Path, finished: bool) -> str:
    """The verdict, the last value of each tag, and where the run is."""
    command = Command(shown(folder), game_arguments.of_run(folder), finished)
    ending = f"Saved in {shown(folder)}\nTo see the curves: {tensorboard_command(folder)}"
    return "\n\n".join([verdict(result, command), _tags(result), ending])


def _tags(result: Result) -> str:
    """A table of the tags, and why any is undefined or approximate."""
    tags = [tag for tag in result.metrics if not _says_nothing(result, tag)]
    several = len(result.stages) > 1
    rows = [
        [label(tag), tag, *map(float, (own.mean(), own.min(), own.max()) if several else own)]
        for tag, own in zip(tags, map(result.metrics.__getitem__, tags), strict=True)
    ]
    lines = [text.table(["metric", "tag", *(["mean", "least", "most"] if several else ["value"])], rows)]
    by_note: dict[str, list[str]] = {}
    for tag in tags:
        if tag in result.notes and tag != "amcr/behavior":  # The verdict has that one, beside the number.
            by_note.setdefault(result.notes[tag], []).append(tag)
    return "\n".join(lines + [f"{', '.join(own)}: {text.printable(note)}." for note, own in by_note.items()])


def _says_nothing(result: Result, tag: str) -> bool:
    """Whether this is an upper bound that is undefined, or no less than the widest payoff range."""
    return (
        tag in _UPPER_BOUNDS
        and result.game is not None
        and not result.metrics[tag].mean() < payoff_ranges(result.game).max()
    )
