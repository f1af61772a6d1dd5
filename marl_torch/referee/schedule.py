"""The rounds at which a run logs. They are spaced for log-log plots, and do not depend on the horizon."""

from dataclasses import dataclass

_TENTHS = {1: (10,), 3: (10, 20, 50), 10: (10, 12, 15, 20, 25, 30, 40, 50, 60, 80)}
DENSITIES = tuple(_TENTHS)


@dataclass(frozen=True)
class Schedule:
    """Round numbers such as 10, 20, 50, 100, ...

    Attributes:
        density: How many there are for each factor of ten: 1, 3 or 10.
        first: None is below this.
    """

    density: int
    first: int = 10

    @classmethod
    def affording(cls, cost: float) -> "Schedule":
        """Fewer and later rounds, the more numbers the gaps go through for each stage of a round."""
        return cls(10 if cost < 3e4 else 3 if cost < 2e6 else 1, int(cost / 100))

    def after(self, done: int) -> int:
        """The first one above `done`."""
        least = max(done + 1, self.first, 10)
        unit = 10 ** (len(str(least)) - 2)
        return next(tenths * unit for tenths in (*_TENTHS[self.density], 100) if tenths * unit >= least)

    def __contains__(self, done: int) -> bool:
        return self.after(done - 1) == done
