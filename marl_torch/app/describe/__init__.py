"""`marl-torch describe`: what a game is, before any time is spent on learning it."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from omegaconf import DictConfig

from marl_torch import _checks
from marl_torch._memory import available_bytes, format_bytes
from marl_torch.app import game_arguments, shared_settings
from marl_torch.app.build import build_game
from marl_torch.app.describe import aggregative
from marl_torch.errors import InputError
from marl_torch.games import AggregativeGame, Game, PricingGame, TabularGame, save_game
from marl_torch.games.communication import neglected_states
from marl_torch.games.interests import interests
from marl_torch.runs import text
from marl_torch.runs.verdict.distances import amount, the_range
from marl_torch.runs.verdict.gaps import against_uniform
from marl_torch.trainers.footprint import run_bytes

_EXPORTS = ("npz", "csv", "tsv", "xlsx")
_MOST_PLAYERS = 10
_MOST_NAMES = 8
_LONGEST_LIST = 100


def run(config: DictConfig, folder: Path) -> None:
    """Print the description, and write the game if `export` asks for it."""
    with shared_settings.applied("describe", config):
        _describe(config, folder)


def _describe(config: DictConfig, folder: Path) -> None:
    replicas = _checks.whole("replicas", config.replicas)
    extension = _extension(config.export)
    game = build_game(config)
    sections = [_facts(game, replicas), _players(game)]
    if isinstance(game, AggregativeGame):
        sections.append(aggregative.section(game))
    print("\n\n".join(filter(None, [*sections, _yardstick(game), _next_step(game, config)])))
    if extension:
        path = folder / f"game.{extension}"
        save_game(game.table() if isinstance(game, AggregativeGame) else game, path)  # type: ignore[arg-type]
        print(f"\nWrote {path}")


def _yardstick(game: Game) -> str:
    """What there is to learn: how far uniform play is from an equilibrium."""
    uniform = against_uniform(game)
    if uniform is None:
        return ""
    share = uniform.distance(None).shares.max()
    gap = amount(float(uniform.gains.max()), share)
    if gap == "0":
        return "Uniform play is already a Markov perfect equilibrium (MPE)."
    headline = f"Uniform play is no equilibrium (MPE): its gap is {gap}, or {text.percent(share)} of {the_range(game)}."
    return text.paragraph([headline, uniform.sentence(*uniform.largest())])


def _next_step(game: Game, config: DictConfig) -> str:
    restart = " trainer.restart=0.01" * (bool(neglected_states(game)) and not neglected_states(game, restarts=True))
    return f"Next: to let the players learn, run: marl-torch train {game_arguments.of_job(config)}{restart}"


def _extension(export: object) -> str | None:
    if isinstance(export, bool):
        return "npz" if export else None
    if export not in _EXPORTS:
        raise InputError(f"export is {export!r}. Give true, false, or one of: {', '.join(_EXPORTS)}.")
    return str(export)


def _facts(game: Game, replicas: int) -> str:
    starts = game.start.nonzero().flatten().tolist()
    facts = {
        "states": f"{game.num_states:,}: {_some(game.names.states)}",
        "players": f"{game.num_players:,}",
        "joint actions": _joint_actions(game),
        "discount": f"{game.discount!r} (horizon {text.figure(game.effective_horizon)})",
        "start": _start(game, starts),
        "ends": "play can end, and then restarts from the start" if game.ends else "never",
        "features": "none" if game.features is None else f"{game.features.shape[1]:,} for each state",
        "payoffs": interests(game),
        "communicates": _communication(game),
        "memory": _memory(game, replicas),
    }
    if isinstance(game, PricingGame) and (market := game.market):
        facts["one-shot Nash"] = _benchmark(market.choice, market.nash, market.nash_profits)
        facts["monopoly"] = _benchmark(market.choice, market.monopoly, market.monopoly_profits)
    width = max(map(len, facts))
    return "\n".join(f"{name:{width}}  {text.printable(fact)}" for name, fact in facts.items())


def _benchmark(choice: str, choices: np.ndarray, profits: np.ndarray) -> str:
    """A market's benchmark in words, from arrays [shock, firm]."""
    parts = []
    for chosen, earned in zip(choices, profits, strict=True):
        firms = [f"{choice} {own:.7g}, profit {profit:.6g}" for own, profit in zip(chosen, earned, strict=True)]
        parts.append(f"{firms[0]} for each firm" if len(set(firms)) == 1 else " and ".join(firms))
    return parts[0] if len(parts) == 1 else f"by shock: {'; '.join(parts)}"


def _joint_actions(game: Game) -> str:
    if not isinstance(game, TabularGame):
        digits = sum(map(math.log10, game.action_counts))
        count = f"{math.prod(game.action_counts):,}" if digits < 12 else f"about 1e{digits:.0f}"
        return f"{count} in each state, never listed"
    counts = game.playable.flatten(1).sum(1)
    fewest = int(counts.min())
    most = int(counts.max())
    return f"{most:,} in each state" if fewest == most else f"{fewest:,} to {most:,} in a state"


def _start(game: Game, starts: Sequence[int]) -> str:
    if len(starts) == 1:
        return game.names.states[starts[0]]
    if len(starts) == game.num_states and bool((game.start == game.start[0]).all()):
        return "uniform over the states"
    return _some([f"{game.names.states[state]} ({text.figure(float(game.start[state]))})" for state in starts])


def _communication(game: Game) -> str:
    neglected = neglected_states(game)
    if not neglected:
        return "yes, counting the restart after an end" if game.ends else "yes"
    unreachable = neglected_states(game, restarts=True)
    if unreachable:
        return f"no: play never reaches {game.names.some_states(unreachable)} from the start"
    return f"no: play may stop visiting {game.names.some_states(neglected)}. Train with trainer.restart=0.01"


def _memory(game: Game, replicas: int) -> str:
    size = run_bytes(game, replicas) + sum(buffer.nbytes for buffer in game.buffers())
    free = format_bytes(available_bytes())
    return f"about {format_bytes(size)} for a run with replicas={replicas}, beside Python itself; {free} is free"


def _players(game: Game) -> str:
    shown = zip(game.names.players[:_MOST_PLAYERS], *game.payoff_range.tolist(), game.names.actions, strict=False)
    rows = [(player, low, high, f"{len(own):,}: {_some(own)}") for player, low, high, own in shown]
    lines = [text.table(["player", "least payoff", "greatest payoff", "actions"], rows)]
    if game.num_players > _MOST_PLAYERS:
        lines.append(f"and {game.num_players - _MOST_PLAYERS:,} more players")
    if game.ends:
        lines.append("The ranges include the 0 that an end pays.")
    return "\n".join(lines)


def _some(names: Sequence[str]) -> str:
    """As many names as fit on a line, and at least one."""
    count = min(len(names), _MOST_NAMES)
    while count > 1 and sum(map(len, names[:count])) > _LONGEST_LIST:
        count -= 1
    listed = ", ".join(f'"{name}"' if "," in name else name for name in names[:count])
    return listed if count == len(names) else f"{listed} and {len(names) - count:,} more"
