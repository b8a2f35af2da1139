"""Each draw's components in the order that joins them, and the clusters at any epsilon."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._core.kernels.buffers import on_host
from jaxclust._runtime.blocks import spans
from jaxclust.models._merging.distances import spanning_walks
from jaxclust.models._merging.mixtures import NormalMixtures

_GRID_POINTS = 41
_DRAWS_AT_ONCE = 50

_REMOTE_SHARE = 0.01
"""The default grid does not stretch to reach a group with less than this share of the items."""


class Hierarchy(NamedTuple):
    """All are (M, K), in the order of `spanning_walks`."""

    order: np.ndarray
    heights: np.ndarray
    sizes: np.ndarray

    @classmethod
    @on_host()
    def of(
        cls, distance: str, mixtures: NormalMixtures, sizes: np.ndarray, strays: float
    ) -> "Hierarchy":
        rising, parts = np.sort(sizes, axis=1), []
        spared = (np.cumsum(rising, axis=1) <= strays * rising.sum(axis=1, keepdims=True)).sum(
            axis=1
        )
        links = sizes >= np.take_along_axis(rising, spared[:, None], axis=1)
        for span in spans(len(sizes), _DRAWS_AT_ONCE):
            rows = np.resize(np.arange(len(sizes))[span], _DRAWS_AT_ONCE)
            walks = spanning_walks(distance, *mixtures.take(rows)[1:], sizes[rows], links[rows])
            parts.append([np.asarray(part)[: span.stop - span.start] for part in walks])
        order, heights = map(np.concatenate, zip(*parts, strict=True))
        return cls(order, heights, np.take_along_axis(sizes, order, axis=1))

    def n_clusters(self, epsilon: float) -> np.ndarray:
        """(M,)."""
        return ((self.heights >= epsilon) & (self.sizes > 0)).sum(axis=1)

    def groups(self, epsilon: float, draws: Any = slice(None)) -> np.ndarray:
        """(M, K) for each component, the first one of its cluster."""
        order, opens = self.order[draws], self.heights[draws] >= epsilon
        firsts = np.minimum.reduceat(order.ravel(), np.flatnonzero(opens))
        groups = np.empty(order.shape, np.int32)
        np.put_along_axis(groups, order, firsts[np.cumsum(opens) - 1].reshape(order.shape), axis=1)
        return groups

    def grid(self, distance: str) -> np.ndarray:
        """Epsilons from 0 to where most draws are one cluster, even on the distance's own scale."""
        beyond = np.cumsum(self.sizes[:, ::-1], axis=1)[:, ::-1]
        counted = np.isfinite(self.heights) & (beyond >= _REMOTE_SHARE * beyond[:, :1])
        top = np.quantile(np.where(counted, self.heights, 0).max(axis=1), 0.9)
        steps = np.linspace(0, 1, _GRID_POINTS)
        if distance == "l2":
            return np.unique(top * steps)
        if distance == "kl":
            return np.unique(np.expm1(np.log1p(top) * steps))
        # Hellinger's crowds towards 1, but -log(1 - its square) grows as the KL does.
        top = -np.log1p(-min(top**2, 1 - 1e-15))
        return np.unique(np.sqrt(-np.expm1(-np.expm1(np.log1p(top) * steps))))
