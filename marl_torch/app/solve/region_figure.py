"""The picture of a region: its polygon, the equilibria, and a run's path."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.axes import Axes
from torch import Tensor

from marl_torch.runs.plots import figures


@dataclass(frozen=True)
class Panel:
    """One game's region. Points are [point, 2].

    Attributes:
        vertices: The polygon.
        equilibria: The MPE that were found.
        labels: The two axes in words.
        probabilities: Whether the axes run from 0 to 1.
        static: Whether the game is a repeated normal-form game, whose MBCCE are its CCE.
        paths: A run's policies at its logged steps, by name.
    """

    vertices: Tensor
    equilibria: Tensor
    labels: list[str]
    probabilities: bool
    static: bool
    paths: Mapping[str, Tensor]

    @property
    def set_name(self) -> str:
        return "CCE" if self.static else "MBCCE"

    @property
    def point_name(self) -> str:
        return "Nash" if self.static else "MPE"


def draw(panels: Sequence[Panel], path: Path) -> None:
    """Draw the panels side by side."""
    with figures.drawing(path) as figure:
        for letter, panel, axes in zip(
            "ab", panels, figures.add_panels(figure, len(panels), heights=[3.5]), strict=False
        ):
            _draw_panel(axes, panel)
            title = f"{panel.set_name} and {panel.point_name}" if len(panel.equilibria) else panel.set_name
            axes.set_title(f"({letter}) {title}" if len(panels) > 1 else title)


def _draw_panel(axes: Axes, panel: Panel) -> None:
    shade = figures.COLORS[0]
    across, up = panel.vertices.T.tolist()
    axes.fill(across, up, facecolor=(shade, 0.2), edgecolor=shade, label=panel.set_name)
    # A polygon that is one point would otherwise be invisible.
    axes.plot(across, up, ".", color=shade)
    for index, (name, points) in enumerate(panel.paths.items(), 1):
        style = figures.line_style(index)
        axes.plot(*points.T.tolist(), **style, linewidth=0.9, markevery=[-1], markersize=5, label=f"{name} policy")
    if len(panel.equilibria):
        axes.plot(*panel.equilibria.T.tolist(), "o", color="black", markersize=4.5, label=panel.point_name)
    axes.set_xlabel(figures.literal(panel.labels[0]))
    axes.set_ylabel(figures.literal(panel.labels[1]))
    if panel.probabilities:
        axes.set(xlim=(-0.04, 1.04), ylim=(-0.04, 1.04))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2)
