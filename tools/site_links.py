"""A MkDocs hook that makes the links of a code host work on the site.

A page may link to any file of the repository, such as an example or the README. Each such file becomes a page of the
site, under `repository/`. A link to a file that does not exist is left as it is, so that the strict build refuses it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
CODE_OR_LINK = re.compile(r"^```.*?^```|`[^`\n]*`|\]\((?!\w+:)(?P<file>[^)#\s]+)", re.DOTALL | re.MULTILINE)
LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml", ".toml": "toml"}
DOWNLOADS = {".png", ".svg", ".pdf", ".xlsx", ".npz", ".ipynb"}


def site_path(source: str) -> str:
    """Where a file of the repository stands among the site's files."""
    if source.startswith("docs/"):
        return source.removeprefix("docs/")
    path = Path("repository", source)
    if path.suffix in DOWNLOADS:
        return path.as_posix()
    # MkDocs leaves out hidden folders, and would take a README for its folder's index.
    return path.as_posix().removesuffix(".md").replace("/.", "/").lower() + ".md"


def target_of(link: str, source: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def linked_files(text: str, source: str) -> set[str]:
    targets = {target_of(found["file"], source) for found in CODE_OR_LINK.finditer(text) if found["file"]}
    return {target for target in targets if (ROOT / target).is_file() and not target.startswith("docs/")}


def with_site_links(text: str, source: str) -> str:
    def moved(found: re.Match[str]) -> str:
        if not found["file"] or not (ROOT / (target := target_of(found["file"], source))).is_file():
            return found[0]
        return "](" + posixpath.relpath(site_path(target), posixpath.dirname(site_path(source)) or ".")

    return CODE_OR_LINK.sub(moved, text)


def content_of(source: str) -> str | bytes:
    path = ROOT / source
    if path.suffix in DOWNLOADS:
        return path.read_bytes()
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return with_site_links(text, source)
    return f"# `{source}`\n\n````{LANGUAGES.get(path.suffix, 'text')}\n{text}\n````\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    unread = [f"docs/{page.src_uri}" for page in files.documentation_pages()]
    added: set[str] = set()
    while unread:
        source = unread.pop()
        new = linked_files((ROOT / source).read_text(encoding="utf-8"), source) - added
        added |= new
        unread += [target for target in new if target.endswith(".md")]
    for source in sorted(added):
        content = content_of(source)
        files.append(File.generated(config, site_path(source), content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.generated_by:
        return markdown
    return with_site_links(markdown, f"docs/{page.file.src_uri}")


def on_page_content(html: str, **_: object) -> str:
    """In a table a code host needs a backslash before a bar, even in code, where MkDocs would show it."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace(r"\|", "|"), html)
