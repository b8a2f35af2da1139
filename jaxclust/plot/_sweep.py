"""Clusterings of the same items at several resolutions, linked as in a clustering tree."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from jaxclust._core.contingency import dense_tables
from jaxclust._draws import Draws, as_stack
from jaxclust._draws.annotated import columns_by_keys, runs_of
from jaxclust._io.readers.annotated import as_annotated
from jaxclust._io.sheet import Reading
from jaxclust._report.layout.colours import COLOURS, rgb
from jaxclust._report.layout.order import MOST_CLUSTERS
from jaxclust._runtime.checks import number_or_nan, some
from jaxclust.plot import _style


def sweep(
    clusterings: Any,
    keys: str | Sequence[str] | None = None,
    *,
    min_share: float = 0.1,
    ax: Axes | None = None,
) -> Axes:
    """A row of discs for each clustering, and lines for the items that pass to the next row.

    A disc's area and a line's width grow with their items. A line is darker the more of the lower
    cluster it brings. A cluster keeps its colour as long as it keeps most of its items, so clean
    splits look like a tree, and a resolution that is too fine like a net.

    Args:
        clusterings: An AnnData or a data frame with a column for each; a dict of (n,) labels by
            name; or (C, n) labels. An item with a gap is left out of that clustering.
        keys: The columns, in order, or their prefix. A prefix's columns are sorted by the numbers
            that end their names, as in leiden_0.5.
        min_share: Lines that bring less of the lower cluster are left out.
        ax: Where to draw; by default a new figure.

    >>> ax = sweep({0.1: [0, 0, 0, 0], 0.5: [0, 0, 1, 1], 2: [0, 1, 1, 2]})
    >>> len(ax.collections[0].get_segments()), [tick.get_text() for tick in ax.get_yticklabels()]
    (6, ['0.1', '0.5', '2'])
    """
    if not 0 <= number_or_nan(min_share) <= 1:
        raise ValueError(f"`min_share` must be from 0 to 1, got {min_share!r}.")
    stack, names = _levels(clusterings, keys)
    if (most := int(stack.n_labels.max())) > MOST_CLUSTERS:
        raise ValueError(f"`clusterings` has one of {most:,} clusters, too many to draw.")
    sizes = [np.bincount(row[row >= 0]) for row in stack.labels]
    # An absent item, -1, is counted in a first row that is then dropped.
    flows = [
        dense_tables(stack.labels[level].astype(np.int32) + 1, stack, np.array([level + 1]))[0, 1:]
        for level in range(len(stack) - 1)
    ]
    places, shades = _places(sizes, flows), _shades(sizes, flows)
    width, largest = max(x.max() for x in places) + 1, max(size.max() for size in sizes)
    ax = _style.axes(ax, (float(np.clip(1.5 + 0.36 * width, 5, 16)), 1 + 0.75 * len(stack)))
    room = (
        np.array(ax.bbox.size) * 72 / ax.figure.dpi / [width, len(stack)]
    )  # in points, for one disc

    lines, colours, widths = [], [], []
    for level, flow in enumerate(flows):
        shares = flow / sizes[level + 1]
        for a, b in np.argwhere((flow > 0) & (shares >= min_share)):
            lines.append([(places[level][a], level), (places[level + 1][b], level + 1)])
            colours.append(to_rgba("#444444", 0.15 + 0.7 * shares[a, b]))
            widths.append(0.5 + 5 * np.sqrt(flow[a, b] / largest))
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=widths, zorder=1))
    for level, (x, size, shade) in enumerate(zip(places, sizes, shades, strict=True)):
        across = np.maximum(min(1.6 * room[0], 0.7 * room[1]) * np.sqrt(size / largest), 3)
        across = np.maximum(across, min(13, 0.8 * room[0]))  # room for a name
        fills = [COLOURS[k % len(COLOURS)] for k in shade]
        ax.scatter(x, np.full(len(x), level), across**2, fills, edgecolors="white", zorder=2)
        inks = np.where(rgb(fills) @ [0.3, 0.59, 0.11] > 140, "black", "white")
        for at, name, ink in zip(x, stack.original_labels(level).tolist(), inks, strict=True):
            text, centred = _style.text(name), {"ha": "center", "va": "center_baseline"}
            style: Any = {**centred, "color": ink, "size": min(8, 0.55 * room[0])}
            if len(text) > 3:  # too long for the disc
                style |= {"color": "black", "bbox": {"color": "white", "alpha": 0.8, "pad": 1}}
            ax.text(at, level, text, **style)
    ax.set(xlim=(-0.8, width - 0.2), ylim=(len(stack) - 0.5, -0.5), xticks=[])
    ax.set_yticks(range(len(stack)), [*map(_style.text, names)])
    ax.spines[:].set_visible(False)
    ax.tick_params(left=False)
    return ax


def _levels(clusterings: Any, keys: Any) -> tuple[Draws, list[Any]]:
    """The clusterings from the top row down, and their names."""
    if source := as_annotated(clusterings):
        clusterings = {name: source.column("obs", name) for name in source.columns("obs")}
        keys = "" if keys is None else keys
    elif hasattr(type(clusterings), "columns"):
        clusterings = {name: clusterings[name] for name in clusterings.columns}
    if not isinstance(clusterings, Mapping):
        stack = as_stack(clusterings, "clusterings")[0]
        return stack, list(range(len(stack)))
    columns = {str(name): np.asarray(column) for name, column in clusterings.items()}
    if len({column.shape for column in columns.values()}) != 1:
        raise ValueError(f"`clusterings` must be (n,) labels of one length, got {some(columns)}.")
    names = [*columns] if keys is None else columns_by_keys([*columns], keys)
    ends = [re.search(r"[0-9]+(\.[0-9]+)?$", name) for name in names]
    if isinstance(keys, str):
        numbers = [float(end[0]) if end else -1 for end in ends]
        names = [names[place] for place in np.argsort(numbers, kind="stable")]
    runs, names = runs_of({name: columns[name] for name in names}, Reading())
    stack = Draws(runs.labels, missing=runs.missing)
    stem = keys if isinstance(keys, str) and max(map(len, names)) > 14 else ""
    return stack, [name.removeprefix(stem).lstrip("_") or name for name in names]


def _places(sizes: list[np.ndarray], flows: list[np.ndarray]) -> list[np.ndarray]:
    """Each cluster's x. It hangs from its largest source, and lies over those that hang from it."""
    places, free = [np.zeros(len(size)) for size in sizes], iter(range(sum(map(len, sizes))))

    def place(level: int, cluster: int) -> float:
        below: Any = np.flatnonzero(flows[level].argmax(axis=0) == cluster) if flows[level:] else []
        below = sorted(below, key=lambda child: -sizes[level + 1][child])
        xs = [place(level + 1, child) for child in below] or [next(free)]
        places[level][cluster] = (xs[0] + xs[-1]) / 2
        return places[level][cluster]

    for cluster in np.argsort(-sizes[0], kind="stable"):
        place(0, cluster)
    return places


def _shades(sizes: list[np.ndarray], flows: list[np.ndarray]) -> list[np.ndarray]:
    """Each cluster's colour: its source's if each is the other's largest link, or a new one."""
    shades, used = [np.argsort(np.argsort(-sizes[0], kind="stable"))], len(sizes[0])
    for flow in flows:
        source = flow.argmax(axis=0)
        is_new = flow.argmax(axis=1)[source] != np.arange(len(source))
        shades.append(np.where(is_new, used + np.cumsum(is_new) - 1, shades[-1][source]))
        used += is_new.sum()
    return shades
