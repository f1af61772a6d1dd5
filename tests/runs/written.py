"""Run folders with chosen numbers, written from the description of the format in docs/reference/run-folder.md."""

import json

import yaml


def write_run(folder, finals, typed=None, untyped=None, **record):
    """Each tag has its `finals` [replica] at the horizon, and twice those at step 10. None is undefined."""
    typed, replicas = typed or {}, len(next(iter(finals.values())))
    settings = {"actor.step_size": 1, "trainer.steps": 100, "seed": 0, "replicas": replicas} | typed | (untyped or {})
    choices, nested = {group: settings.pop(group, name) for group, name in (("game", "own"), ("actor", "hedge"))}, {}
    for key, value in settings.items():
        group, _, name = key.rpartition(".")
        (nested.setdefault(group, {}) if group else nested)[name] = value
    overrides, horizon = [f"{key}={value}" for key, value in typed.items()], int(settings["trainer.steps"])
    about = {"format": 1, "status": "finished", "unit": "steps", "horizon": horizon, "choices": choices}
    about |= {"overrides": overrides, "command": " ".join(["marl-torch train", *overrides])}
    lines = [["step", "replica", *finals]]
    for step, factor in ((10, 2), (horizon, 1)):
        for replica, row in enumerate(zip(*finals.values(), strict=True)):
            lines.append([step, replica, *("" if cell is None else factor * cell for cell in row)])
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(nested))
    (folder / "run.json").write_text(json.dumps(about | record))
    (folder / "summary.json").write_text(json.dumps({"format": 1, "steps": horizon, "metrics": finals}))
    (folder / "metrics.csv").write_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    return folder
