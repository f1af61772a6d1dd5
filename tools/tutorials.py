"""The tutorials' notebooks and outputs, which both come from the pages in docs/tutorials.

A python block of a page is a cell. The text block and the picture right below it, if any, are what that cell shows.
After a change to a page or to the product, `python -m tools.tutorials [NAME ...]` runs the cells in a kernel, and
rewrites those outputs and the notebook beside the page.
"""

import argparse
import base64
import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat import NotebookNode, v4

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "tutorials"
PAGES = sorted(FOLDER.glob("*.md"))
CELL = re.compile(
    r"(?P<block>^```python\n(?P<code>.*?)\n```\n)"
    r"(?:\n```text\n(?P<text>.*?)\n```\n)?"
    r"(?P<figure>\n!\[[^]]*\]\((?P<picture>[^)]+)\)\n)?",
    re.DOTALL | re.MULTILINE,
)
# Whether a run prints this depends on the machine's speed and its cache.
SLOW_START = re.compile(r"Preparing the run\..*\n")
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def notebook_of(page: Path) -> NotebookNode:
    """The page's prose and code, without its outputs."""
    text = page.read_text(encoding="utf-8")
    cells = []
    done = 0
    for found in CELL.finditer(text):
        cells += [v4.new_markdown_cell(text[done : found.start()].strip()), v4.new_code_cell(found["code"])]
        done = found.end()
    cells.append(v4.new_markdown_cell(text[done:].strip()))
    cells = [cell for cell in cells if cell.source]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def executed(notebook: NotebookNode, folder: Path) -> list[NotebookNode]:
    """Its code cells with their outputs, after a run in a new kernel that works in `folder`."""
    NotebookClient(notebook, timeout=1200, resources={"metadata": {"path": str(folder)}}).execute()
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def text_of(cell: NotebookNode) -> str:
    """What a cell prints, and its last value. Progress bars, warnings and pictures are left out."""
    parts = []
    for output in cell.outputs:
        if output.get("name") == "stdout":
            parts.append(output.text)
        elif output.output_type == "execute_result" and "image/png" not in output.data:
            parts.append(output.data["text/plain"])
    return "\n".join(line.rstrip() for line in SLOW_START.sub("", "".join(parts)).splitlines())


def pictures_of(cell: NotebookNode) -> list[bytes]:
    shown = [output.get("data", {}) for output in cell.outputs]
    return [base64.b64decode(forms["image/png"]) for forms in shown if "image/png" in forms]


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        cells = iter(executed(notebook_of(page), Path(folder)))

    def renewed(found: re.Match[str]) -> str:
        cell = next(cells)
        if found["picture"]:
            (picture,) = pictures_of(cell)
            (page.parent / found["picture"]).write_bytes(picture)
        text = text_of(cell)
        return found["block"] + (f"\n```text\n{text}\n```\n" if text else "") + (found["figure"] or "")

    page.write_text(CELL.sub(renewed, page.read_text(encoding="utf-8")), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.tutorials", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="of a page, such as first-game; all by default")
    parser.add_argument("--no-run", action="store_true", help="keep the outputs, after a change to the prose alone")
    arguments = parser.parse_args()
    for page in [FOLDER / f"{name}.md" for name in arguments.names] or PAGES:
        if not arguments.no_run:
            refresh(page)
        nbformat.write(notebook_of(page), page.with_suffix(".ipynb"))


if __name__ == "__main__":
    main()
