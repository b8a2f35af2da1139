"""Search under constraints: make any labels keep them, and get past those that block a move."""

from collections.abc import Iterator

import numpy as np

from jaxclust._core.tables.tables import MoveGains
from jaxclust._search.objective.constraints import Constraints

TRIES = 4
"""The changes of each kind that are tried one by one, if they fail together."""


def _ranks(keys: np.ndarray) -> np.ndarray:
    """For each of `keys`, how many equal ones come before it."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty(len(keys), np.intp)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def _homes(constraints: Constraints, wishes: np.ndarray, first_new: int) -> np.ndarray:
    """A cluster for each fixed group: the commonest of its items' `wishes`.

    Of groups that want the same, the one with most items there gets it. The others get new ones.
    """
    cells, counts = np.unique(
        constraints.fixed_groups * np.int64(first_new) + wishes, return_counts=True
    )
    groups, clusters = np.divmod(cells[np.argsort(-counts, kind="stable")], first_new)
    is_best = _ranks(groups) == 0
    groups, clusters = groups[is_best], clusters[is_best]
    is_taken = _ranks(clusters) > 0
    clusters[is_taken] = first_new + np.arange(np.count_nonzero(is_taken))
    return clusters[np.argsort(groups)]


def _fill_up(
    labels: np.ndarray, clusters: np.ndarray, constraints: Constraints, gains: MoveGains
) -> None:
    """Bring each of `clusters` up to the least size, with the loosest items of the larger ones."""
    sizes = np.bincount(labels, minlength=max(clusters.max(), gains.runner_up.max()) + 1)
    lack = np.zeros_like(sizes)
    lack[clusters] = np.maximum(constraints.min_size - sizes[clusters], 0)
    if not lack.any():
        return
    donors = constraints.free(np.arange(len(labels)))
    is_near = lack[gains.runner_up[donors]] > 0
    cost = np.where(is_near, gains.margin[donors], gains.score[donors])
    donors = donors[np.lexsort((cost, ~is_near))]
    donors = donors[_ranks(labels[donors]) < sizes[labels[donors]] - constraints.min_size]
    donors = donors[: lack.sum()]
    donors = donors[np.argsort(gains.runner_up[donors], kind="stable")]
    labels[donors] = np.repeat(np.arange(len(lack)), lack)


def project(
    labels: np.ndarray,
    constraints: Constraints,
    limit: int,
    rng: np.random.Generator,
    gains: MoveGains | None = None,
    viable: int | None = None,
) -> np.ndarray:
    """Labels near `labels` that keep the constraints, and are below `limit`.

    Clusters with fewer than `viable` items are dissolved, and other small ones are filled up.
    `gains` say which items are best moved, and where to. Without them chance decides.
    """
    if labels.max() < limit and constraints.allow(labels):
        return labels
    labels, n = labels.astype(np.int32), len(labels)
    if gains is None:
        gains = MoveGains(rng.random(n), rng.random(n), rng.permutation(labels))
    homes = _homes(constraints, labels[constraints.fixed], int(labels.max()) + 1)
    labels[constraints.fixed] = homes[constraints.fixed_groups]

    sizes = np.bincount(labels, minlength=max(constraints.n_clusters or 0, labels.max() + 1))
    sizes[homes] += n  # these must stay
    count = int(np.count_nonzero(sizes >= (viable or constraints.min_size)))
    count = constraints.n_clusters or min(max(count, 1), limit, constraints.most_clusters(n))
    kept = np.argsort(-sizes, kind="stable")[:count]
    lost = ~np.isin(labels, kept)
    rivals = gains.runner_up[lost]
    labels[lost] = np.where(np.isin(rivals, kept), rivals, rng.choice(labels[~lost], len(rivals)))
    _fill_up(labels, kept, constraints, gains)

    numbers, high = np.arange(len(sizes), dtype=np.int32), kept[kept >= limit]
    numbers[high] = np.setdiff1d(np.arange(count), kept)[: len(high)]
    return numbers[labels]


def _swaps(labels: np.ndarray, gains: MoveGains, items: np.ndarray) -> np.ndarray:
    """(P, 2) of `items` that would gain by changing places, the most first."""
    items = items[np.argsort(gains.margin[items], kind="stable")]
    own, rival = labels[items].astype(np.int64), gains.runner_up[items]
    route = np.minimum(own, rival) * (int(rival.max(initial=0)) + len(labels)) + np.maximum(
        own, rival
    )
    turn = _ranks(2 * route + (own < rival))
    order = np.lexsort((turn, route))  # so the r-th best of each direction lie side by side
    is_pair = (np.diff(route[order]) == 0) & (np.diff(turn[order]) == 0)
    pairs = items[np.stack([order[:-1][is_pair], order[1:][is_pair]], axis=1)]
    cost = gains.margin[pairs].sum(axis=1)
    return pairs[np.argsort(cost, kind="stable")[: np.count_nonzero(cost < 0)]]


def detours(labels: np.ndarray, gains: MoveGains, constraints: Constraints) -> Iterator[np.ndarray]:
    """Sets of items that may gain by going to their runners-up together, where none may alone.

    They are pairs that swap, the whole of a cluster of the least size, and a fixed group.
    """
    sizes, is_restless = np.bincount(labels), gains.margin < 0
    stuck = is_restless & (sizes[labels] <= constraints.floor)
    if stuck.any():
        pairs = _swaps(labels, gains, constraints.free(np.arange(len(labels))))
        yield from [pairs.ravel()] * (len(pairs) > 1) + list(pairs[:TRIES])
        clusters = np.unique(labels[stuck])
        clusters = clusters[np.argsort(np.bincount(labels, gains.margin)[clusters], kind="stable")]
        yield np.flatnonzero(np.isin(labels, clusters))
        yield from (np.flatnonzero(labels == cluster) for cluster in clusters[:TRIES])
    if len(constraints.fixed):
        cost = np.bincount(constraints.fixed_groups, gains.margin[constraints.fixed])
        groups = np.argsort(cost, kind="stable")[: np.count_nonzero(cost < 0)]
        for some in [groups] * (len(groups) > 1) + list(groups[:TRIES]):
            yield constraints.fixed[np.isin(constraints.fixed_groups, some)]
