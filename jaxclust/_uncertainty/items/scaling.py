"""Classical scaling of 1 - PSM, from products with the PSM alone."""

from typing import Any

import numpy as np

from jaxclust._runtime.checks import warn

_BLOCK = 16
"""The columns of a product: they cost little more than one."""

_STEPS = 30


def _orthonormal(columns: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A basis for what `columns` add to the constant and to the orthonormal `basis`."""
    for _ in range(2):  # the second pass removes what rounding left of the first
        columns = columns - columns.mean(axis=0)
        columns -= basis @ (basis.T @ columns)
        squares, turn = np.linalg.eigh(columns.T @ columns)
        keep = squares > max(1e-12 * squares.max(initial=0), 1e-20)
        columns = columns @ (turn[:, keep] / np.sqrt(squares[keep]))
    return columns


def classical_scaling(similarity: Any, labels: np.ndarray, tolerance: float = 1e-3) -> np.ndarray:
    """(n, 2) points whose squared distances best approximate 1 - PSM.

    They are the two leading eigenvectors of J PSM J / 2, J being the centring matrix, times the
    roots of their eigenvalues. Block Lanczos finds them to a residual of `tolerance` times the
    first eigenvalue. It starts from the largest clusters of `labels`, which are nearly the answer.
    """
    n = len(labels)
    largest = np.argsort(-np.bincount(labels), kind="stable")[: _BLOCK - 4]
    fresh = np.random.default_rng(0).normal(size=(n, _BLOCK))
    fresh[:, : len(largest)] = labels[:, None] == largest
    basis = images = np.zeros((n, 0))
    points = np.zeros((n, 2))
    for _ in range(_STEPS):
        fresh = _orthonormal(fresh, basis)
        if not fresh.size:
            break
        image = similarity @ fresh
        image -= image.mean(axis=0)
        basis, images = np.hstack([basis, fresh]), np.hstack([images, image / 2])
        values, turn = np.linalg.eigh(basis.T @ images)
        values, turn = values[::-1][:_BLOCK], turn[:, ::-1][:, :_BLOCK]
        basis, images = basis @ turn, images @ turn
        fresh = images - basis * values
        real = np.flatnonzero(values[:2] > 1e-10)
        points[:, real] = images[:, real] / np.sqrt(values[real])
        if np.linalg.norm(fresh[:, :2], axis=0).max() <= tolerance * values[0] + 1e-10:
            break
    else:
        warn("The map is rough: many directions part the items about equally well.")
    return points * np.where(points[labels == largest[0]].sum(axis=0) > 0, -1, 1)
