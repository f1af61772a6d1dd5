import pytest

pytest.importorskip("mkdocs")

from tools.site_links import content_of, with_site_links


@pytest.mark.parametrize(
    ("source", "link", "on_the_site"),
    [
        ("docs/how-to/games.md", "../../examples/fishery.py", "../repository/examples/fishery.py.md"),
        ("docs/index.md", "../README.md#limits", "repository/readme.md#limits"),
        ("README.md", "docs/reference/paper.md#our-extensions", "../reference/paper.md#our-extensions"),
        ("docs/how-to/games.md", "solvers.md", "solvers.md"),
        ("docs/index.md", "../examples/missing.py", "../examples/missing.py"),
    ],
)
def test_a_link_leads_to_the_files_page_and_code_stays_as_it_is(source, link, on_the_site):
    code = f"`[a]({link})`\n```py\nrules[0]({link})\n```\n"
    assert with_site_links(f"{code}[a]({link})", source) == f"{code}[a]({on_the_site})"


def test_an_example_becomes_a_page_that_shows_it():
    assert "```python\n" in content_of("examples/fishery.py")
    assert "def fishery(" in content_of("examples/fishery.py")
