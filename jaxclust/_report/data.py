"""The report's part on the data: the clusters' profiles, and the columns that mark them."""

import numpy as np

from jaxclust._data.moments import LEAST_EFFECT, LEAST_ITEMS
from jaxclust._report import markup, svg
from jaxclust._report.layout.colours import COLOURS, SIGNED, colour, ramp, rgb
from jaxclust._report.layout.profiles import Profiles
from jaxclust._report.layout.shapes import spaced

_LIMIT = 2
"""The standard deviations at which the colours are full."""

_SHADES = 41
_COURSE = 8
"""The fewest columns that are drawn as a curve too."""

_LISTED = 100
"""The most clusters whose markers are listed."""


def section(profiles: Profiles) -> str:
    return markup.figures(_heatmap(profiles), _panels(profiles)) + _markers(profiles)


def _heatmap(profiles: Profiles) -> str:
    subject, values = profiles.subject, profiles.standardised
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
    for row in spaced(middles, svg.FONT):
        parts.append(svg.text(left - 12, middles[row], down[row], "end"))
    for row in np.flatnonzero(ranks < len(COLOURS)).tolist():
        y, fill = middles[row] - cell[1] / 2, colour(ranks[row])
        parts.append(svg.element("rect", x=left - 8, y=y, width=5, height=cell[1], fill=fill))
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
        columns = f"the {d} columns, of {len(profiles.measured.columns):,}, that {kind}"
    rows = "Clusters are in the order of their tree."
    if k < subject.n_clusters:
        rows = f"These are the {k} largest clusters."
    caption = f"Each cluster's mean in {columns}. {rows}"
    caption += " Grey has no values." * bool(np.isnan(values).any())
    return markup.figure("Profiles", caption, f'<div class="scroll">{drawn}</div>', wide=True)


def _has_markers(profiles: Profiles) -> bool:
    return bool((abs(profiles.moments.effects) >= LEAST_EFFECT).any())


def _panels(profiles: Profiles) -> str:
    """A small chart for each cluster, where the columns share a scale, as a time course's do."""
    subject, (k, d) = profiles.subject, profiles.means.shape
    if profiles.is_wide or d < _COURSE or k > len(COLOURS) or not profiles.share_a_scale:
        return ""
    bands = profiles.middle_halves()
    known = np.r_[bands[np.isfinite(bands)], profiles.means[np.isfinite(profiles.means)]]
    if not len(known) or not np.ptp(known):
        return ""
    axes = svg.Axes((34, 20, 140, 84), (0, d - 1), (known.min(), known.max()))
    first, last = (svg.label(name, 9) for name in profiles.names[[0, -1]].tolist())
    frame = svg.text(34, 116, first, "start") + svg.text(174, 116, last, "end")
    ticks = svg.round_numbers(*axes.y)
    for value in ticks[(ticks.index(0) if 0 in ticks else 0) % 2 :: 2]:
        line = axes.at([[0, value], [d - 1, value]])
        frame += svg.path(line, stroke="#e6e6e6") + svg.text(31, line[0, 1], f"{value:g}", "end")
    x, panels = np.arange(d), []
    each = zip(profiles.clusters, profiles.ranks, profiles.means, bands, strict=True)
    for cluster, rank, mean, (low, high) in each:
        band = np.column_stack([np.r_[x, x[::-1]], np.r_[low, high[::-1]]])
        name = svg.label(subject.cluster_names[[cluster]].tolist()[0], 12)
        panels.append(
            svg.drawing(
                "A cluster's profile",
                126,
                frame,
                svg.path(axes.at(band[~np.isnan(band[:, 1])]), fill=colour(rank), opacity=0.4),
                svg.path(axes.at(np.column_stack([x, mean])), stroke="#222", class_="mean"),
                svg.text(34, 9, name, "start", font_weight="bold"),
                svg.text(174, 9, f"n = {subject.sizes[cluster]:,}", "end"),
                width=180,
            )
        )
    return markup.figure(
        "Profiles, one by one",
        "Each cluster's mean over the same columns, in the data's own units, in a band that holds "
        "the middle half of its items.",
        f'<div class="panels">{"".join(panels)}</div>',
        wide=True,
    )


def _markers(profiles: Profiles) -> str:
    subject, moments = profiles.subject, profiles.moments
    if subject.n_clusters == 1:
        return ""

    headings = profiles.measured.columns.tolist()
    prefix = "column " * all(str(heading).isdecimal() for heading in headings)

    def listed(row: int, most: int, sign: int) -> str:
        entries = (
            f"<span>{prefix}{markup.name(headings[column], 40)} "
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
