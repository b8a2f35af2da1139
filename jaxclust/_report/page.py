"""The report as HTML. All text is escaped here, and the page can fetch and run nothing."""

from base64 import b64encode
from collections.abc import Iterable
from html import escape
from typing import NamedTuple

import numpy as np

from jaxclust._report.findings import STABLE, Findings
from jaxclust._uncertainty.chains import R_HAT, ChainComparison
from jaxclust._uncertainty.summary import support_first
from jaxclust._uncertainty.table import Table, cell_text
from jaxclust._uncertainty.traces import TRACES
from jaxclust._version import __version__

FORMAT_VERSION = 1

_CLUSTERS, _ITEMS, _LETTERS = 500, 50, 80
"""The most rows of each table, and the most letters of a name."""

_SHARES = ("support", "cohesion", "stability", "confidence", "runner_up_membership")

_HEADINGS = {
    "n_clusters": "Clusters in own estimate",
    "n_draws": "Draws",
    "share": "Share of the draws",
    "ari": "Its ARI with the estimate",
    "burn_in": "Burn-in left in",
    "r_hat": "R-hat",
    "ess": "Effective sample size",
    "runner_up": "Runner-up",
    "runner_up_membership": "Its membership",
}

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1rem; color: #555; margin: 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .4rem; border-bottom: 1px solid #ddd }
.headline { font-size: 1.5rem; font-weight: 600; line-height: 1.25; margin: .3rem 0 .6rem }
.warning { background: #fff4e0; border-left: 4px solid #D55E00; padding: .5rem .8rem;
  margin: .5rem 0 }
.note, figcaption, footer { color: #555; font-size: .9rem }
.note { margin: .3rem 0 }
.figures { display: grid; gap: 1rem 1.5rem;
  grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid } .wide { grid-column: 1 / -1 } img { width: 100% }
.rows { max-height: 30rem; overflow: auto; margin: .6rem 0; width: fit-content; max-width: 100% }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .15rem .8rem; border-bottom: 1px solid #eee }
th { position: sticky; top: 0; background: #f3f3f3 }
td[style] { min-width: 5rem; background: linear-gradient(90deg, #cfe5f3 var(--p), #fff 0)
  content-box }
dl { display: grid; grid-template-columns: auto 1fr; gap: .2rem 1rem } dd { margin: 0 }
dt { color: #555 } footer { margin-top: 2rem }
@media print { .rows { max-height: none } }
"""


class Picture(NamedTuple):
    title: str
    caption: str
    png: bytes
    wide: bool = False


def _paragraphs(lines: Iterable[str], kind: str) -> str:
    return "\n".join(f'<p class="{kind}">{escape(line)}</p>' for line in lines)


def _figure(picture: Picture) -> str:
    title, kind = escape(picture.title), ' class="wide"' * picture.wide
    image = f'<img alt="{title}" src="data:image/png;base64,{b64encode(picture.png).decode()}">'
    caption = f"<figcaption><b>{title}.</b> {escape(picture.caption)}</figcaption>"
    return f"<figure{kind}>{image}{caption}</figure>"


def _table(table: Table) -> str:
    def cell(column: str, value: object) -> str:
        shown = cell_text(value)
        shown = escape(shown if len(shown) <= _LETTERS else shown[: _LETTERS - 1] + "…")
        bar = f' style="--p:{value:.0%}"' if column in _SHARES else ""
        return f"<td{bar}>{shown}</td>"

    names = (_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in table.columns)
    head = "".join(f"<th>{name}</th>" for name in names)
    body = "\n".join(f"<tr>{''.join(map(cell, table.columns, row))}</tr>" for row in table)
    inner = f"<thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody>"
    return f'<div class="rows"><table>{inner}</table></div>'


def _clusters(table: Table) -> str:
    shown = table[np.argsort(-table.size, kind="stable")[:_CLUSTERS]]
    note = (
        "Cohesion is how often two of a cluster's items are together. Stability is how closely a "
        f"draw's best match resembles it (the Jaccard index); from {STABLE} it is called stable. "
        "Support and confidence are means over its items."
    )
    cut = f" These are the {_CLUSTERS} largest of {len(table):,}." * (len(table) > _CLUSTERS)
    return _paragraphs([note + cut], "note") + _table(support_first(shown))


def _items(table: Table) -> str:
    unsure = table[(table.support < 1) | (table.runner_up_membership > 0)]
    if not len(unsure):
        return _paragraphs(["No draw puts any item with another cluster."], "note")
    note = (
        "An item's support is the share of the draws in which it lies in the one group matched to "
        "its cluster. Its confidence counts any group that is mostly made of its cluster, so a "
        "split does not lower it. Its runner-up is the other cluster that it joins most. Items of "
        "a very small cluster score low whenever a draw merges it into a larger one."
    )
    return _paragraphs([note], "note") + _table(support_first(unsure.sort("support")[:_ITEMS]))


def _chains(check: ChainComparison) -> str:
    columns = check.diagnostics.to_dict()
    columns["trace"] = np.array([TRACES[name].capitalize() for name in columns["trace"]])
    columns["ess"] = columns["ess"].round().astype(int)
    note = f"R-hat is near 1 when all parts of the chains look alike; above {R_HAT} they do not."
    tables = [Table(columns), *[check.chains[:_CLUSTERS]] * (len(check.chains) > 1)]
    return _paragraphs([note], "note") + "\n".join(map(_table, tables))


def page(title: str, found: Findings, pictures: list[Picture], notes: list[str]) -> str:
    """The whole document."""
    headline, *verdict = found.verdict()
    details = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in found.details().items()
    )
    sections = {
        "Figures": pictures and f'<div class="figures">{"".join(map(_figure, pictures))}</div>',
        "Clusters": _clusters(found.summary.clusters),
        "The least certain items": _items(found.summary.items),
        "Chains": found.chains and _chains(found.chains),
        "Halves of the runs": found.halves and _table(found.halves.halves),
        "Details": f"<dl>{details}</dl>",
    }
    body = "\n".join(f"<h2>{name}</h2>\n{part}" for name, part in sections.items() if part)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="jaxclust-report-version" content="{FORMAT_VERSION}">
<title>{escape(cell_text(title))}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escape(cell_text(title))}</h1>
{_paragraphs([headline], "headline")}
{_paragraphs([" ".join(verdict)], "verdict")}
{_paragraphs(found.warnings(), "warning")}
{_paragraphs(found.notes() + notes, "note")}
{body}
<footer>Made by jaxclust {__version__}.</footer>
</body>
</html>
"""
