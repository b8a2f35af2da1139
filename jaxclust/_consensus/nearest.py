"""Each row's nearest among some others, a block at a time."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans

_DISTANCES = 2**22
"""The most that are held at once."""


def nearest(values: Any, sample: Any, eligible: np.ndarray) -> np.ndarray:
    """(n,) for each row of `values`, the closest of the `eligible` rows of the (m, d) `sample`.

    Distance is Euclidean, and a gap counts as the sample's mean, or in a sparse matrix as 0.

    >>> points = np.array([[0.0], [4], [9]])
    >>> nearest(points, points, np.array([True, False, True])).tolist()
    [0, 0, 2]
    """
    if not isinstance(values, np.ndarray):
        return _nearest_sparse(values, sample, eligible)
    seen = ~np.isnan(sample)
    centre = np.nansum(sample, axis=0, dtype=float) / np.maximum(seen.sum(axis=0), 1)
    scale = np.nan_to_num(abs(sample - centre)).max() or 1

    def narrowed(rows: np.ndarray) -> np.ndarray:  # float32 needs them centred and near 1
        return np.nan_to_num((rows - centre) / scale).astype(np.float32)

    targets = narrowed(sample)
    heights = np.where(eligible, (targets**2).sum(axis=1) / 2, np.float32(np.inf))
    size = min(len(values), max(1, _DISTANCES // max(sample.shape)))
    found = np.empty(len(values), np.int32)
    for span in spans(len(values), size):
        block = np.resize(narrowed(values[span]), (size, values.shape[1]))  # one shape to compile
        found[span] = np.asarray(_closest(block, targets, heights))[: span.stop - span.start]
    return found


def _nearest_sparse(values: Any, sample: Any, eligible: np.ndarray) -> np.ndarray:
    def cleaned(rows: Any) -> Any:
        rows = rows.astype(float)
        rows.data = np.nan_to_num(rows.data)
        return rows

    targets = cleaned(sample)
    heights = np.where(eligible, (targets * targets).sum(axis=1) / 2, np.inf)
    blocks, turned = spans(values.shape[0], _DISTANCES // len(heights)), targets.T.tocsr()
    closest = [(heights - (cleaned(values[b]) @ turned).toarray()).argmin(axis=1) for b in blocks]
    return np.concatenate(closest)


@stored.jit
def _closest(rows: Array, targets: Array, heights: Array) -> Array:
    return (heights - jnp.matmul(rows, targets.T, precision="highest")).argmin(axis=1)
