"""Principal axes: of an array, or of more rows than can be held at once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

_SINGLE_FROM = 256
"""With more columns, the products of blocks are taken in float32, which halves their time."""


class Axes(NamedTuple):
    """(d, p) orthonormal `directions` through `centre`, and each one's share of the variance."""

    centre: np.ndarray
    directions: np.ndarray
    shares: np.ndarray


def principal_axes(values: np.ndarray, count: int) -> Axes:
    """The first `count` axes of (m, d) `values` without gaps, or as many as there are.

    >>> axes = principal_axes(np.array([[0.0, 0], [3, 4], [6, 8]]), 2)
    >>> axes.directions.round(9).tolist(), axes.shares.round(9).tolist()
    ([[0.6], [0.8]], [1.0])
    """
    centre = values.mean(axis=0)
    centred = values - centre
    if len(centred) >= len(centre):  # the smaller of the two Gram matrices
        return _oriented(centre, *_leading(centred.T @ centred, count))
    scores, shares = _leading(centred @ centred.T, count)
    return _oriented(centre, centred.T @ scores, shares)


def axes_of_blocks(blocks: Iterable[np.ndarray], origin: np.ndarray, count: int) -> Axes:
    """The same from blocks of rows. `origin` is near their mean, so that no digits are lost."""
    d = len(origin)
    size, total, gram = 0, np.zeros(d), np.zeros((d, d))
    for block in blocks:
        moved = (block - origin).astype(np.float32 if d > _SINGLE_FROM else float, copy=False)
        size, total = size + len(moved), total + moved.sum(axis=0, dtype=float)
        gram += moved.T @ moved
    gram -= np.outer(total, total / size)
    return _oriented(origin + total / size, *_leading(gram, count))


def _leading(gram: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first eigenvectors, at least one but none of a zero eigenvalue, and their shares."""
    from scipy.linalg import eigh

    size, total = len(gram), np.trace(gram) or 1
    wanted = max(size - count, 0), size - 1
    variances, vectors = eigh(gram.T, subset_by_index=wanted, overwrite_a=True, check_finite=False)
    rank = max(1, int((variances > 1e-14 * size * variances[-1]).sum()))
    return vectors[:, ::-1][:, :rank], variances[::-1][:rank] / total


def _oriented(centre: np.ndarray, vectors: np.ndarray, shares: np.ndarray) -> Axes:
    """Each axis points so that its largest loading is positive, whatever sign LAPACK chose."""
    signs = np.sign(np.take_along_axis(vectors, abs(vectors).argmax(axis=0)[None], axis=0))
    lengths = np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)
    return Axes(centre, np.ascontiguousarray(vectors * signs / lengths), shares)
