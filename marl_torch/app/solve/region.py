"""`solver=region`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from marl_torch import _checks, solvers
from marl_torch.app.findings import Findings, Request
from marl_torch.app.solve.candidates import read_candidates, read_snapshots
from marl_torch.app.solve.region_figure import Panel, draw
from marl_torch.errors import InputError
from marl_torch.games import Game
from marl_torch.games.centering import centered
from marl_torch.runs import text
from marl_torch.solvers import Axis
from marl_torch.solvers.correlated.regions import QUANTITIES

_AXIS_KEYS = ("state", "player", "action")
_NOISE = 1e-12


def solve(
    request: Request,
    quantity: str,
    x: Mapping[str, object],
    y: Mapping[str, object],
    candidates: object,
    divisions: int,
    starts: int,
    run: object,
    which: str,
    replica: int,
    beside: Game | None,
) -> Findings:
    """Compute the polygon and draw it. conf/solver/region.yaml explains the settings."""
    game = request.game
    seed = request.config.seed
    quantity, starts = (
        _checks.choice("solver.quantity", quantity, QUANTITIES),
        _checks.whole("solver.starts", starts, 0),
    )
    if not isinstance(beside, Game | None):
        raise InputError(f"solver.beside is {beside!r}. Give a game's config with its _target_, or null.")
    axes = _axes(game, quantity, x, y)
    profiles = None if candidates is None else read_candidates(request, candidates, divisions, which, replica)[0]
    paths = {}
    if run is not None:
        # The mean of the profiles has the mean of their probabilities, but not of their payoffs.
        drawn = list(dict.fromkeys([which, "average"] if quantity == "probability" else [which]))
        snapshots = read_snapshots(request, run, drawn, replica)
        paths = {name: _points(game, axes, path) for name, path in zip(drawn, snapshots, strict=True)}
    own, area = _panel(game, axes, profiles, starts, seed)
    panels = {"": replace(own, paths=paths)}
    if beside:
        panels = {"beside_": _panel(beside, _axes(beside, quantity, {}, {}), None, starts, seed)[0], **panels}
    request.folder.mkdir(parents=True, exist_ok=True)
    draw(list(panels.values()), request.folder / "region")

    arrays = {f"path_{name}": points for name, points in paths.items()}
    for prefix, panel in panels.items():
        arrays |= {f"{prefix}vertices": panel.vertices, f"{prefix}mpe_points": panel.equilibria}
    facts = {"figures": ["region.png", "region.pdf"], "axes": own.labels}
    facts |= {"vertices": own.vertices.tolist(), "mpe_points": own.equilibria.tolist()}
    sections = [_table(panel, request.rows) for panel in panels.values()]
    return Findings(sections, {"region/area": [area]}, arrays, facts, [_answer(own)])


def _answer(panel: Panel) -> str:
    lines = [f"The {panel.set_name} region has {text.count(len(panel.vertices), 'corner')}."]
    for name, column in zip(panel.labels, panel.vertices.T, strict=True):
        column = column * (column.abs() > _NOISE * column.abs().max())
        lines.append(f"In it, {text.printable(name)} is {text.span(float(column.min()), float(column.max()))}.")
    if not panel.static:
        lines.append("The polygon is exact for its candidate profiles. MBCCE on other profiles may lie outside it.")
    return text.paragraph(lines)


def _panel(game: Game, axes: Sequence[Axis], profiles: Tensor | None, starts: int, seed: int) -> tuple[Panel, float]:
    """The panel, and its polygon's area."""
    found = [each.profile for each in solvers.mpe(game, starts=starts, seed=seed)] if starts else []
    bases = torch.stack(found or [game.uniform_profile()])
    # With one state and no end, a profile's advantages are those of the stage game.
    static = profiles is None and game.num_states == 1 and not game.ends
    if profiles is None:
        profiles = solvers.pure_variations(game, bases, [axis.state for axis in axes])
    # The area needs the digits that an offset would take from the vertices.
    plain, offsets = centered(game)
    vertices = solvers.region(plain, axes[0], axes[1], profiles)
    across, up = (vertices - vertices[0]).T
    panel = Panel(
        vertices=vertices + vertices.new_tensor([axis._lift(game, offsets) for axis in axes]),
        equilibria=_points(game, axes, bases)[: len(found)],
        labels=[_label(game, axis) for axis in axes],
        probabilities=axes[0].quantity == "probability",
        static=static,
        paths={},
    )
    return panel, float(across @ up.roll(-1) - up @ across.roll(-1)) / 2


def _points(game: Game, axes: Sequence[Axis], profiles: Tensor) -> Tensor:
    return torch.stack([axis.of(game, profiles) for axis in axes], -1)


def _axes(game: Game, quantity: str, x: Mapping[str, object], y: Mapping[str, object]) -> list[Axis]:
    axes = []
    for key, given, usual_player in (("solver.x", x, 0), ("solver.y", y, min(1, game.num_players - 1))):
        if not isinstance(given, Mapping) or not set(given) <= set(_AXIS_KEYS):
            raise InputError(f"{key} is {given!r}. Set its parts: {', '.join(f'{key}.{part}' for part in _AXIS_KEYS)}.")
        state = _position(f"{key}.state", given.get("state"), game.names.states, 0)
        player = _position(f"{key}.player", given.get("player"), game.names.players, usual_player)
        last = int(game.legal[state, player].nonzero()[-1])
        action = _position(f"{key}.action", given.get("action"), game.names.actions[player], last)
        axes.append(Axis(quantity, state, player, action))
    return axes


def _position(key: str, given: object, labels: Sequence[str], default: int) -> int:
    """The index of a label. A number that is no label counts as an index."""
    if given is None:
        return default
    if str(given) in labels:
        return labels.index(str(given))
    if type(given) is int and 0 <= given < len(labels):
        return given
    listed = text.printable(", ".join(labels[:8])) + ", ..." * (len(labels) > 8)
    raise InputError(f"{key} is {given!r}. Give an index from 0 to {len(labels) - 1}, or one of: {listed}.")


def _label(game: Game, axis: Axis) -> str:
    names = game.names
    player = names.players[axis.player]
    place = f" at {names.states[axis.state]}" * (game.num_states > 1)
    if axis.quantity == "probability":
        return f"P({player} plays {names.actions[axis.player][axis.action]}){place}"
    return f"{axis.quantity} of {player}{place}"


def _table(panel: Panel, most: int) -> str:
    points = [(f"{panel.set_name} vertex", point) for point in panel.vertices.tolist()]
    points += [(panel.point_name, point) for point in panel.equilibria.tolist()]
    noise = (_NOISE * panel.vertices.abs().amax(0)).tolist()
    rows = [
        [kind, *(f"{part if abs(part) > least else 0:.9g}" for part, least in zip(point, noise, strict=True))]
        for kind, point in points[:most]
    ]
    rest = f"\nand {len(points) - most} more points; rows=N shows them." if len(points) > most else ""
    return text.table(["point", *panel.labels], rows) + rest
