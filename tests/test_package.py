import pickle
import shutil
import subprocess
import sys
import zipfile
from importlib import import_module
from pathlib import Path

import pytest
from hydra.utils import get_object

from marl_torch import games
from marl_torch._moved import MOVED

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("old", MOVED)
def test_an_old_name_gives_the_very_module_that_moved(old):
    module = import_module(old)
    assert module is import_module(MOVED[old])
    assert module.__spec__.name == MOVED[old]


@pytest.mark.parametrize(
    "name",
    [
        "app.sweeps.Hints",
        "app.experiments.Figure",
        "app.solve_mpe.solve",
        "app.solve_mbcce.exact",
        "app.solve_mbcce.on_candidates",
        "app.solve_region.solve",
        "games.aggregative.AggregativeGame",
        "metrics.collusion.long_run_from",
    ],
)
def test_a_private_name_that_released_files_hold_is_found(name):
    assert get_object(f"marl_torch.{name}").__name__ == name.rpartition(".")[2]


def test_a_pickle_finds_its_class_under_the_old_name():
    assert pickle.loads(b"cmarl_torch.games.pricing\nPricingGame\n.") is games.PricingGame


def test_the_wheel_holds_every_file_even_of_a_new_subpackage(tmp_path):
    for folder in ("marl_torch", "conf"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for file in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, tmp_path)
    (tmp_path / "marl_torch/new/deeper").mkdir(parents=True)
    (tmp_path / "marl_torch/new/deeper/module.py").touch()
    sources = [path for folder in ("marl_torch", "conf") for path in (tmp_path / folder).rglob("*") if path.is_file()]
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        packed = {name.removeprefix("marl_torch/") for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {path.relative_to(tmp_path).as_posix().removeprefix("marl_torch/") for path in sources}
