"""The report's part on the data: the clusters' profiles, and the columns that mark them."""

import numpy as np

from jaxclust._data.moments import LEAST_EFFECT, LEAST_ITEMS
from jaxclust._report import markup, svg
from jaxclust._report.layout.colours import COLOURS, SIGNED, colour, ramp, rgb
from jaxclust._report.layout.profiles import ShownProfiles
from jaxclust._report.layout.shapes import spaced
from jaxclust._uncertainty.meaning.rows import headings

FEWEST, FEWEST_IN_BAND = 5, 20
"""The fewest values whose mean is drawn, and whose quartiles are. People send a report on, and the
mean of a cluster of one is that item's row."""

_LIMIT = 2
"""The standard deviations at which the colours are full."""

_SHADES = 41
_COURSE = 8
"""The fewest columns that are drawn as a curve too."""

_LISTED = 100
"""The most clusters whose markers are listed."""


def section(profiles: ShownProfiles, is_prepared: bool, groups: np.ndarray | None) -> str:
    """`groups` has each cluster's broader group, if they nest."""
    notes = ["The values are those that were clustered, after any logs and scaling of rows."]
    notes *= is_prepared
    if (is_few := profiles.counts < FEWEST).any():
        notes.append(f"Means of under {FEWEST} values are left out, so that no item's row shows.")
    drawn = "" if is_few.all() else markup.figures(_heatmap(profiles, groups), _panels(profiles))
    return markup.paragraphs([" ".join(notes)] * bool(notes)) + drawn + _markers(profiles)


def _heatmap(profiles: ShownProfiles, groups: np.ndarray | None) -> str:
    subject = profiles.subject
    values = np.where(profiles.counts < FEWEST, np.nan, profiles.standardised)
    (k, d), ranks = values.shape, profiles.ranks
    down = [svg.label(name) for name in subject.cluster_names[profiles.clusters].tolist()]
    across = [svg.label(name, 22) for name in profiles.names.tolist()]
    cell = np.array([np.clip(360 / d, 14.5, 44), min(np.clip(320 / k, 14, 24), 700 / k)])
    longest = max(map(svg.width_of, across))
    turned = longest + 4 > cell[0]
    left, (width, height) = max(map(svg.width_of, down)) + 34, cell * [d, k]
    total = max(left + width + 4, svg.WIDTH)
    left += (total - left - width - 4) / 2

    codes = (np.clip(values / _LIMIT, -1, 1) + 1) / 2 * (_SHADES - 1)
    palette = np.r_[ramp(SIGNED, _SHADES), rgb(["#bbbbbb"])]
    parts = [
        svg.image(np.nan_to_num(codes, nan=_SHADES).round(), palette, (left, 6, width, height))
    ]
    middles = 6 + cell[1] * (np.arange(k) + 0.5)
    for row in spaced(middles, svg.LINE):
        parts.append(svg.text(left - 12, middles[row], down[row], "end"))
    for row in np.flatnonzero(ranks < len(COLOURS)).tolist():
        y, fill = middles[row] - cell[1] / 2, colour(ranks[row])
        parts.append(svg.element("rect", x=left - 8, y=y, width=5, height=cell[1], fill=fill))
    for row in [] if groups is None else np.diff(groups[profiles.clusters]).nonzero()[0].tolist():
        y = middles[row] + cell[1] / 2
        parts.append(svg.path([[left - 8, y], [left + width, y]], stroke="#222", stroke_width=0.8))
    for x, name in zip(left + cell[0] * (np.arange(d) + 0.5), across, strict=True):
        parts.append(
            svg.text(x, height + 10, name, "end", 90) if turned else svg.text(x, height + 16, name)
        )
    foot = height + 24 + (longest if turned else svg.FONT)
    ends, what = (f"-{_LIMIT}", f"+{_LIMIT}"), "Standard deviations from the mean of all items"
    parts += [
        svg.text(left - max(map(svg.width_of, down)) - 26, 6 + height / 2, "Cluster", turn=90),
        svg.colour_bar(total / 2, foot, SIGNED, ends, what),
    ]
    fit = f"min-width:{0.8 * total:.0f}px;max-width:{1.2 * total:.0f}px"
    drawn = svg.drawing("Profiles", foot + 26, *parts, width=total, style=fit)
    columns = "each column"
    if profiles.is_wide:
        kind = "best mark the clusters" if _has_markers(profiles) else "vary most"
        columns = f"the {d} columns, of {profiles.table.values.shape[1]:,}, that {kind}"
    rows = "Clusters are in the order of their tree."
    if k < subject.n_clusters:
        rows = f"These are the {k} largest clusters."
    caption = f"Each cluster's mean in {columns}. {rows}"
    caption += " Lines part the broader groups." * (groups is not None)
    caption += " Grey has too few values." * bool(np.isnan(values).any())
    return markup.figure("Profiles", caption, f'<div class="scroll">{drawn}</div>', wide=True)


def _has_markers(profiles: ShownProfiles) -> bool:
    return bool((abs(profiles.moments.effects) >= LEAST_EFFECT).any())


def _panels(profiles: ShownProfiles) -> str:
    """A small chart for each cluster, where the columns share a scale, as a time course's do."""
    subject, (k, d) = profiles.subject, profiles.means.shape
    if profiles.is_wide or d < _COURSE or k > len(COLOURS) or not profiles.share_a_scale:
        return ""
    bands = np.where(profiles.counts[:, None] < FEWEST_IN_BAND, np.nan, profiles.middle_halves())
    means = np.where(profiles.counts < FEWEST, np.nan, profiles.means)
    known = np.r_[bands[np.isfinite(bands)], means[np.isfinite(means)]]
    if not len(known) or not np.ptp(known):
        return ""
    axes = svg.ChartBox((34, 20, 140, 84), (0, d - 1), (known.min(), known.max()))
    first, last = (svg.fitted(name, 66) for name in profiles.names[[0, -1]].tolist())
    frame = svg.text(34, 116, first, "start") + svg.text(174, 116, last, "end")
    ticks = svg.round_numbers(*axes.y)
    for value in ticks[(ticks.index(0) if 0 in ticks else 0) % 2 :: 2]:
        line = axes.at([[0, value], [d - 1, value]])
        frame += svg.path(line, stroke="#e6e6e6") + svg.text(
            31, line[0, 1], svg.short(value), "end"
        )
    x, panels = np.arange(d), []
    each = zip(profiles.clusters, profiles.ranks, means, bands, strict=True)
    for cluster, rank, mean, (low, high) in each:
        if np.isnan(mean).all():
            continue
        band = np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]])
        size = f"n = {subject.sizes[cluster]:,}"
        room = (136 - svg.width_of(size)) / 1.1  # bold is wider
        name = svg.fitted(subject.cluster_names[[cluster]].tolist()[0], room)
        panels.append(
            svg.drawing(
                "A cluster's profile",
                126,
                frame,
                svg.path(axes.at(band[~np.isnan(band[:, 1])]), fill=colour(rank), opacity=0.4),
                svg.path(axes.at(np.column_stack([x, mean])), stroke="#222", class_="mean"),
                svg.text(34, 9, name, "start", font_weight="bold"),
                svg.text(174, 9, size, "end"),
                width=180,
            )
        )
    return markup.figure(
        "Profiles, one by one",
        "Each cluster's mean over the same columns, on the values' own scale. From "
        f"{FEWEST_IN_BAND} items, a band holds the middle half of them.",
        f'<div class="panels">{"".join(panels)}</div>',
        wide=True,
    )


def _markers(profiles: ShownProfiles) -> str:
    subject, moments = profiles.subject, profiles.moments
    if subject.n_clusters == 1:
        return ""

    titles = headings(profiles.table).tolist()
    prefix = "column " * all(str(title).isdecimal() for title in titles)

    def listed(row: int, most: int, sign: int) -> str:
        entries = (
            f"<span>{prefix}{markup.name(titles[column], 40)} "
            f"<small>{moments.effects[row, column]:+.1f}</small></span>"
            for column in moments.marking(row, most, sign)
        )
        none = "none" if moments.counts[row].max() >= LEAST_ITEMS else "too few items"
        return f"""<td class="list">{" ".join(entries) or f"<small>{none}</small>"}</td>"""

    ranks = profiles.ranks
    names = subject.cluster_names[profiles.clusters].tolist()
    cells = [
        [
            f'<td class="words">{markup.swatch(colour(ranks[row]))}{markup.name(names[row])}</td>',
            listed(ranks[row], 5, 1),
            listed(ranks[row], 3, -1),
        ]
        for row in np.flatnonzero(ranks < _LISTED).tolist()
    ]
    note = (
        "The columns that mark each cluster, with their effect sizes: Cohen's d against all other "
        f"items, listed from {LEAST_EFFECT} and for clusters of {LEAST_ITEMS} or more. There are "
        "no p-values, since clusters that were found in these data differ in them by construction."
    )
    note += f" These are the {_LISTED} largest clusters." * (subject.n_clusters > _LISTED)
    table = markup.rows(["Cluster", "Higher in", "Lower in"], cells, ' class="left"')
    return markup.paragraphs([note]) + table
