"""Draws that look like a mixture sampler's, for examples and benchmarks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import positive_number, whole_number
from jaxclust._runtime.errors import InputError, Option

_RIVALS = 3
"""The components that an item wavers between."""
_MEMORY = 0.8
"""The chance that a passing feature keeps its state from one draw to the next."""


def simulate_draws(
    *,
    n_draws: int = 500,
    n_items: int = 1000,
    n_clusters: int = 6,
    separation: float = 4.5,
    seed: int = 0,
    out: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Generate draws with the kinds of doubt that real chains have, and the truth behind them.

    Items are points of a mixture of round normals in the plane, of unequal sizes. Each draw shifts
    the weights w and puts item i in component k with a chance proportional to
    w_k exp(-|x_i - mu_k|^2 / 2), so doubt lies where clusters overlap. Small clusters come and go
    on the boundaries, a large one sometimes splits, and labels switch. This imitates a posterior;
    it is not one.

    Args:
        n_draws: M.
        n_items: n.
        n_clusters: The true K. A draw has at most K + K // 3 + 3 clusters.
        separation: The typical distance between neighbouring centres, in standard deviations.
        seed: The same seed and options give the same draws.
        out: An (M, n) integer array to fill a draw at a time, such as a file opened with
            `numpy.lib.format.open_memmap`. Working memory is then O(n).

    Returns:
        The (M, n) labels, in `out` or the narrowest signed type, and the (n,) true clusters.

    >>> draws, truth = simulate_draws(n_draws=200, n_items=300, n_clusters=4)
    >>> draws.shape, draws.dtype.name, np.unique(truth).tolist()
    ((200, 300), 'int8', [0, 1, 2, 3])
    """
    shape = whole_number(n_draws, "n_draws", 1), whole_number(n_items, "n_items", 1)
    n_items, n_clusters = shape[1], whole_number(n_clusters, "n_clusters", 1)
    if n_clusters > n_items:
        raise InputError(
            "bad_value",
            Option("n_clusters"),
            " must be at most ",
            Option("n_items"),
            f", {n_items}, got {n_clusters}.",
        )
    n_small = n_clusters // 3 + 2
    n_labels = n_clusters + n_small + 1
    out = np.empty(shape, np.min_scalar_type(-n_labels)) if out is None else out
    if not (
        isinstance(out, np.ndarray)
        and out.shape == shape
        and out.dtype.kind in "iu"
        and np.iinfo(out.dtype).max >= n_labels - 1
    ):
        got = f"{out.dtype} of shape {out.shape}" if isinstance(out, np.ndarray) else type(out)
        raise ValueError(
            f"`out` must be an integer array of shape {shape} that holds labels up to "
            f"{n_labels - 1}, got {got}."
        )
    rng = np.random.default_rng(whole_number(seed, "seed", 0))
    centres = _centres(rng, n_clusters) * positive_number(separation, "separation")
    weights = rng.dirichlet(np.full(n_clusters, 4.0))
    truth = np.repeat(np.arange(n_clusters), 1 + rng.multinomial(n_items - n_clusters, weights))
    truth = rng.permutation(truth).astype(np.int32)
    points = centres[truth] + rng.normal(size=n_items) + 1j * rng.normal(size=n_items)

    names = np.arange(n_labels, dtype=out.dtype)
    for row, labels in zip(out, _chain(rng, points, centres, weights, n_small), strict=False):
        if rng.random() < 0.3:
            pair = rng.choice(n_labels, 2, replace=False)
            names[pair] = names[pair[::-1]]
        row[:] = names[labels]
    return out, truth


def _centres(rng: np.random.Generator, count: int) -> np.ndarray:
    """Points of a shaken unit grid, as complex numbers: some neighbours are closer than others."""
    rows, columns = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    shake = rng.uniform(-0.2, 0.2, (2, count))
    return rows + shake[0] + 1j * (columns + shake[1])


def _rivals(
    points: np.ndarray, centres: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each item's likeliest components and their odds against the best, both (rivals, n)."""
    rivals = np.empty((_RIVALS, len(points)), np.intp)
    odds = np.empty(rivals.shape, np.float32)
    for span in spans(len(points), 2**20 // len(centres)):
        score = np.log(weights) - abs(points[span, None] - centres) ** 2 / 2
        score -= score.max(axis=1, keepdims=True)
        items = np.arange(len(score))
        for rank in range(_RIVALS):
            rivals[rank, span] = best = score.argmax(axis=1)
            odds[rank, span] = np.exp(score[items, best])
            score[items, best] = -np.inf
    return rivals, odds


def _chain(
    rng: np.random.Generator,
    points: np.ndarray,
    centres: np.ndarray,
    weights: np.ndarray,
    n_small: int,
) -> Iterator[np.ndarray]:
    """Endless draws. The small clusters' labels follow the components', and a split's is last."""
    n, k = len(points), len(centres)
    rivals, odds = _rivals(points, centres, weights)
    small = []
    for anchor in rng.choice(np.argsort(-odds[1], kind="stable")[: n // 10 + 1], n_small):
        size = min(n, 3 + int(rng.uniform(0.01, 0.08) * n / k))
        small.append(np.argsort(abs(points - points[anchor]), kind="stable")[:size])
    presence = np.append(rng.uniform(0.1, 0.6, n_small), 0.15)
    present, tilt = np.zeros(n_small + 1, bool), np.zeros(k)
    while True:
        renewed = rng.random(n_small + 1) > _MEMORY
        present[renewed] = rng.random(renewed.sum()) < presence[renewed]
        tilt = _MEMORY * tilt + rng.normal(0, 0.15, k)
        shares = np.exp(tilt).astype(np.float32)[rivals] * odds
        pick = rng.random(n, np.float32) * shares.sum(axis=0)
        labels = rivals[0].copy()
        others = np.flatnonzero(pick > shares[0])
        third = pick[others] > shares[0, others] + shares[1, others]
        labels[others] = rivals[1 + third, others]
        if renewed[-1]:
            parent, direction = rng.integers(k), np.exp(2j * np.pi * rng.random())
        if present[-1]:
            members = np.flatnonzero(labels == parent)
            side = ((points[members] - centres[parent]) * direction).real
            labels[members[side > rng.normal(0.5, 0.5, len(members))]] = k + n_small
        for j in np.flatnonzero(present[:-1]):
            loyalty = np.linspace(0.95, 0.2, len(small[j]))  # the nearest items join most often
            labels[small[j][rng.random(len(loyalty)) < loyalty]] = k + j
        yield labels
