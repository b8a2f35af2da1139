"""`n_clusters_posterior`: how many clusters the draws have."""

from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_draws
from jaxclust._uncertainty.chains.stuck import warn_if_stuck
from jaxclust._uncertainty.table import Table

_ALIKE = 0.1
"""Chains whose shares are this close give much the same table, however they are weighted."""


def n_clusters_posterior(draws: Any) -> Table:
    """The posterior of the number of clusters: the weighted share of the draws with each number.

    A draw with absent items counts the clusters among those that it holds.

    Args:
        draws: (M, n) labels, several chains or a `Draws`.

    Returns:
        A `Table` of `n_clusters`, rising, and `probability`. Numbers that no draw has are left out.
        Chains that are stuck apart give a warning. If they differ in their numbers of clusters,
        `probability` is NaN, and a column `share` has the plain share of the draws.

    >>> n_clusters_posterior([[0, 0, 0], [0, 0, 1], [0, 1, 1], [2, 0, 0]])
    n_clusters  probability
             1        0.250
             2        0.750
    """
    draws = as_draws(draws)
    return counts_of(draws, warn_if_stuck(draws, "The number of clusters may be another."))


def count_shares(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of clusters that the draws have, rising, and the weighted share of each."""
    counts, which = np.unique(draws.n_labels, return_inverse=True)
    return counts, np.bincount(which, draws.weights)


def counts_of(draws: Draws, is_stuck: bool) -> Table:
    """`n_clusters_posterior`, once it is known whether the chains are stuck apart."""
    counts, shares = count_shares(draws)
    if is_stuck:
        chain = np.unique(draws.chain, return_inverse=True)[1]
        by_chain = np.zeros((chain.max() + 1, len(counts)))
        np.add.at(by_chain, (chain, np.searchsorted(counts, draws.n_labels)), draws.weights)
        up_to = by_chain.cumsum(axis=1) / by_chain.sum(axis=1, keepdims=True)
        if np.ptp(up_to, axis=0).max() > _ALIKE:
            return Table({"n_clusters": counts, "probability": shares * np.nan, "share": shares})
    return Table({"n_clusters": counts, "probability": shares})
