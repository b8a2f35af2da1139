"""A MkDocs hook that brings in the files outside docs/ that its pages link to."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: Any) -> Files:
    for path in (ROOT / "CHANGELOG.md", *ROOT.glob("notebooks/*.ipynb")):
        name = path.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the site, all of them lie beside the pages."""
    return markdown.replace("](../", "](").replace("](docs/", "](")
