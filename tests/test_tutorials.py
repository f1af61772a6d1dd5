import nbformat
import pytest

from tools import tutorials

pages = pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
STALE = "Run `make tutorials`, and read whether the page's prose still fits its outputs."
# The cells with these words take long, and bind only new names.
RUN_ONCE = ("race = ", "sessions(")


@pages
def test_a_notebook_has_the_prose_and_code_of_its_page(page):
    assert nbformat.read(page.with_suffix(".ipynb"), as_version=4) == tutorials.notebook_of(page), STALE


@pytest.mark.slow
@pages
def test_the_cells_show_what_the_page_does_with_no_warning_also_when_run_twice(page, tmp_path):
    blocks = []
    for block in tutorials.CELL.finditer(page.read_text(encoding="utf-8")):
        blocks += [block] if any(word in block["code"] for word in RUN_ONCE) else [block, block]
    notebook = nbformat.read(page.with_suffix(".ipynb"), as_version=4)
    notebook.cells = [nbformat.v4.new_code_cell(block["code"]) for block in blocks]

    for cell, shown in zip(tutorials.executed(notebook, tmp_path), blocks, strict=True):
        assert tutorials.text_of(cell) == (shown["text"] or ""), STALE
        assert len(tutorials.pictures_of(cell)) == bool(shown["picture"]), cell.source
        assert "Warning" not in "".join(output.get("text", "") for output in cell.outputs), cell.source
