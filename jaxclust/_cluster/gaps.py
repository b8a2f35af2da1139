"""Find the groups that gaps separate, however many there are and whatever their sizes.

Rows are cut into many small cells. Near groups are then merged, two at a time, unless their rows
show a valley along the line that best tells them apart. This is the idea of ISO-SPLIT (Magland and
Barnett, 2015). No normal is fitted, so a skewed or a uniform group stays whole, and each pair is
judged along its own line, so a difference in any column counts.
"""

from typing import NamedTuple

import numpy as np

from jaxclust._cluster.cells import k_means, members_of

DIP = 0.3
"""The fall in log density that separates two groups: that of equal normals 2.8 deviations apart."""


class Valley(NamedTuple):
    """A fall in log density of `depth`, with each density moved against it by so many `errors`."""

    depth: float
    errors: float


SURE = Valley(DIP, 2.05)
"""What separates two groups. Chance gives it for at most 1 in 20 halves of a uniform group."""

SURE_ON_A_LINE = Valley(DIP, 3.0)
"""On a line, groups that chance has parted cannot meet by another way, so more is asked."""

DEEP = Valley(1.5, 1.0)
"""That between equal normals about 4.3 deviations apart. It is looked for among the sure ones."""

MOST_CELLS, ROWS_PER_CELL, CELLS_PER_GROUP = 300, 4, 8

PARTNERS = 5
"""The nearest groups with which each is compared."""

LEAST_ROWS = 4
"""Fewer rows cannot show a peak."""

_EDGES = (1 - np.cos(np.linspace(0, np.pi, 20))) / 2
"""The quantiles of a group at which a window may end. They crowd at its ends, where valleys are."""


def gap_groups(rows: np.ndarray, rng: np.random.Generator, sure: Valley = SURE) -> np.ndarray:
    """(2, n) each row's group between gaps, and between deep ones. `rows` must have no ties.

    >>> rng = np.random.default_rng(0)
    >>> rows = rng.normal(size=(300, 2)) + 30 * (np.arange(300) % 25)[:, None]
    >>> set(np.bincount(gap_groups(rows, rng)[0]).tolist())
    {12}
    """
    cells = _cut(rows, np.arange(len(rows)), MOST_CELLS, rng)
    groups = _merged(rows, cells, sure)
    if CELLS_PER_GROUP * len(groups) > len(cells):  # some groups may have shared a cell
        cells = [cell for group in groups for cell in _cut(rows, group, CELLS_PER_GROUP, rng)]
        groups = _merged(rows, cells, sure)
    labels = np.empty((2, len(rows)), int)
    for own, level in zip(labels, (groups, _merged(rows, [*groups], DEEP)), strict=True):
        for label, group in enumerate(level):
            own[group] = label
    return labels


def _cut(
    rows: np.ndarray, group: np.ndarray, most: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """The rows of `group`, in at most `most` cells."""
    count = min(most, max(2, len(group) // ROWS_PER_CELL))
    return [group[cell] for cell in members_of(k_means(rows[group], count, rng))]


def _merged(rows: np.ndarray, groups: list[np.ndarray], valley: Valley) -> list[np.ndarray]:
    """`groups` after merges, until such a `valley` lies between every two near ones."""
    centres = np.array([rows[group].mean(axis=0) for group in groups], float)
    is_apart = np.eye(len(groups), dtype=bool)
    while pairs := _next_pairs(centres, np.array([*map(len, groups)]), is_apart):
        is_kept = np.ones(len(groups), bool)
        for a, b in pairs:
            both = np.concatenate([groups[a], groups[b]])
            own = rows.take(both, axis=0)
            is_first = _parted(own, len(groups[a]), valley)
            if is_first is None:
                centres[a] += (centres[b] - centres[a]) * len(groups[b]) / len(both)
                groups[a], is_kept[b] = both, False
                is_apart[a] = is_apart[:, a] = np.arange(len(groups)) == a
            else:
                groups[a], groups[b] = both[is_first], both[~is_first]
                is_apart[a, b] = is_apart[b, a] = True
                centres[[a, b]] = [side @ own / side.sum() for side in (is_first, ~is_first)]
        groups = [group for group, kept in zip(groups, is_kept, strict=True) if kept]
        centres, is_apart = centres[is_kept], is_apart[is_kept][:, is_kept]
    return groups


def _next_pairs(
    centres: np.ndarray, sizes: np.ndarray, is_apart: np.ndarray
) -> list[tuple[int, int]]:
    """Of the near groups not known to be apart, those that are each other's best by Ward's rule."""
    lengths, each = (centres**2).sum(axis=1), np.arange(len(sizes))
    distances = np.add.outer(lengths, lengths) - 2 * centres @ centres.T
    rank = min(PARTNERS, len(sizes) - 1)
    is_near = distances <= np.partition(distances, rank, axis=1)[:, [rank]]
    costs = distances / np.add.outer(1 / sizes, 1 / sizes)
    costs[is_apart | ~(is_near | is_near.T)] = np.inf
    best = costs.argmin(axis=1)
    is_pair = (best[best] == each) & (each < best) & np.isfinite(costs[each, best])
    return list(zip(each[is_pair].tolist(), best[is_pair].tolist(), strict=True))


def _parted(rows: np.ndarray, n_first: int, valley: Valley) -> np.ndarray | None:
    """Which rows lie before the valley between the first `n_first` and the others, if any."""
    if len(rows) < 2 * LEAST_ROWS:
        return None
    scores = held_out_scores(rows, n_first)
    depth, place = deepest_valley(np.sort(scores), n_first, valley.errors)
    return scores <= place if depth > valley.depth else None


def held_out_scores(rows: np.ndarray, n_first: int) -> np.ndarray:
    """(n,) each row's place on the line from the first `n_first` rows to the others.

    The line is Fisher's discriminant, as a ridge regression of the side on the columns. Each row is
    scored by the line that the others give: with many columns, its own would always show a gap.
    """
    n, d = rows.shape
    centred = rows.astype(float)
    centred -= np.full(n, 1 / n) @ centred
    sides = (np.arange(n) >= n_first) - (n - n_first) / n
    scatter, contrast = centred.T @ centred, sides @ centred
    spread = (np.trace(scatter) - contrast @ contrast / (sides @ sides)) / (n - 2)
    weighted = centred @ np.linalg.inv(scatter + (spread + 1e-9) * np.eye(d))
    leverage = np.einsum("ij,ij->i", weighted, centred) + 1 / n
    return (weighted @ contrast - leverage * sides) / (1 - leverage)


def deepest_valley(scores: np.ndarray, n_first: int, errors: float) -> tuple[float, float]:
    """The surest fall in log density from a window on each side to one between, and its middle.

    `scores` are sorted. The width that c steps from row to row take has a gamma distribution, which
    bounds the density there. Its quantiles are those of Wilson and Hilferty.
    """
    ends = np.r_[_EDGES * (n_first - 1), n_first + _EDGES * (len(scores) - n_first - 1)]
    ranks = np.unique(np.rint(ends).astype(int))
    steps, widths = ranks - ranks[:, None], scores[ranks] - scores[ranks, None]
    count = np.maximum(steps, 1)
    density, middle, error = count / np.maximum(widths, 1e-12), 1 - 1 / (9 * count), count**-0.5 / 3
    least = np.where(steps >= LEAST_ROWS - 1, density * (middle - errors * error) ** 3, 1e-30)
    most = np.where(steps > 0, density * (middle + errors * error) ** 3, 1e30)
    before = np.maximum.accumulate(least.max(axis=0))
    after = np.maximum.accumulate(least.max(axis=1)[::-1])[::-1]
    falls = np.minimum(before[:, None], after) / most
    start, stop = np.unravel_index(falls.argmax(), falls.shape)
    return float(np.log(falls[start, stop])), float(scores[ranks[[start, stop]]].mean())
