import shutil

import pytest

from tests.released.frozen import ROOT


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A user's current folder, with the examples that some stored configs name."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path
