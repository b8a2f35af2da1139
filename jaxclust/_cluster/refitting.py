"""Fit a run's components to rows whose labels are given."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._cluster import components
from jaxclust._cluster.cells import renumbered, sums_by
from jaxclust._cluster.points import ComponentKind, Points, statistics
from jaxclust._cluster.runs import MixtureRun
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans

BLOCK = 1024

BORROWED = 20
"""The rows that the variance of all components is worth, in a later column of one of them."""


def refitted(
    points: Points, labels: np.ndarray, clusters: np.ndarray, kind: ComponentKind
) -> MixtureRun:
    """The run with a component for each of the (n,) `labels`, within each of the `clusters`."""
    clusters = renumbered(clusters)
    labels = renumbered(labels * (clusters.max() + 1) + clusters)
    k, d = int(labels.max()) + 1, len(kind.rounding)
    leading = points.with_width(d)
    totals = sum(
        sums_by(_statistics_of(leading.take(rows), kind), labels[rows], k)
        for rows in spans(points.size, BLOCK)
    )
    slots = max(64, 1 << (k - 1).bit_length())
    coefficients = np.array(_coefficients(np.pad(totals, ((0, slots - k), (0, 0))), kind))[:k]
    constants, later = _independent_normals(points.numbers[:, d:], labels, k)
    coefficients[:, 0] += constants
    hills = np.zeros(k, int)
    hills[labels] = clusters
    return MixtureRun(
        np.bincount(labels), np.hstack([coefficients, later], dtype=np.float32), hills
    )


def _statistics_of(points: Points, kind: ComponentKind) -> np.ndarray:
    return np.asarray(_statistics(points.padded(BLOCK), kind))[: points.size]


_statistics = stored.jit(statistics)


@stored.jit
def _coefficients(totals: Array, kind: ComponentKind) -> Array:
    """Those of components with these totals, once their shared shape has settled."""

    def step(_: Array, state: tuple[Array, components.SharedShape]) -> Any:
        return components.update(totals, state[1], kind)

    start = totals, components.first_prior(jnp.float32(1e-3), kind)
    return lax.fori_loop(0, 12, step, start)[0]


def _independent_normals(
    numbers: np.ndarray, labels: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """For the later columns: (k,) constants, and the coefficients of each x and x^2 in turn."""
    numbers, counts = numbers.astype(float), np.bincount(labels)[:, None]
    means = sums_by(numbers, labels, k) / counts
    squares = sums_by((numbers - means[labels]) ** 2, labels, k)
    shared = squares.sum(axis=0) / max(len(labels) - k, 1) + 1e-4
    precisions = (counts - 1 + BORROWED) / (squares + BORROWED * shared)
    constants = (np.log(precisions * shared) - means**2 * precisions).sum(axis=1) / 2
    return constants, np.stack([means * precisions, -precisions / 2], axis=2).reshape(k, -1)
