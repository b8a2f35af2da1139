"""Cut rows into many small cells by k-means, and sum rows by their cell."""

import numpy as np
from scipy import sparse

from jaxclust._runtime.blocks import spans

STEPS = 2
"""Lloyd's steps. Cells only have to be small and compact, so they need not settle."""


def sums_by(values: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """(k, d) sums of the (n, d) `values` that have each label."""
    n = len(labels)
    members = sparse.csc_array((np.ones(n, values.dtype), labels, np.arange(n + 1)), (k, n))
    return members @ values


def renumbered(labels: np.ndarray) -> np.ndarray:
    """The same groups, numbered from 0 with no number left out."""
    return np.unique(labels, return_inverse=True)[1]


def members_of(labels: np.ndarray) -> list[np.ndarray]:
    """The rows that have each label, from 0."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def k_means(rows: np.ndarray, n_cells: int, rng: np.random.Generator) -> np.ndarray:
    """(n,) the cell of each of the (n, d) `rows`. There are at most `n_cells`."""
    rows = rows - rows.mean(axis=0)
    cells = _nearest(rows, _seeds(rows, n_cells, rng))
    for _ in range(STEPS):
        sizes = np.bincount(cells).astype(rows.dtype)
        cells = _nearest(rows, sums_by(rows, cells, len(sizes)) / sizes[:, None])
    return cells


def _seeds(rows: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """By k-means++, which favours rows far from the seeds so far. It draws a few at a time."""
    lengths, distances = (rows**2).sum(axis=1), np.full(len(rows), 1e30)
    chosen: list[int] = []
    while len(chosen) < count:
        odds, n_new = np.cumsum(distances), max(1, min(len(chosen) // 8, count - len(chosen)))
        new = np.searchsorted(odds, rng.random(n_new) * odds[-1])
        nearest = (lengths[new, None] - 2 * rows[new] @ rows.T).min(axis=0) + lengths
        distances = np.minimum(distances, np.maximum(nearest, 0))
        chosen += new.tolist()
    return rows[chosen]


def _nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    heights = (centres**2).sum(axis=1) / 2
    blocks = [(heights - rows[span] @ centres.T).argmin(axis=1) for span in spans(len(rows), 512)]
    return renumbered(np.concatenate(blocks))
