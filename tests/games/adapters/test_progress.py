import itertools
import sys
from types import SimpleNamespace

import pytest

from marl_torch.games import GAME_OVER, from_function
from marl_torch.games.adapters import progress


def list_countdown(monkeypatch, seconds_a_row):
    clock = itertools.count(0, seconds_a_row)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    from_function(lambda left, _: ([0], left - 1 or GAME_OVER), 25, [["go"]])


def test_a_long_search_writes_plain_lines_into_a_log(monkeypatch, capsys):
    list_countdown(monkeypatch, 1)
    assert capsys.readouterr().err.splitlines() == [
        f"Listing states: {done} done of {done + 2} found so far, 00:{done + 1:02}" for done in (1, 11, 21)
    ]


def test_on_a_terminal_it_rewrites_one_line(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list_countdown(monkeypatch, 1)
    shown = capsys.readouterr().err
    assert "\rListing states: 20 done" in shown
    assert "\n" not in shown


@pytest.mark.parametrize("on_terminal", [False, True])
def test_a_quick_search_shows_nothing(monkeypatch, capsys, on_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    list_countdown(monkeypatch, 0.01)
    assert capsys.readouterr().err == ""
