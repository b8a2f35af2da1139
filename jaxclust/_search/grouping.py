"""Whether the draws support any grouping at all.

PEAR gives one cluster no credit, so its optimum has groups even where the draws disagree on every
one of them. The groups of an estimate count as supported if either of two things holds:

- Some two clusters are apart in 95% of the draws. This finds groups that are small or faint, but
  certain.
- The estimate, or a coarser clustering made of its clusters, has a clearly lower expected VI than
  one cluster, which is a fair rival under that loss. This finds groups that are large and likely.
"""

import numpy as np

from jaxclust._draws import Draws
from jaxclust._search.glance import Glance, glance

CREDIBLE = 0.95
"""The share of the draws that must hold two clusters apart."""

CLEAR_GAIN = 0.05
"""The bits of expected VI by which a grouping must beat one cluster."""

MOST_CLUSTERS = 16
"""Only the largest are looked at."""


def groups_supported(labels: np.ndarray, draws: Draws) -> bool | None:
    """For `labels` numbered by size. None if they are one cluster, which leaves nothing to test.

    >>> labels = np.repeat([0, 1], 20)
    >>> groups_supported(labels, Draws([labels] * 30))
    True
    >>> groups_supported(labels, Draws(np.random.default_rng(0).integers(2, size=(30, 40))))
    False
    """
    if not labels.any():
        return None
    quick = glance(labels, draws, n_draws=64, n_items=32, n_clusters=4)
    if _share_apart(_tables(quick), quick.weights) > 1 - 1e-9:  # as on most draws
        return True
    close = glance(labels, draws, n_draws=400, n_items=512, n_clusters=MOST_CLUSTERS)
    tables = _tables(close)
    if _share_apart(tables, close.weights) >= CREDIBLE - 1e-9:
        return True
    scale = np.zeros(tables.shape[1])
    scale[close.clusters] = close.stands_for
    return _gain_in_vi(tables * scale[:, None], close.weights) > CLEAR_GAIN


def _tables(seen: Glance) -> np.ndarray:
    """(draws, K, L) the items of each cluster that have each label."""
    block, k = seen.block, int(seen.clusters.max()) + 1
    if block.max() > block.shape[1]:  # most labels are not among these items
        block = np.array([np.unique(np.append(0, row), return_inverse=True)[1] for row in block])
        block = block[:, 1:]
    m, width = len(block), int(block.max()) + 2
    cells = (np.arange(m)[:, None] * k + seen.clusters) * width + block
    return np.bincount(cells.ravel(), minlength=m * k * width).reshape(m, k, width)[..., 1:]


def _share_apart(tables: np.ndarray, weights: np.ndarray) -> float:
    """The greatest share of the draws in which some two clusters are apart.

    They are apart if their commonest labels differ, and two items are more often together within
    them than across them. A draw that lacks one of the clusters has no say.
    """
    sizes = tables.sum(axis=2)
    together, pairs = np.einsum("mal,mbl->mab", tables, tables), sizes[:, None] * sizes[..., None]
    within = np.where(sizes > 1, np.einsum("maa->ma", together) - sizes, 1)
    within = within / np.maximum(sizes * (sizes - 1), 1)
    commonest = tables.argmax(axis=2)
    is_apart = commonest[:, None] != commonest[..., None]
    is_apart &= 2 * together < pairs * (within[:, None] + within[..., None])
    apart, asked = (np.einsum("m,mab->ab", weights, votes) for votes in (is_apart, pairs > 0))
    return float((apart / np.where(asked > 0, asked, 1)).max())


def _gain_in_vi(tables: np.ndarray, weights: np.ndarray) -> float:
    """How far below one cluster's the expected VI gets, as the closest clusters merge in turn."""
    shares = weights / np.maximum(tables.sum(axis=(1, 2)), 1)

    def cost(table: np.ndarray) -> float:
        """What a cluster with this (draws, L) table adds to the expected VI."""
        sizes, cells = (x * np.log2(np.maximum(x, 1)) for x in (table.sum(axis=1), table))
        return float(shares @ (sizes - 2 * cells.sum(axis=1)))

    clusters = dict(enumerate(tables.swapaxes(0, 1)))
    costs = {k: cost(table) for k, table in clusters.items()}
    rises: dict[tuple[int, int], float] = {}
    least = np.inf
    while len(clusters) > 1:
        least = min(least, sum(costs.values()))
        for a, b in ((a, b) for a in clusters for b in clusters if a < b and (a, b) not in rises):
            rises[a, b] = cost(clusters[a] + clusters[b]) - costs[a] - costs[b]
        a, b = min(rises, key=rises.__getitem__)
        clusters[a] = clusters[a] + clusters.pop(b)
        costs[a] += costs.pop(b) + rises[a, b]
        rises = {pair: rise for pair, rise in rises.items() if a not in pair and b not in pair}
    return costs[0] - least
