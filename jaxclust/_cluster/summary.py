"""From the runs' labels of some items to one clustering of them, and how repeatable that is."""

from dataclasses import dataclass

import numpy as np

from jaxclust._cluster.voting import ballots, tally
from jaxclust._draws import Draws, by_size
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import held_warnings
from jaxclust._search.estimate import estimate
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.halves import HalfComparison, compared
from jaxclust._uncertainty.items.cluster_tree import ClusterTree, grow


@dataclass(frozen=True)
class Summariser:
    """The options of every search of one call."""

    seed: int
    memory_limit: int

    def search(self, draws: np.ndarray) -> Estimate:
        """The estimate of (R, n) `draws`. PEAR is blind to one cluster, so VI may stand in."""
        checked = Draws(draws, independent=True)
        loss = "vi" if np.mean(checked.n_labels == 1) >= 0.5 else "pear"
        try:
            with held_warnings():
                return estimate(checked, loss, effort="quick", progress=False, **vars(self))
        except MemoryError as error:  # its advice names options that `cluster` does not have
            need, _, _ = str(error).partition(". ")
            raise MemoryError(f"{need}. Raise `memory_limit`.") from None

    def voted(self, draws: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """`labels` after a vote, which no crumb of items between two clusters survives."""
        ballot = ballots(draws, labels, int(draws.max()) + 1)
        blocks = spans(len(labels), 2**21 // (len(draws) * ballot.shape[2]))
        return by_size(np.concatenate([tally(draws[:, b], ballot).argmax(axis=1) for b in blocks]))

    def halves(
        self, draws: np.ndarray, labels: np.ndarray, places: np.ndarray, n_clusters: int | None
    ) -> HalfComparison:
        """What two random halves of the runs give, each summarised and cut by itself."""
        parts = np.array_split(np.random.default_rng(self.seed).permutation(draws), 2)
        estimates = np.array([self.voted(part, self.search(part).labels) for part in parts])
        for own, part in zip(estimates, parts, strict=True):
            if n_clusters is not None and n_clusters <= own.max():
                tree = tree_of(own, Draws(part), np.arange(len(own)), places)
                own[:] = tree.cut(n_clusters)
        return compared(estimates, [*map(len, parts)], labels, np.ones(len(labels), bool))


def tree_of(labels: np.ndarray, draws: Draws, rows: np.ndarray, places: np.ndarray) -> ClusterTree:
    """The tree of `labels`, given the (m, d) `places` of some `rows`."""
    k = int(labels.max()) + 1
    sums, counts = np.zeros((k, places.shape[1])), np.bincount(labels[rows], minlength=k)
    np.add.at(sums, labels[rows], places)
    return grow(labels, draws, sums / np.where(counts > 0, counts, np.nan)[:, None], np.arange(k))
