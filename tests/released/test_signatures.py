"""The released names and settings are all still there. They are frozen as data, which no later code can rewrite."""

import textwrap

import pytest

from tests.released import commands, signatures
from tests.released.frozen import RELEASE, read

SETTINGS = read(RELEASE / "settings.json")
SAMPLE = """
    from abc import ABC, abstractmethod
    from dataclasses import dataclass

    def solve(game, starts=1, *, seed=0, **options): ...

    @dataclass
    class Result:
        rounds: int
        gap: float

    class Base(ABC):
        def reset(self, setting): ...

    class Rule(Base, dict):
        def __init__(self, step_size=1.0): ...
        @property
        def size(self): ...
        @abstractmethod
        def advance(self, turn): ...
"""


def sample_surface(source):
    module = {"__name__": __name__}
    exec(textwrap.dedent(source), module)
    names = [name for name in ("solve", "Result", "Rule", "extra") if name in module]
    return {path: about for name in names for path, about in signatures.describe(name, module[name]).items()}


def breaks_after(old, new):
    assert SAMPLE.count(old) == 1
    return signatures.breaks(sample_surface(SAMPLE), sample_surface(SAMPLE.replace(old, new)))


def test_no_released_signature_is_broken():
    lines = signatures.breaks(read(RELEASE / "signatures.json"), signatures.surface())
    assert not lines, "\n".join(lines)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("def solve(", "def find(", "solve is gone"),
        ("starts=1", "tries=1", "starts is gone"),
        ("starts=1", "starts=2", "the default of starts"),
        ("starts=1", "starts", "the default of starts"),
        ("starts=1, *,", "*, starts=1,", "starts can no longer be passed"),
        ("starts=1,", "starts=1, /,", "starts can no longer be passed"),
        ("game, starts", "game, learner=None, starts", "starts can no longer be passed"),
        ("seed=0", "seed=0, learner", "learner is new and required"),
        (", **options", "", "no longer takes any options"),
        ("gap: float", "gap: float; tag: str", "tag is new and required"),
        ("rounds: int", "tag: str; rounds: int", "its fields no longer begin"),
        ("Rule(Base, dict)", "Rule(Base)", "is no longer a dict"),
        ("Rule(Base, dict)", "Rule(ABC, dict)", "Rule.reset is gone"),
        ("reset(self, setting)", "reset(self, setting, seed)", "seed is new and required"),
        ("def reset", "@abstractmethod\n        def reset", "subclasses must now write reset"),
        ("@property", "", "was a value, and is a function"),
        ("step_size=1.0", "step_size=0.5", "the default of step_size"),
    ],
)
def test_the_check_catches_a_break(old, new, words):
    assert words in "\n".join(breaks_after(old, new))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def solve(", "def extra(): ...\n    def solve("),
        ("seed=0", "learner=None, seed=0"),
        ("starts=1", "starts=1, learner=None"),
        ("*, seed", "seed"),
        ("game,", "game=None,"),
        ("gap: float", "gap: float; tag: str = ''"),
        ("@abstractmethod", ""),
        ("def reset", "def plot(self): ...\n        def reset"),
    ],
)
def test_the_check_allows_compatible_growth(old, new):
    assert breaks_after(old, new) == []


@pytest.mark.parametrize(
    "line", [pytest.param(line, marks=pytest.mark.slow if "=" in line else []) for line in SETTINGS]
)
def test_a_released_command_line_keeps_its_keys_and_defaults(line):
    lines = commands.changed_settings(SETTINGS[line], commands.settings(line))
    assert not lines, "\n".join(lines)


def test_the_check_of_settings_catches_a_lost_key_and_a_new_default():
    released = {"seed": 0, "threads": None}
    assert commands.changed_settings(released, released | {"learner": None}) == []
    assert commands.changed_settings(released, {"seed": 1}) == [
        "seed was 0, and is 1",
        "threads was None, and is 'gone'",
    ]
