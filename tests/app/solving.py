"""Running `solve` and `evaluate` as a user does, and reading what they leave."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from marl_torch.app.cli import main


@dataclass(frozen=True)
class Outcome:
    folder: Path
    printed: str
    errors: str

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    @property
    def metrics(self):
        return self.summary["metrics"]

    def arrays(self, name="solution"):
        with np.load(self.folder / f"{name}.npz") as file:
            return dict(file)


def runner(command, tmp_path, capsys):
    def run(*arguments, code=0, folder=command):
        assert main([command, f"hydra.run.dir={tmp_path / folder}", *arguments]) == code
        printed = capsys.readouterr()
        return Outcome(tmp_path / folder, re.sub(" +", " ", printed.out), printed.err)

    return run
