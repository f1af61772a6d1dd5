"""Modules that have moved, but whose old names stand in stored configs or in pickles of public objects."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    f"marl_torch.{old}": f"marl_torch.{new}"
    for old, new in {
        "app.runs": "runs",
        "app.runs.tables": "runs.tables",
        "app.solve_mbcce": "app.solve.mbcce",
        "app.solve_mpe": "app.solve.mpe",
        "app.solve_region": "app.solve.region",
        "critics.replay": "networks.replay",
        "games.influence": "games.aggregative.influence",
        "games.pricing": "games.catalog.pricing",
        "solvers.certificates": "solvers.perfect.certificates",
        "solvers.regions": "solvers.correlated.regions",
    }.items()
}


class OldNames:
    """An import hook that gives the very same module under its old name."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
