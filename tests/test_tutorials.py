import nbformat
import pytest

from tools import tutorials

pages = pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
STALE = "Run `make tutorials`, and read whether the page's prose still fits its outputs."


def stored_notebook(page):
    return nbformat.read(page.with_suffix(".ipynb"), as_version=4)


@pages
def test_a_notebook_has_the_prose_and_code_of_its_page(page):
    assert stored_notebook(page).cells == tutorials.notebook_of(page).cells, STALE


@pytest.mark.slow
@pages
def test_a_notebook_shows_what_its_page_does_with_no_warning_also_if_each_cell_is_run_twice(page, tmp_path):
    notebook = stored_notebook(page)
    sources = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    notebook.cells = [nbformat.v4.new_code_cell(source) for source in sources for _ in range(2)]
    cells = tutorials.executed(notebook, tmp_path)

    blocks = list(tutorials.CELL.finditer(page.read_text(encoding="utf-8")))
    for cell, shown in zip(cells, [block for block in blocks for _ in range(2)], strict=True):
        assert tutorials.text_of(cell) == (shown["text"] or ""), STALE
        assert len(tutorials.pictures_of(cell)) == bool(shown["picture"]), cell.source
        assert "Warning" not in "".join(output.get("text", "") for output in cell.outputs), cell.source
