"""How groups are spread over a figure's panels, and which of them get a colour."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

from marl_torch.runs.grouping import ONLY_GROUP, label
from marl_torch.runs.plots.figures import COLORS, MOST_STYLES

MOST_PANELS = 12


@dataclass(frozen=True)
class Layout:
    """The same for every figure of a report.

    Attributes:
        panels: For each panel's title, the name of the line of each group in it.
        styles: For each line's name, the index of its `line_style`. One that is missing is drawn in grey.
    """

    panels: dict[str, dict[str, str]]
    styles: dict[str, int]

    def only(self, groups: Container[str]) -> "Layout":
        """The layout of some groups, without the panels that have none of them."""
        panels = {
            title: {group: name for group, name in lines.items() if group in groups}
            for title, lines in self.panels.items()
        }
        return Layout({title: lines for title, lines in panels.items() if lines}, self.styles)


def arrange(groups: dict[str, dict[str, Any]], varied: Sequence[str], ranking: Sequence[str]) -> Layout:
    """Games have their own units, so each gets a panel. Further keys make panels while there are too many lines.

    Args:
        groups: The settings of each group.
        varied: The keys that tell them apart.
        ranking: The groups in the order in which they deserve a style, should there be too few.
    """

    def count(keys: Sequence[str]) -> int:
        return len({label(settings, keys) for settings in groups.values()})

    varied = [key for key in varied if count([key]) > 1]
    split = 0
    while split < len(varied) - 1 and count(varied[: split + 1]) <= MOST_PANELS:
        if varied[split] not in ("game", "game.path") and count(varied[split:]) <= len(COLORS):
            break
        split += 1
    names = {group: label(settings, varied[split:]) or ONLY_GROUP for group, settings in groups.items()}
    panels: dict[str, dict[str, str]] = {}
    for group, settings in groups.items():
        panels.setdefault(label(settings, varied[:split]), {})[group] = names[group]
    chosen = list(dict.fromkeys(names[group] for group in (*ranking, *groups)))[:MOST_STYLES]
    lines = [name for name in dict.fromkeys(names.values()) if name in chosen]
    return Layout(panels, {name: index for index, name in enumerate(lines)})
