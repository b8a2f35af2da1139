"""Where a map puts the items, and the clusters' names."""

from typing import Any

import numpy as np

from jaxclust._data.matrices import dense_part
from jaxclust._report.layout.colours import COLOURS
from jaxclust._report.layout.order import members, ranking
from jaxclust._runtime.errors import InputError
from jaxclust._uncertainty.meaning.rows import table_for
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Table

_ISLANDS = 100
"""Smaller clusters share one more island."""

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def own_map(coordinates: Any, subject: Subject) -> np.ndarray:
    """(n, 2) points from the first two columns of the user's map. NaN leaves an item off it."""
    table = table_for(coordinates, subject, "coordinates")
    if table.values.shape[1] < 2 or set(table.column_names[:2]) & set(table.levels):
        raise InputError("map_columns", "`coordinates` must start with two columns of numbers.")
    points = dense_part(table.values, slice(None), slice(2))
    if np.isnan(points).any(axis=1).all():
        fix = "Give some items an x and a y."
        raise InputError("empty_map", f"`coordinates` has a gap in every row. {fix}")
    return points


def islands(
    subject: Subject, items: Table, groups: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """(n, 2) points in a disc for each cluster, and the discs as rows of x, y and radius.

    No two discs touch, and clusters lie side by side if they trade items, or are in one of the
    (K,) broader `groups`. The surest items are in the middle. An item moves towards the gap between
    its cluster and its runner-up, and reaches it when it is as often in either.
    """
    island_of = np.minimum(ranking(subject.sizes)[1], _ISLANDS)
    own, pull = island_of[subject.labels], items.runner_up_membership
    rival, torn = own.copy(), np.flatnonzero(pull > 0)
    number = {name: k for k, name in enumerate(subject.cluster_names.tolist())}
    rival[torn] = island_of[[number[name] for name in items.runner_up[torn].tolist()]]
    sizes = np.bincount(own)
    k, radii = len(sizes), np.sqrt(sizes / len(own))
    trade = np.bincount(own * k + rival, pull, k * k).reshape(k, k)
    if groups is not None:
        group_of = np.zeros(k, int)
        group_of[island_of] = groups
        trade = trade + (trade.max() + 1) * (group_of[:, None] == group_of)
    centres = _packed(np.maximum(radii, 0.05) + 0.22 / k**0.35, trade + trade.T)

    place = np.empty(len(own))  # within its island, from the surest
    firsts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    rng = np.random.default_rng(0)  # for ties, or a file that is sorted by class would make rings
    place[np.lexsort((rng.random(len(own)), -items.support, own))] = np.arange(len(own)) - firsts
    spots = np.sqrt((place + 0.5) / len(own)) * np.exp(1j * _GOLDEN_ANGLE * place)  # a sunflower

    torn = torn[rival[torn] != own[torn]]
    a, b = own[torn], rival[torn]
    way = centres[b] - centres[a]
    gap = way / abs(way) * (abs(way) + radii[a] - radii[b]) / 2
    scatter = 0.3 * spots[torn] * np.minimum(radii[b] / radii[a], 1)
    scatter *= np.sqrt(rng.random(len(torn)))
    moved = np.minimum(2 * pull[torn] / (pull[torn] + items.support[torn]), 1) ** 2
    spots[torn] += moved * (gap + scatter - spots[torn])
    points = centres[own] + spots
    discs = np.column_stack([centres.real, centres.imag, radii + 0.02])
    return np.column_stack([points.real, points.imag]), discs


def _packed(radii: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Complex centres of discs that do not overlap, each near those to which it has most `ties`."""
    centres, placed = np.zeros(len(radii), complex), [0]
    turns = np.exp(2j * np.pi * np.arange(24) / 24)
    while len(placed) < len(radii):
        held = ties[placed].sum(axis=0) + 1e-9 * radii
        held[placed] = -1
        new = int(held.argmax())
        reach = radii[placed] + radii[new]
        options = (centres[placed, None] + reach[:, None] * turns).ravel()  # each touches a disc
        apart = abs(options[:, None] - centres[placed])
        weights = ties[new, placed] / (ties[new, placed].sum() or 1)
        middle = np.average(centres[placed], weights=radii[placed] ** 2)
        cost = apart @ weights + 0.6 * abs(options - middle)  # the second term keeps the map round
        centres[new] = options[np.where((apart >= reach - 1e-9).all(axis=1), cost, np.inf).argmin()]
        placed.append(new)
    return centres


def anchors(
    points: np.ndarray, subject: Subject, discs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The clusters that have a colour and are on the map, largest first, and where each is densest.

    A mean or a median can lie in another cluster, when this one is curved or in two pieces. A
    map of `islands` has `discs`, whose middles are taken instead.
    """
    largest, ranks = ranking(subject.sizes)
    if len(discs):
        return largest[: len(COLOURS)], discs[: len(COLOURS), :2]
    on_map = np.flatnonzero(~np.isnan(points).any(axis=1))
    ranks = ranks[subject.labels[on_map]]
    named = np.flatnonzero(np.bincount(ranks)[: len(COLOURS)])
    places = np.empty((len(named), 2))
    for row, items in enumerate(members(ranks, named, 200)):
        own = points[on_map[items]] @ [1, 1j]
        reach = np.sort(abs(own[:, None] - own))[:, : len(own) // 2 + 1].sum(axis=1)
        places[row] = points[on_map[items[reach.argmin()]]]
    return largest[named], places


def spread_names(wanted: np.ndarray, sizes: np.ndarray, room: Any, dots: np.ndarray) -> np.ndarray:
    """(K, 2) centres for boxes of (K, 2) `sizes`, near where they are `wanted` but apart.

    They stay between 0 and the (2,) `room`. Earlier boxes have first choice. A name would hide a
    cluster of a few `dots`, so it starts beside them.
    """
    wanted = wanted + sizes * [0, 1] * (dots[:, None] < 25)
    steps = np.arange(600)
    spiral = np.sqrt(steps) * np.exp(1j * _GOLDEN_ANGLE * steps)
    centres = np.zeros_like(wanted)
    for k, size in enumerate(sizes):
        options = wanted[k] + 0.4 * size[1] * np.column_stack([spiral.real, spiral.imag])
        options = np.clip(options, size / 2, np.asarray(room) - size / 2)
        hits = (abs(options[:, None] - centres[:k]) < (size + sizes[:k]) / 2).all(axis=2)
        centres[k] = options[hits.sum(axis=1).argmin()]
    return centres
