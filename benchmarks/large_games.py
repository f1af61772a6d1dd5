"""A long run on 100,000 sparse states, by this tree and by release 0.1."""

from benchmarks import release
from benchmarks.harness import Row


def measure() -> list[Row]:
    return release.compare(release.large_works())
