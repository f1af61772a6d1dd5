"""`python -m tools.reference` rewrites the generated pages of docs/reference, from the docstrings and from conf/."""

from pathlib import Path

from tools import api_pages, settings_pages

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
NOTICE = "<!-- `make reference` writes this page from the docstrings and the comments in conf/. Edit those. -->"


def pages() -> dict[Path, str]:
    generated = api_pages.pages() | settings_pages.pages()
    return {FOLDER / name: f"{text}\n\n{NOTICE}\n" for name, text in generated.items()}


def stored() -> dict[Path, str]:
    """The generated pages as they now stand in the repository."""
    texts = {path: path.read_text(encoding="utf-8") for path in FOLDER.rglob("*.md")}
    return {path: text for path, text in texts.items() if NOTICE in text}


def main() -> None:
    fresh = pages()
    for path in stored().keys() - fresh.keys():
        path.unlink()
    for path, text in fresh.items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
