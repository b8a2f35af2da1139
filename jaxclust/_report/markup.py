"""The pieces of the page. All text is escaped here, or by `shown`."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from jaxclust._report.style import STYLE
from jaxclust._uncertainty.table import Table, cell_text
from jaxclust._version import __version__

_SHARES = ("support", "cohesion", "stability", "runner_up_membership")

_HEADINGS = {
    "n_clusters": "Clusters in own estimate",
    "n_draws": "Draws",
    "share": "Share of the draws",
    "stability": "Jaccard stability",
    "ari": "Its ARI with the estimate",
    "burn_in": "Burn-in left in",
    "r_hat": "R-hat",
    "ess": "Effective sample size",
    "runner_up": "Runner-up",
    "runner_up_membership": "Its membership",
}


def document(title: str, body: str, version: int, kind: str = "report", style: str = STYLE) -> str:
    """A whole page around the HTML `body`. It can fetch and run nothing."""
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="jaxclust-{kind}-version" content="{version}">
<title>{shown(title, 500)}</title>
<style>{style}</style>
</head>
<body>
<h1 dir="auto">{shown(title, 500)}</h1>
{body}
<footer>Made by jaxclust {__version__}.</footer>
</body>
</html>
"""


def shown(value: Any, letters: int = 80) -> str:
    """A value as HTML, cut to so many `letters`."""
    text = cell_text(value)
    return escape(text if len(text) <= letters else text[: letters - 1] + "…")


def name(value: Any, letters: int = 80) -> str:
    """A user's name as HTML. One in a right-to-left script does not turn its neighbours round."""
    text = shown(f"{value:g}" if isinstance(value, float) else value, letters)
    return text if text.isascii() else f"<bdi>{text}</bdi>"


def swatch(colour: str) -> str:
    return f'<span class="swatch" style="background:{colour}"></span>'


def paragraphs(lines: Iterable[str], kind: str = "note") -> str:
    return "\n".join(f'<p class="{kind}">{escape(line)}</p>' for line in lines)


def figure(title: str, caption: str, body: str, wide: bool = False) -> str:
    words = f"<figcaption><b>{escape(title)}.</b> {escape(caption)}</figcaption>"
    return f"""<figure{' class="wide"' * wide}>{body}{words}</figure>"""


def figures(*parts: str) -> str:
    """Figures side by side, where the window has room."""
    return '<div class="figures">' + "\n".join(filter(None, parts)) + "</div>"


def rows(headings: Sequence[str], cells: Iterable[Iterable[str]], attributes: str = "") -> str:
    """A table of HTML `headings`, and of `cells` that are whole td elements."""
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    lines = [f"<tr>{''.join(row)}</tr>" for row in cells]
    body, kind = "\n".join(lines), "rows long" if len(lines) > 45 else "rows"
    inner = f"<thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody>"
    return f'<div class="{kind}"><table{attributes}>{inner}</table></div>'


def table(values: Table, **markup: Sequence[str]) -> str:
    """A `Table`. `markup` gives the HTML of more columns, or of some in place of their values."""

    def cell(column: str, value: Any) -> str:
        if column in markup:
            return f'<td class="words">{value}</td>'
        bar = f' class="share" style="--p:{value:.0%}"' if column in _SHARES else ""
        return f"<td{bar}>{shown(value)}</td>"

    columns = {**{key: column.tolist() for key, column in values.to_dict().items()}, **markup}
    headings = [_HEADINGS.get(key, escape(key.replace("_", " ").capitalize())) for key in columns]
    return rows(headings, (map(cell, columns, row) for row in zip(*columns.values(), strict=True)))
