import dataclasses
import inspect
from importlib import import_module

from tools import api_pages, reference, settings_pages
from tools.settings_pages import Config, Key


def test_the_generated_pages_are_fresh():
    fresh = reference.pages()
    stored = reference.stored()
    stale = [path.name for path in fresh.keys() | stored.keys() if fresh.get(path) != stored.get(path)]
    assert not stale, "Run `make reference`, and commit the pages."


def test_every_command_option_and_key_is_explained():
    groups = settings_pages.groups()
    commands = settings_pages.commands()
    presets = [preset for group in settings_pages.PRESETS for preset in groups.pop(group)]
    files = commands + [option for options in groups.values() for option in options]
    assert [file.path.name for file in files + presets if not file.about] == []

    keys = [(file, key) for file in files for key in file.groups() + file.settings()]
    # A preset explains only the keys that it brings along.
    known = {key.name for command in commands for key in command.groups() + command.settings()}
    keys += [(file, key) for file in presets for key in file.settings() if key.name.split(".")[0] not in known]
    assert len(keys) > 300
    assert [f"{file.path.name}: {key.name}" for file, key in keys if not key.meaning] == []


def test_every_public_function_class_method_and_field_is_explained():
    bare = []
    for package in map(import_module, api_pages.PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            parts = api_pages.members(thing) if inspect.isclass(thing) else {}
            bare += [name] if callable(thing) and not thing.__doc__ else []
            bare += [f"{name}.{member}" for member, part in parts.items() if not part.__doc__ and member not in fields]
            bare += [f"{name}.{field}" for field in fields if field[0] != "_" and f"    {field}: " not in thing.__doc__]
    assert bare == []


def test_a_keys_comment_stands_after_it_above_it_or_in_the_option_that_it_extends(tmp_path):
    (tmp_path / "base.yaml").write_text("# A base.\n_target_: x\nsteps: 1  # how long\n# how\n# fast\nrate: [1, 2]\n")
    (tmp_path / "more.yaml").write_text("# More.\nbare: 0\ndefaults: [base, _self_]\nsteps: 2\nrate: [3, 4]\n")
    assert Config(tmp_path / "more.yaml").settings() == [
        Key("bare", "0", ""),
        Key("steps", "2", "how long"),
        Key("rate", "[3, 4]", "how fast"),
    ]


def test_a_docstrings_sections_become_tables_and_its_shapes_code():
    def sample():
        """A chance in [0, 1].

        Args:
            law: P(s' | s), over
                two lines, [state, next state].
            seed: Any.

        Returns:
            [..., player].
        """

    assert api_pages.docstring(sample).splitlines() == [
        "A chance in [0, 1].",
        "",
        "| argument | is |",
        "| --- | --- |",
        r"| `law` | P(s' \| s), over two lines, `[state, next state]`. |",
        "| `seed` | Any. |",
        "",
        "**Returns:** `[..., player]`.",
    ]
