"""The pages of the commands' settings, from the files in conf/ and their comments.

The comment at the top of a file describes the command or the option. A key's comment stands after it or right above it.
A key without one has that of the option which its file extends, or names with "The keys are those of GROUP=OPTION".
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from itertools import groupby, takewhile
from pathlib import Path

import yaml

from tools import api_pages
from tools.markdown import anchor, table

CONF = Path(__file__).resolve().parents[1] / "conf"
# Groups whose options set other keys, and have no place of their own in the config.
PRESETS = ("experiment", "arm")
PLUMBING = {"_target_", "_partial_", "defaults", "hydra"}
INTRODUCTION = """\
# Settings

A command takes two kinds of argument. `game=random` chooses an option of a group, and `game.states=8` sets one key.
Each table gives a key's default and its meaning, and [configuring a run](config.md) shows how they combine.
`marl-torch COMMAND --cfg job` prints the config that a command line makes, and runs nothing.

Every command writes into `outputs/DATE/TIME`, or into the folder that `hydra.run.dir=DIR` names. The folder of a
[sweep](../how-to/sweeps.md) is `hydra.sweep.dir=DIR`. The [symbols](metrics.md#symbols) are the paper's.
`marl-torch report` has no config, and takes [two keys of its own](../how-to/plots.md#the-report).
"""


@dataclass(frozen=True)
class Key:
    name: str
    default: str
    meaning: str


class Config:
    """One file of conf/, with its comments."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = path.read_text(encoding="utf-8")
        self.lines = self.text.splitlines()
        self.root = yaml.compose(self.text)
        self.values = yaml.SafeLoader("").construct_document(self.root)
        self.header = list(takewhile(lambda line: line.startswith("#"), self.lines))
        self.about = " ".join(line.removeprefix("# ") for line in self.header if "@package" not in line)

    def settings(self) -> list[Key]:
        """The keys that the file itself sets."""
        lent = {key.name: key.meaning for other in self.extended() + self._lenders() for key in other.settings()}
        own = self._keys_under(self.root, "")
        return [replace(key, meaning=key.meaning or lent.get(key.name, "")) for key in own]

    def groups(self) -> list[Key]:
        """The options that the file chooses in its list of defaults."""
        listed = [item for name, node in self.root.value if name.value == "defaults" for item in node.value]
        chosen = [item.value[0] for item in listed if isinstance(item, yaml.MappingNode)]
        return [Key(re.split("[ /]", name.value)[-1], node.value, self._comment(name)) for name, node in chosen]

    def extended(self) -> list["Config"]:
        names = [name for name in self.values.get("defaults", []) if isinstance(name, str) and name != "_self_"]
        return [Config(self.path.with_stem(name)) for name in names]

    def _lenders(self) -> list["Config"]:
        named = re.findall(r"The keys are those of (\w+)=(\w+)", self.about)
        return [Config(self.path.parents[1] / group / f"{option}.yaml") for group, option in named]

    def _keys_under(self, mapping: yaml.MappingNode, prefix: str) -> Iterator[Key]:
        for name, node in mapping.value:
            if name.value in PLUMBING:
                continue
            key = Key(prefix + name.value, self._source(node), self._comment(name))
            if isinstance(node, yaml.MappingNode) and not node.flow_style:
                targets = [value.value for inner, value in node.value if inner.value == "_target_"]
                if targets or key.meaning:
                    yield replace(key, default="".join(targets))
                yield from self._keys_under(node, f"{key.name}.")
            else:
                yield key

    def _source(self, node: yaml.Node) -> str:
        """A value as it is written, or for one that another key may replace, its fallback."""
        text = self.text[node.start_mark.index : node.end_mark.index]
        return re.sub(r"^\$\{(?:marl\.trainers_or:|oc\.select:\w+,)(.*)\}$", r"\1", text)

    def _comment(self, name: yaml.Node) -> str:
        line = name.start_mark.line
        earlier = (text.strip() for text in reversed(self.lines[len(self.header) : line]))
        above = [text.removeprefix("# ") for text in takewhile(lambda text: text.startswith("#"), earlier)]
        return " ".join([*reversed(above), self.lines[line].partition("  # ")[2]]).strip()


@cache
def commands() -> list[Config]:
    """The commands' files, the one with the most groups first."""
    found = [Config(path) for path in sorted(CONF.glob("*.yaml")) if path.stem != "common"]
    return sorted(found, key=lambda command: -len(command.groups()))


def groups() -> dict[str, list[Config]]:
    paths = sorted(CONF.glob("*/*.yaml"))
    return {group: list(map(Config, files)) for group, files in groupby(paths, lambda path: path.parent.name)}


def pages() -> dict[str, str]:
    index = "\n\n".join([INTRODUCTION.strip(), *map(command_section, commands())])
    return {"settings.md": index} | {f"settings/{name}.md": page(name, options) for name, options in groups().items()}


def command_section(command: Config) -> str:
    chosen = [(f"[`{key.name}=`](settings/{key.name}.md)", *row(key, "")[1:]) for key in command.groups()]
    keys = [row(key, "") for key in command.settings()]
    settings = table(("setting", "default", "meaning"), chosen + keys)
    return f"## `marl-torch {command.path.stem}`\n\n{prose(command.about, '../')}\n\n{settings}"


def page(group: str, options: list[Config]) -> str:
    uses = [(command.path.stem, key) for command in commands() for key in command.groups() if key.name == group]
    lead = [f"`{group}=` chooses {key.meaning}. The default is `{key.default}`." for _, key in uses[:1]]
    headings = {option.path.stem: f"`{group}={option.path.stem}`" for option in options}
    contents = ", ".join(f"[`{name}`](#{anchor(heading)})" for name, heading in headings.items())
    parts = [f"# Options of `{group}=`", *lead, f"The options are {contents}."]
    for option, heading in zip(options, headings.values(), strict=True):
        parts += [f"## {heading}", f"{prose(option.about, '../../')}{in_python(option)}"]
        parts.append(preset_table(option) if group in PRESETS else option_table(group, option))
    return "\n\n".join(part for part in parts if part)


def option_table(group: str, option: Config) -> str:
    keys = [replace(key, name=f"{group}.{key.name}") for key in option.settings()]
    rest = [f"The other keys are those of `{group}={base.path.stem}`." for base in option.extended()]
    return "\n\n".join([table(("key", "default", "meaning"), [row(key, "../") for key in keys]), *rest])


def preset_table(preset: Config) -> str:
    swept = preset.values.get("hydra", {}).get("sweeper", {}).get("params", {})
    keys = [key for key in preset.groups() + preset.settings() if key.name not in swept or key.meaning]
    keys += [Key(name, str(values), "a sweep") for name, values in swept.items()]
    rows = [row(key, "../") for key in keys]
    columns = 3 if any(key.meaning for key in keys) else 2
    return table(("sets", "to", "note")[:columns], [cells[:columns] for cells in rows])


def row(key: Key, up: str) -> tuple[str, str, str]:
    default = {"???": "required", "": ""}.get(key.default, f"`{key.default}`")
    return f"`{key.name}`", default, prose(key.meaning, f"{up}../")


def in_python(option: Config) -> str:
    package, _, name = option.values.get("_target_", "").rpartition(".")
    if package not in api_pages.PACKAGES:
        return ""
    return f" In Python it is [`{name}`](../{api_pages.link_to(import_module(package), name)})."


def prose(comment: str, docs: str) -> str:
    """A comment as Markdown: the pages that it names become links, and overrides, keys and arrays become code."""

    def marked(found: re.Match[str]) -> str:
        if found["page"]:
            return f"[{Path(found['page']).stem}]({docs}{found['page']})"
        return f"`{found[0]}`"

    override = r"'[\w.]+=[^']*'|\+?[a-z][\w.@/]*=(?:\S*[^\s.,;:])?"
    name = r"\b[a-z]\w*(?:[./][A-Za-z_]+)+\b|\b[a-z_]+\[[A-Z,]+\]"
    return re.sub(rf"docs/(?P<page>[\w/-]+\.md)|{override}|{name}", marked, comment)
