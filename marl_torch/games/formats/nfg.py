"""Gambit's strategic-form files, in their payoff and outcome versions."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NoReturn

import numpy as np

from marl_torch.errors import InputError
from marl_torch.games.catalog.classics import matrix
from marl_torch.games.formats.text import MINUS_INFINITY, read_text
from marl_torch.games.names import distinct_labels
from marl_torch.games.tabular import MOST_PLAYERS, TabularGame, require_table_memory
from marl_torch.games.validation import FORBID_BY_LEGAL

# Commas only separate, like spaces. The last choice catches a quote that is never closed.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"|[{}]|[^\s{},"]+|"', re.DOTALL)
_NUMBER = re.compile(r"[+-]?(\d+/\d+|(\d++\.?\d*+|\.\d+)([eE][+-]?\d+)?)", re.ASCII)


class _Tokens:
    """The file's tokens, with one of lookahead in `current`, which is "" at the end."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._matches = _TOKEN.finditer(text)
        self.current, self._offset = "", 0
        self.take()

    def take(self) -> str:
        taken = self.current
        match = next(self._matches, None)
        self.current, self._offset = (match[0], match.start()) if match else ("", self._offset)
        return taken

    def fail(self, problem: str) -> NoReturn:
        line = self._text.count("\n", 0, self._offset) + 1
        raise InputError(f"line {line}: {problem}")

    def expected(self, what: str) -> NoReturn:
        found = {"": "the end of the file", '"': "a quote that is never closed"}.get(self.current)
        self.fail(f"Expected {what}, and found {found or repr(self.current[:40])}.")

    def skip(self, *choices: str, what: str) -> None:
        if self.current.upper() not in choices:
            self.expected(what)
        self.take()

    def at_label(self) -> bool:
        return len(self.current) > 1 and self.current[0] == '"'

    def label(self, what: str) -> str:
        if not self.at_label():
            self.expected(f"{what} in double quotes")
        return re.sub(r'\\(["\\])', r"\1", self.take()[1:-1])

    def labels(self, what: str) -> tuple[str, ...]:
        self.skip("{", what=f"{{ before {what}")
        labels = [self.label(what)]
        while self.current != "}":
            labels.append(self.label(f"}} or more of {what}"))
        self.take()
        return distinct_labels(labels)

    def whole(self, what: str, least: int, most: int) -> int:
        if not (re.fullmatch(r"\+?[0-9]{1,18}", self.current) and least <= int(self.current) <= most):
            self.expected(f"{what}, a whole number from {least} to {most:,}")
        return int(self.take())

    def payoff(self) -> float:
        token = self.current.replace("−", "-")
        try:
            payoff = float(Fraction(token) if "/" in token else token) if _NUMBER.fullmatch(token) else math.nan
        except (ArithmeticError, ValueError):
            payoff = math.nan
        if not math.isfinite(payoff):
            if MINUS_INFINITY.fullmatch(token):
                self.fail(f"A payoff is {token}. {FORBID_BY_LEGAL}")
            self.expected("a payoff such as 3, -0.5 or 1/3")
        self.take()
        return payoff

    def until_end(self, count: int, what: str, reason: str) -> Iterator[None]:
        """Stop at each of exactly `count` more tokens, which the caller takes."""
        for found in range(count):
            if not self.current:
                self.fail(f"There are too few {what}: the file ends after {found:,} of {count:,}, {reason}.")
            yield
        if self.current:
            self.fail(f"There are too many {what}: {self.current[:40]!r} follows all {count:,}, {reason}.")


def read_nfg(path: Path, discount: float | None = None, encoding: str | None = None) -> TabularGame:
    """The game in an `.nfg` file, repeated for ever in one state. The discount is 0.9 unless given."""
    tokens = _Tokens(read_text(path, encoding))
    if tokens.current == "EFG":
        tokens.fail("This is an extensive-form game. Export its strategic form from Gambit as .nfg.")
    tokens.skip("NFG", what="NFG, with which Gambit's strategic-form files begin")
    tokens.skip("1", what="the format's version, 1")
    tokens.skip("R", "D", what="R or D")
    tokens.label("the title")
    players = tokens.labels("the players' names")
    if len(players) > MOST_PLAYERS:
        tokens.fail(f"There are {len(players)} players, and a table holds at most {MOST_PLAYERS}.")
    counts, labels = _strategies(tokens, players)
    require_table_memory(1, counts, 1, f"A game with {' × '.join(map(str, counts))} strategies")
    if tokens.at_label():
        tokens.label("the comment")
    listed = (_outcome_body if tokens.current == "{" else _payoff_body)(tokens, len(players), math.prod(counts))
    # The first player's strategy changes fastest.
    payoffs = listed.reshape((*counts, len(players)), order="F")
    labels = labels or [tuple(str(number + 1) for number in range(count)) for count in counts]
    return matrix(payoffs, 0.9 if discount is None else discount, players, labels)


def _strategies(tokens: _Tokens, players: tuple[str, ...]) -> tuple[list[int], list[tuple[str, ...]]]:
    """Each player's number of strategies, and their labels if the file has them."""
    tokens.skip("{", what="{ before the strategies")
    if tokens.current == "{":
        labels = [tokens.labels(f'the strategies of "{player}"') for player in players]
        counts = [len(own) for own in labels]
    else:
        labels = []
        counts = [tokens.whole(f'how many strategies "{player}" has', 1, 10**9) for player in players]
    tokens.skip("}", what=f"}} after the strategies of {len(players)} players")
    return counts, labels


def _payoff_body(tokens: _Tokens, players: int, joint_actions: int) -> np.ndarray:
    reason = f"one for each of {players} players in {joint_actions:,} joint actions"
    payoffs = [tokens.payoff() for _ in tokens.until_end(players * joint_actions, "payoffs", reason)]
    return np.reshape(payoffs, (joint_actions, players))


def _outcome_body(tokens: _Tokens, players: int, joint_actions: int) -> np.ndarray:
    tokens.take()
    # Outcome 0 is the null outcome, which pays nothing.
    outcomes = [[0.0] * players]
    while tokens.current == "{":
        tokens.take()
        tokens.label("the outcome's name")
        payoffs = []
        while tokens.current != "}":
            payoffs.append(tokens.payoff())
        if len(payoffs) != players:
            tokens.fail(f"Outcome {len(outcomes)} has {len(payoffs)} payoffs. Give one for each of {players} players.")
        tokens.take()
        outcomes.append(payoffs)
    tokens.skip("}", what="an outcome in braces, or } after the last")
    places = tokens.until_end(joint_actions, "outcome numbers", "one for each joint action")
    return np.array(outcomes)[[tokens.whole("an outcome's number", 0, len(outcomes) - 1) for _ in places]]
