"""The progress of a long search: a counter on a terminal, and plain lines elsewhere."""

import sys
import time
from contextlib import suppress

from tqdm import tqdm

_QUIET_SECONDS = 2.0
_BAR_SECONDS = 0.2
_LINE_SECONDS = 10.0


class SearchProgress:
    """Shows on stderr how many things are done, of those found so far. A quick search shows nothing."""

    def __init__(self, things: str) -> None:
        self._things = things
        self._began = time.monotonic()
        self._due = self._began + _QUIET_SECONDS
        self._bar: tqdm | None = None

    def update(self, done: int, found: int) -> None:
        if (now := time.monotonic()) < self._due or sys.stderr is None:
            return
        elapsed = tqdm.format_interval(now - self._began)
        text = f"Listing {self._things}: {done:,} done of {found:,} found so far, {elapsed}"
        if sys.stderr.isatty():
            if self._bar is None:
                self._bar = tqdm(bar_format="{desc}", leave=False)
            self._bar.set_description_str(text)
        else:
            with suppress(OSError):  # A closed pipe must not cost the search.
                print(text, file=sys.stderr, flush=True)
        self._due = now + (_LINE_SECONDS if self._bar is None else _BAR_SECONDS)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
