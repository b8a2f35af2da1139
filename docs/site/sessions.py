"""A MkDocs hook that shows doctests as the Python sessions that they are."""

from typing import Any


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("```python\n>>> ", "```pycon\n>>> ")


def on_page_content(html: str, **_: Any) -> str:
    return html.replace("&lt;BLANKLINE&gt;", "")
