"""Where the chains start."""

from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_candidates
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import whole_number

_START_CLUSTERS = (10, 1, 20, 4)
"""Chains start too fine and too coarse by turns, so that their agreement means something."""


def first_labels(
    init: Any, data: np.ndarray, items: Draws, n_chains: int, most: int, seed: int
) -> list[np.ndarray]:
    """Each chain's (n,) starting labels, numbered from 0, with at most `most` clusters.

    Given labels are matched against the number and the names of `items`.
    """
    if init is None:
        counts = [min(most, _START_CLUSTERS[c % len(_START_CLUSTERS)]) for c in range(n_chains)]
    elif np.ndim(getattr(init, "labels", init)) == 0:
        counts = [whole_number(init, "init", 1)] * n_chains
    else:
        counts = []
    if counts:
        starts = [_cells(data, k, np.random.default_rng([seed, c])) for c, k in enumerate(counts)]
    else:
        given = as_candidates(init, items, "init")[0]
        if len(given) not in (1, n_chains):
            raise ValueError(
                f"`init` must hold one clustering, or one for each of the {n_chains} chains, "
                f"got {len(given)}."
            )
        starts = list(np.broadcast_to(given, (n_chains, len(data))))
    if (widest := max(int(start.max()) + 1 for start in starts)) > most:
        raise ValueError(
            f"`init` has {widest:,} clusters, but the prior and the sampler's truncation allow "
            f"{most:,}. Start from fewer."
        )
    return starts


def _cells(data: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Each item's nearest among k random items, in standard units."""
    if k >= len(data):
        return np.arange(len(data))
    spread = np.nanstd(data, axis=0)
    points = np.nan_to_num((data - np.nanmean(data, axis=0)) / np.where(spread > 0, spread, 1))
    centres = points[rng.choice(len(data), k, replace=False)]
    heights = (centres**2).sum(axis=1) / 2
    nearest = [
        (points[s] @ centres.T - heights).argmax(axis=1) for s in spans(len(data), 2**20 // k)
    ]
    return np.unique(np.concatenate(nearest), return_inverse=True)[1]
