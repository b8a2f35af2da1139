"""The similarity above which PEAR would join a pair, and the bound on PEAR that this gives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxclust._runtime.blocks import thread_map
from jaxclust._similarity import Similarity, as_similarity, upper_tiles
from jaxclust._similarity.pairs import TILE_BYTES

BINS = 2**16
"""A power of 2, so that each entry's bin is exact."""

_SHARES = 8
"""The parts of a pass. They do not follow the cores, so neither does rounding."""


class Shrinkage(NamedTuple):
    """The result of `shrinkage`.

    Attributes:
        threshold: PEAR gains by joining a pair whose similarity is above this.
        upper_bound: No clustering's criterion 13 is higher.
        mean_similarity: The mean over the pairs i < j.
    """

    threshold: float
    upper_bound: float
    mean_similarity: float


def shrinkage(draws: Any, *, memory_limit: float | None = None) -> Shrinkage:
    """The similarity above which PEAR joins a pair, and an upper bound on `pear_psm`.

    If each of the N pairs could be joined or not on its own, the best choice would be the l most
    similar, for the l that maximises (S_l - l p) / (l (1 - 2 p) / 2 + N p / 2). S_l is the sum of
    their similarities and p the mean of all. That maximum R is the bound, and those pairs are the
    ones above t = R / 2 + (1 - R) p: Binder's threshold of 0.5, shrunk towards p. These are
    equations 14 and 15 of Fritsch and Ickstadt (2009).

    The result is exact. It takes O(M n^2) time and keeps only a histogram of the matrix.

    Args:
        draws: (M, n) labels, a `Draws` or a `Similarity`.
        memory_limit: Bytes of working memory; by default half of the machine's.

    >>> result = shrinkage([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]])
    >>> round(result.threshold, 4), round(result.upper_bound, 4)
    (0.46, 0.64)
    """
    similarity = as_similarity(draws, memory_limit)
    pairs = similarity.n_items * (similarity.n_items - 1) // 2
    histogram = _over_pairs(similarity, _histogram)
    counts, sums = np.cumsum(histogram[:, ::-1], axis=1)
    mean = float(sums[-1]) / pairs if pairs else 1.0
    if mean in (0, 1):  # all apart or all together, for certain
        return Shrinkage(0.5, 1.0, mean)

    def criterion(count: Any, total: Any) -> Any:
        return 2 * (total - count * mean) / (count * (1 - mean) + (pairs - count) * mean)

    def result(bound: float) -> Shrinkage:
        bound = min(max(float(bound), 0.0), 1.0)
        return Shrinkage(bound / 2 + (1 - bound) * mean, bound, mean)

    def above(entries: np.ndarray) -> np.ndarray:
        joined = entries[entries > best.threshold]
        return np.array([len(joined), joined.sum()])

    # A choice is the best if it joins just the pairs above its own threshold. The histogram shows
    # that unless the threshold cuts a bin with entries; each further pass then gains, or shows it.
    best = result(criterion(counts, sums).max())
    while histogram[0, int(best.threshold * BINS)]:
        better = result(criterion(*_over_pairs(similarity, above)))
        if better.upper_bound <= best.upper_bound + 1e-15:
            break
        best = better
    return best


def _histogram(entries: np.ndarray) -> np.ndarray:
    """The count and the sum of the entries in each bin. The last holds only 1."""
    bins = (entries * BINS).astype(np.intp)
    counts = np.bincount(bins, minlength=BINS + 1)
    excess = np.bincount(bins, entries - bins / BINS, BINS + 1)  # small, so it adds accurately
    return np.stack([counts, excess + counts * np.arange(BINS + 1) / BINS])


def _over_pairs(similarity: Similarity, measure: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The sum of `measure` over parts of the entries above the diagonal."""
    tiles, items = upper_tiles(similarity.n_items), np.arange(similarity.n_items)
    held = 16 * (BINS + 1) * _SHARES
    threads = similarity._threads(held, 2 * TILE_BYTES, similarity._limit, "The histogram")

    def one_tile(rows: slice, cols: slice) -> np.ndarray:
        tile = np.asarray(similarity._tile(items[rows], items[cols]), float)
        return measure(tile[np.triu_indices(len(tile), 1)] if rows == cols else tile.ravel())

    def one_share(first: int) -> Any:
        return sum(one_tile(*at) for at in tiles[first::_SHARES])

    return np.sum(thread_map(one_share, range(min(_SHARES, len(tiles))), threads), axis=0)
