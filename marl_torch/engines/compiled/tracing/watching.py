"""Running the user's code so that it leaves no mark, and finding the line that would have left one.

Comparing a few steps cannot find a counter that acts after a thousand. So everything that her code can reach is checked
after each of her lines. The globals that a function names join the watch as it is called.
"""

import dis
import gc
import random
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any, NoReturn

import numpy as np
import torch
from torch import nn

from marl_torch.engines.compiled.tracing.objects import attributes
from marl_torch.engines.compiled.tracing.profilers import restore_profiler
from marl_torch.engines.compiled.tracing.python_state import PythonState
from marl_torch.engines.compiled.tracing.refusals import (
    Untraceable,
    describe_line,
    is_users_code,
    line_naming,
    line_using,
    module_of,
    running_line,
)

_USE_A_BUFFER = "Keep what changes in a buffer: register it in reset, with a leading replica axis"
_CHANCE = frozenset(["random", "_random", "secrets", "uuid"])
_OUTSIDE_WORLD = frozenset(
    ["time", "datetime", "os", "posix", "nt", "io", "_io", "_signal", "_socket", "logging", "threading", "concurrent"]
)
_TRUSTED_CALLERS = ("torch", "marl_torch")
_IMPORTERS = ("importlib._bootstrap", "_frozen_importlib")
# A config's `_partial_` reaches its target through these. The target itself is watched.
_BUILDERS = "hydra._internal."
_TRACING = threading.RLock()


@contextmanager
def undisturbed() -> Iterator[None]:
    """In here no other thread traces, and the collector rests: its finalizers would pass for the learner's code."""
    with _TRACING:
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if collecting:
                gc.enable()


class _Stop(BaseException):
    """Ends the user's code, past her `except Exception`, before it does what cannot be undone."""


@contextmanager
def undone(learner: nn.Module) -> Iterator[None]:
    """After the block, the learner and all else that the user's code has reached stand as they stood."""
    with _Watcher(learner, ()).watching():
        yield


@contextmanager
def unchanged(learner: nn.Module, traced: Collection[tuple[dict[str, Any], str]]) -> Iterator[PythonState]:
    """Like `undone`, and refuse the block if it changes anything but the `traced` tensors, or talks to the world."""
    watcher = _StrictWatcher(learner, traced)
    with watcher.watching():
        yield watcher.state
        if watcher.state.changed():
            raise Untraceable("changes Python state", _USE_A_BUFFER, line="")


class _Watcher:
    def __init__(self, learner: nn.Module, traced: Collection[tuple[dict[str, Any], str]]) -> None:
        self.state = PythonState(traced, undoable=True)
        self._refusal: Untraceable | None = None
        self._import: FrameType | None = None
        self.state.add([vars(random)["_inst"], np.random.mtrand._rand, torch.default_generator])
        for path, table, key in attributes(learner):
            if hidden := self.state.add(table[key]):
                raise _unwatchable(hidden[0], line_using(learner, path))
        if hidden := self.state.add(learner):
            raise _unwatchable(hidden[0], "")

    @contextmanager
    def watching(self) -> Iterator[None]:
        hooks = sys.gettrace(), sys.getprofile()
        sys.settrace(self._outside_imports)
        sys.setprofile(self._on_builtin)
        try:
            yield
        finally:
            sys.settrace(hooks[0])
            restore_profiler(hooks[1])
            self.state.undo()
            if self._refusal is not None:
                raise self._refusal from None

    def _outside_imports(self, frame: FrameType, event: str, argument: object) -> Any:
        """A module's first import happens once on either engine, so what it does is no part of a step."""
        if self._import is None and module_of(frame) in _IMPORTERS:
            self._import = frame
        if self._import is None:
            return self._on_call(frame, event, argument)
        if frame is not self._import:
            return None
        if event == "return":
            self._import = None
        return self._outside_imports

    def _on_call(self, frame: FrameType, event: str, argument: object) -> Any:
        if is_users_code(frame.f_code) and not module_of(frame).startswith(_BUILDERS):
            for name, hidden in self._add_names(frame):
                if hidden:
                    self._stop(_unwatchable(hidden[0], line_naming(name, [frame.f_code])))

    def _on_builtin(self, frame: FrameType, event: str, function: Any) -> None:
        pass

    def _add_names(self, frame: FrameType) -> Iterator[tuple[str, list[object]]]:
        """Each name by which a function can reach outside itself, and the hidden objects that it leads to."""
        code = frame.f_code
        strings = [constant for constant in code.co_consts if isinstance(constant, str) and constant.isidentifier()]
        for name in _operands(code, "GLOBAL") + (strings if "globals" in code.co_names else []):
            yield name, self.state.add_global(frame.f_globals, name)
        for name in code.co_freevars:
            yield name, self.state.add(frame.f_locals.get(name))
        for name in _operands(code, "IMPORT_NAME"):
            self.state.add([sys.modules.get(name), sys.modules.get(name.partition(".")[0])])
        for module in self.state.modules:  # This list grows as submodules are met.
            for name in (*code.co_names, *strings):
                if name in vars(module) or name in _operands(code, "STORE_ATTR"):
                    yield name, self.state.add_global(vars(module), name)

    def _stop(self, refusal: Untraceable) -> NoReturn:
        self._refusal = self._refusal or refusal
        raise _Stop


class _StrictWatcher(_Watcher):
    def __init__(self, learner: nn.Module, traced: Collection[tuple[dict[str, Any], str]]) -> None:
        super().__init__(learner, traced)
        self._last_line = ""

    def _on_call(self, frame: FrameType, event: str, argument: object) -> Any:
        if not is_users_code(frame.f_code):
            return self._check_call(frame, {module_of(frame).partition(".")[0]})
        super()._on_call(frame, event, argument)
        return self._on_line(frame, event, argument)

    def _on_line(self, frame: FrameType, event: str, argument: object) -> Any:
        """Her code goes on after a change, so that the watch covers whatever else it touches."""
        if self._refusal is None and self.state.changed():
            what = "changes Python state, or draws a random number"
            self._refusal = Untraceable(what, _USE_A_BUFFER, self._last_line)
        self._last_line = running_line(frame.f_back if event == "return" else frame)
        return self._on_line

    def _on_builtin(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "c_call" and self._import is None:
            owner = getattr(function, "__self__", None)
            kind = owner if isinstance(owner, type) else type(owner)
            self._check_call(frame, {"io"} if function in (print, input) else {function.__module__, kind.__module__})

    def _check_call(self, frame: FrameType, modules: set[str]) -> None:
        if modules & (_CHANCE | _OUTSIDE_WORLD) and (line := _calling_line(frame)):
            if modules & _CHANCE:
                self._stop(Untraceable("draws random numbers", "Draw them in reset", line))
            self._stop(Untraceable("prints, logs, or asks the system, as for the time", "Do that in watch", line))


def _calling_line(frame: FrameType | None) -> str:
    """The user's line that has led to a frame; "" if torch or this package stands between them."""
    while frame is not None and module_of(frame).partition(".")[0] not in _TRUSTED_CALLERS:
        if is_users_code(frame.f_code):
            return describe_line(frame.f_code, frame.f_lineno)
        frame = frame.f_back
    return ""


@lru_cache(maxsize=1024)
def _operands(code: CodeType, suffix: str) -> list[str]:
    """The names in a function's instructions of one kind."""
    return [each.argval for each in dis.get_instructions(code) if each.opname.endswith(suffix)]


def _unwatchable(thing: object, line: str) -> Untraceable:
    return Untraceable(f"refers to a {type(thing).__name__}, whose state can change unseen", _USE_A_BUFFER, line)
