"""The report's part on a known annotation."""

import math

import numpy as np

from jaxclust._report import markup
from jaxclust._report.layout.colours import COLOURS, colour
from jaxclust._report.layout.order import ranking
from jaxclust._report.maps import Map
from jaxclust._runtime.checks import counted
from jaxclust._uncertainty.meaning.annotation import Annotation
from jaxclust._uncertainty.subject import Subject

_MOST = len(COLOURS)
"""The most clusters, and classes, with a line of their own in the table."""

_LETTERS = 85
"""The room for counts across a sheet of paper. A wider table comes in parts."""


def verdict(known: Annotation) -> str:
    return f"The adjusted Rand index (ARI) with the annotation is {known.ari:.2f}."


def commonest(known: Annotation, n_clusters: int) -> np.ndarray:
    """For each cluster, as HTML, its commonest class and that class's share of it."""
    table, found = known.table, np.full(n_clusters, "", object)
    totals, names = np.bincount(table.cluster, table.size), known.names.tolist()
    order = np.lexsort((-table.size, table.cluster))
    for at in order[np.unique(table.cluster[order], return_index=True)[1]]:
        share = 100 * table.size[at] // totals[table.cluster[at]]
        name = markup.name(names[table.label[at]], 32)
        found[table.cluster[at]] = f"{name} <small>({share:.0f}%)</small>"
    return found


def section(known: Annotation, subject: Subject, order: np.ndarray, drawn: Map) -> str:
    n_known = int(known.table.size.sum())
    largest, rank = ranking(np.bincount(known.classes[known.classes >= 0]))
    names = [markup.name(name, 40) for name in known.names[largest[:_MOST]].tolist()]
    shades = _shades(known, subject, rank)
    names = [markup.swatch(colour(k)) + name for k, name in zip(shades, names, strict=False)]
    note = (
        f"{verdict(known)} It is 1 for equal groupings, and 0 on average for unrelated ones. The "
        "table counts the items of each class (row) in each cluster (column). A cell is darker "
        "the more of its cluster it holds."
    )
    caption = "The same map, by class. A class takes the colour of its main cluster, if free."
    if unknown := len(known.classes) - n_known:
        note += f" It leaves out {counted(unknown, 'item')} without a class, as does the ARI."
        caption += " Pale items have no class."
    picture = drawn.by_group("Map by annotation", np.append(shades[rank], -1)[known.classes])
    key = " ".join(f"<span>{name}</span>" for name in names)
    figure = markup.figure("Map by annotation", caption, f'{picture}<p class="key">{key}</p>')
    table = _table(known, subject, order, np.minimum(rank, _MOST), names)
    return f'{markup.paragraphs([note])}<div class="beside">{table}{figure}</div>'


def _shades(known: Annotation, subject: Subject, rank: np.ndarray) -> np.ndarray:
    """Each class's colour, largest first, such that the maps look alike where they agree."""
    table, shades = known.table, np.full(len(rank), _MOST)
    classes, clusters = rank[table.label], ranking(subject.sizes)[1][table.cluster]
    coloured = np.flatnonzero((classes < _MOST) & (clusters < _MOST))
    for at in coloured[np.argsort(-table.size[coloured], kind="stable")]:
        if shades[classes[at]] == _MOST and clusters[at] not in shades[:_MOST]:
            shades[classes[at]] = clusters[at]
    left = np.flatnonzero(shades[:_MOST] == _MOST)
    shades[left] = np.setdiff1d(np.arange(_MOST), shades)[: len(left)]
    return shades


def _table(
    known: Annotation, subject: Subject, order: np.ndarray, row_of: np.ndarray, names: list[str]
) -> str:
    """Classes follow the clusters that hold most of them, so that a good match is a diagonal."""
    clusters = order[ranking(subject.sizes)[1][order] < _MOST]
    column_of = np.full(subject.n_clusters, len(clusters))
    column_of[clusters] = np.arange(len(clusters))
    counts = np.zeros((row_of.max() + 1, column_of.max() + 1), int)
    np.add.at(counts, (row_of[known.table.label], column_of[known.table.cluster]), known.table.size)
    shares = counts / np.maximum(counts.sum(axis=0), 1)

    def cell(count: int, share: float) -> str:
        dark = ";color:#fff" * (share > 0.65)
        style = f"background:rgb(34 105 172/{share:.0%}){dark}"
        return f'<td style="{style}">{count:,}</td>' if count else "<td></td>"

    rows = [*np.argsort(counts[:_MOST].argmax(axis=1), kind="stable"), *range(_MOST, len(counts))]
    headings = [markup.name(name, 18) for name in subject.cluster_names[clusters].tolist()]
    headings += ["Others"] * (len(clusters) < subject.n_clusters)
    if max(map(len, headings)) > 3 and sum(map(len, headings)) > _LETTERS / 2:
        headings = [f'<span class="upright">{heading}</span>' for heading in headings]
    letters = sum(max(len(f"{count:,}"), 2.5) + 1.3 for count in counts.max(axis=0).tolist())
    parts = []
    for columns in np.array_split(np.arange(len(headings)), math.ceil(letters / _LETTERS)):
        cells = [
            [
                f'<td class="words">{[*names, "Others"][row]}</td>',
                *map(cell, counts[row, columns].tolist(), shares[row, columns].tolist()),
            ]
            for row in rows
            if counts[row, columns].any()
        ]
        own = ["Class", *(headings[column] for column in columns)]
        parts.append(markup.rows(own, cells, ' class="counts"'))
    return f'<div class="parts">{"".join(parts)}</div>'
