"""`Merged`: the draws at one epsilon."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._uncertainty.chains.stuck import warn_if_stuck
from jaxclust._uncertainty.table import Table

_SURE = 0.99
"""No item this sure is on a boundary, however sure the others are."""


class Merged(Draws):
    """The `Draws` that `ComponentTree.merge` gives, with their weights, chains and names kept.

    Attributes:
        epsilon: The threshold.
        rule: The criterion that chose it, or None if it was given.
        scores: The `Table` from which it was chosen, or None.
        tree: The `ComponentTree`.

    >>> from jaxclust.models import ComponentTree
    >>> parts = dict(means=[[0, 1, 4]], covariances=[[1, 1, 1]], data=[0, 1, 2.5, 4])
    >>> merged = ComponentTree([[0, 1, 2, 2]], **parts).merge(1)
    >>> merged.same_cluster_probability.round(2).tolist(), merged.boundary.tolist()
    ([1.0, 0.99, 0.64, 0.99], [False, False, True, False])
    """

    def __init__(
        self,
        source: Draws,
        groups: np.ndarray,
        same_cluster: Callable[[bool], np.ndarray],
        *,
        tree: Any,
        epsilon: float,
        rule: str | None,
        scores: Table | None,
    ) -> None:
        labels = np.empty((len(source), source.n_items), np.min_scalar_type(groups.shape[1]))
        for span in spans(len(source), 2**20 // source.n_items):
            labels[span] = np.take_along_axis(groups[span], source.block(span), axis=1)
        chains = np.split(labels, np.flatnonzero(np.diff(source.chain)) + 1)
        super().__init__(chains, weights=source.weights, item_names=source.item_names)
        self.tree, self.epsilon, self.rule, self.scores = tree, epsilon, rule, scores
        self._same_cluster = same_cluster

    @cached_property
    def same_cluster_probability(self) -> np.ndarray:
        """(n,) the chance that a new item at the very place of item i joins its cluster.

        It is the sum over the draws of w_k f_k(x_i) for the components in i's cluster, over that
        for all components. One minus it is the chance of misclassification. If the chains are
        stuck apart, their shares of the draws mean nothing, so it is the lowest in any one chain.
        """
        lowest = "An item's same-cluster probability is the lowest in any one chain."
        return self._same_cluster(warn_if_stuck(self, lowest))

    @property
    def boundary(self) -> np.ndarray:
        """(n,) whether that chance is below 0.99, and 1.5 interquartile ranges below most."""
        low, high = np.quantile(self.same_cluster_probability, [0.25, 0.75])
        return self.same_cluster_probability < min(low - 1.5 * (high - low), _SURE)

    def __repr__(self) -> str:
        how = f"{self.tree.distance} distance, epsilon {self.epsilon:.4g}"
        how += f" by {self.rule}" if self.rule else ""
        return f"<Merged: {super().__repr__()[len('<Draws: ') : -1]}; {how}>"
