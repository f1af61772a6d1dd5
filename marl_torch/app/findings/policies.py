"""Policies and their incentives as tables in the game's own names, cut short for large games."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from torch import Tensor

from marl_torch.games import Game, TabularGame
from marl_torch.games.centering import centered
from marl_torch.games.pure import are_pure, pure_mdps
from marl_torch.metrics import Evaluation, bellman
from marl_torch.metrics.evaluation import response_gains
from marl_torch.metrics.tolerances import Tolerances, values_and_sizes
from marl_torch.runs import text

_MOST_LISTED = 4
_LEAST_CHANCE = 1e-9


def short_table(
    header: Sequence[str], row: Callable[[int], Sequence[object]], ranks: Tensor, most: int, by: str
) -> str:
    """A row for each of `ranks`, or only for the `most` largest, which `by` describes."""
    if len(ranks) <= most:
        return text.table(header, map(row, range(len(ranks))))
    shown = ranks.nan_to_num(-np.inf).argsort(descending=True, stable=True)[:most].tolist()
    return (
        text.table(header, map(row, shown)) + f"\nThese are the {most} of {len(ranks):,} rows {by}; rows=N shows more."
    )


def lottery(chances: Tensor, label: Callable[[int], str]) -> str:
    """A distribution in words, such as "wait 0.25, invest 0.75"."""
    support = (chances > _LEAST_CHANCE).nonzero().flatten().tolist()
    if len(support) == 1:
        return label(support[0])
    likeliest = sorted(sorted(support, key=lambda index: -chances[index])[:_MOST_LISTED])
    listed = ", ".join(f"{label(index)} {text.figure(float(chances[index]))}" for index in likeliest)
    return listed if len(support) <= _MOST_LISTED else f"{listed} and {len(support) - _MOST_LISTED} more"


def joint_lottery(game: TabularGame, law: Tensor) -> str:
    """A distribution over joint actions in words."""

    def label(joint: int) -> str:
        actions = np.unravel_index(joint, game.action_counts)
        return "(" + ", ".join(own[action] for own, action in zip(game.names.actions, actions, strict=True)) + ")"

    return lottery(law, label)


def noise_under(game: Game, law: Tensor) -> Tensor:
    """How much of a value or gain under a law may be rounding, [state, player]."""
    game = centered(game)[0]
    return Tolerances.of(game).noise(values_and_sizes(game, law, game.induced_by_law(law))[1])


def _noise(game: Game, law: Tensor, policies: Tensor) -> Tensor:
    """`noise_under` a law with these marginals, by the short route if they are pure."""
    game = centered(game)[0]
    if not (isinstance(game, TabularGame) and are_pure(game, policies[None])):
        return noise_under(game, law)
    mdps = pure_mdps(game, policies[None].argmax(-1))
    return Tolerances.of(game).noise(bellman.values(replace(mdps, rewards=mdps.rewards.abs()))[0])


def without_noise(numbers: Tensor, noise: Tensor) -> Tensor:
    """Values or gains for printing, with what is only rounding shown as 0."""
    return numbers.masked_fill(numbers.abs() <= noise, 0.0)


def equilibrium_table(game: Game, profile: Tensor, values: Tensor, most: int) -> str:
    """What each player does and is worth at each state."""
    names = game.names
    shown = without_noise(values, noise_under(game, game.law(profile)))

    def row(index: int) -> list[object]:
        state, player = divmod(index, game.num_players)
        plays = lottery(profile[state, player], names.actions[player].__getitem__)
        return [names.states[state], names.players[player], plays, float(shown[state, player])]

    ranks = game.start.repeat_interleave(game.num_players)
    return short_table(["state", "player", "plays", "value"], row, ranks, most, "likeliest at the start")


def incentive_table(game: Game, law: Tensor, policies: Tensor, evaluation: Evaluation, most: int) -> str:
    """Each player's play, value, advantages and best response at each state."""
    names = game.names
    replies = evaluation.best_responses
    noise = _noise(game, law, policies)
    values = without_noise(evaluation.values, noise)
    gains = without_noise(response_gains(evaluation), noise)
    advantages = without_noise(evaluation.advantages, noise.unsqueeze(-1))

    def row(index: int) -> list[object]:
        at = divmod(index, game.num_players)
        own = names.actions[at[1]]
        legal = game.legal[at].nonzero().flatten().tolist()
        best = sorted(sorted(legal, key=lambda action: -advantages[at][action])[:_MOST_LISTED])
        listed = ", ".join(f"{own[action]} {text.figure(float(advantages[at][action]))}" for action in best)
        return [
            names.states[at[0]],
            names.players[at[1]],
            lottery(policies[at], own.__getitem__),
            float(values[at]),
            listed + ", ..." * (len(legal) > len(best)),
            own[int(replies.actions[at])],
            float(gains[at]),
        ]

    header = ["state", "player", "plays", "value", "advantages", "best response", "its gain"]
    return short_table(header, row, gains.flatten(), most, "with the largest gain")
