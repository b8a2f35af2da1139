"""The report's part on the broader groups in which the clusters nest."""

import numpy as np

from jaxclust._report import markup
from jaxclust._report.layout.colours import colour
from jaxclust._report.maps import Map
from jaxclust._uncertainty.subject import Subject

_LISTED = 30
"""The most clusters of a group that are named."""


def title(group: int) -> str:
    return f"G{group}"


def verdict(groups: np.ndarray) -> str:
    return (
        f"The clusters nest in {groups.max() + 1} broader groups. Either level can be the answer, "
        "depending on the question."
    )


def section(groups: np.ndarray, subject: Subject, order: np.ndarray, drawn: Map) -> str:
    """`groups` has each cluster's group, and `order` the clusters as their tree has them."""
    count, names = int(groups.max()) + 1, subject.cluster_names.tolist()
    keys = [markup.swatch(colour(group)) + title(group) for group in range(count)]
    cells = []
    for group, key in enumerate(keys):
        own = order[groups[order] == group]
        listed = [f"<span>{markup.name(names[k], 24)}</span>" for k in own[:_LISTED].tolist()]
        listed += [f"<small>and {len(own) - _LISTED:,} more</small>"] * (len(own) > _LISTED)
        cells.append(
            [
                f'<td class="words">{key}</td>',
                f"<td>{subject.sizes[own].sum():,}</td>",
                f'<td class="list">{" ".join(listed)}</td>',
            ]
        )
    note = (
        "The clusters of a group are much nearer to each other than to those of any other group. "
        f"This is the level of the clusters' tree that has {count} groups."
    )
    picture = drawn.by_group("Map by group", groups[subject.labels])
    key = " ".join(f"<span>{key}</span>" for key in keys)
    figure = markup.figure(
        "Map by group", "The same map, by broader group.", f'{picture}<p class="key">{key}</p>'
    )
    table = markup.rows(["Group", "Size", "Its clusters"], cells, ' class="left"')
    return markup.paragraphs([note]) + markup.figures(table, figure)
