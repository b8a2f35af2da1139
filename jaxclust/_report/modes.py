"""The report's part on several modes."""

from html import escape

from jaxclust._report import markup, svg
from jaxclust._report.findings import Findings
from jaxclust._report.layout.modes import PALETTE, strips
from jaxclust._uncertainty.table import Table

_LEFT, _ROW, _GAP = 108, 22, 6


def section(found: Findings) -> str:
    if found.modes is None:
        return ""
    modes, noun = found.modes, found.noun
    names = ["This clustering", *(f"Mode {row.mode}: {row.weight:.0%}" for row in modes.modes)]
    parts = []
    for place, row in enumerate(strips(found.subject.labels, modes.labels)):
        top = place * (_ROW + _GAP)
        parts.append(svg.text(_LEFT - 6, top + _ROW / 2, names[place], "end"))
        parts.append(svg.image(row[None], PALETTE, (_LEFT, top, svg.WIDTH - _LEFT, _ROW)))
    figure = markup.figure(
        "The modes",
        "Each column is an item, coloured by its cluster. Where a column changes colour, the "
        "modes differ.",
        svg.drawing("The modes", len(names) * (_ROW + _GAP), *parts),
    )
    note = (
        f"Each mode is the estimate from the {noun}s nearest to it, and its weight is their share. "
        "The command jaxclust modes writes their labels."
    )
    table = Table({"mode": modes.modes.mode, "weight": modes.weights})
    changes = [escape(f"It {change}.") for change in found.mode_changes()]
    clusters = [f"{k:,}" for k in modes.modes.n_clusters]
    shown = markup.table(table, clusters=clusters, against_this_clustering=changes)
    return markup.paragraphs([note]) + shown + markup.figures(figure)
