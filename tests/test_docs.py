import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from marl_torch.app.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=[page.relative_to(ROOT).as_posix() for page in PAGES])
# On these pages, every line that is shown as output is really printed. Networks round differently on each processor.
EXACT_OUTPUT = {
    "index.md",
    "read-the-answer.md",
    "games.md",
    "game-files.md",
    "many-players.md",
    "solvers.md",
    "evaluate.md",
    "runs.md",
    "sweeps.md",
}
EXACT_OUTPUT |= {"ideas.md", "markets.md", "adaptive.md", "regularized.md", "baselines.md"}
# test_tutorials.py runs the tutorials, as notebooks.
GUIDES = [page for page in PAGES if page.parent.name != "tutorials"]


def blocks(page, *languages):
    """Code fenced as bash or python is meant to run as it stands. Long or partial commands are fenced as sh."""
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if language in languages]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readmes_python_prints_a_small_amcr(capsys):
    ((_, code),) = blocks(PAGES[0], "python")
    exec(code, {})
    assert 0 < float(capsys.readouterr().out) < 0.05


@pytest.mark.slow
def test_the_readmes_commands_run(clone):
    ((_, code),) = blocks(PAGES[0], "bash")
    for line in code.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert (clone / "outputs/sweep/report.html").is_file()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in GUIDES if blocks(page, "bash", "python")], ids=lambda page: page.name
)
def test_every_block_of_a_page_runs(page, clone):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    # One program in the page's order, as a block may use the files and names of those before it.
    program = "\n".join(
        code if language == "python" else f"import subprocess; subprocess.run({['bash', '-ec', code]!r}, check=True)"
        for language, code in blocks(page, "bash", "python")
    )
    done = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    printed = " ".join(done.stdout.split())
    if page.name in EXACT_OUTPUT:
        lines = [" ".join(line.split()) for _, shown in blocks(page, "text") for line in shown.splitlines()]
        assert [line for line in lines if line not in printed] == [], done.stdout
    if page.name == "own-learner.md":
        *figures, (_, note) = blocks(page, "text")
        assert all(" ".join(shown.split()) in printed for _, shown in figures), done.stdout
        assert " ".join(note.rpartition("`, ")[2].split()) in printed


@pages
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", page.read_text(encoding="utf-8"))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], link


def test_each_row_of_the_paper_table_names_real_functions_and_tests():
    table = (ROOT / "docs/reference/paper.md").read_text(encoding="utf-8").split("## ")[0]
    tests = "".join(file.read_text(encoding="utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    rows = [
        [re.findall("`(.*?)`", cell) for cell in line.split("|")[2:5]] for line in re.findall(r"^\|.*", table, re.M)
    ]
    assert len(rows) > 25
    for functions, commands, names in rows[2:]:
        assert all((functions, commands, names))
        for package, name in (function.split(".") for function in functions):
            assert name in import_module(f"marl_torch.{package}").__all__
        assert all(f"def {name}(" in tests for name in names), names
