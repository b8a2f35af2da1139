"""From the runs' labels of some items to one clustering of them, and how repeatable that is."""

from dataclasses import dataclass

import numpy as np

from jaxclust._cluster.voting import ballots, tally
from jaxclust._draws import Draws, by_size
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import held_warnings, offering
from jaxclust._runtime.errors import Option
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
        with held_warnings(), offering(_memory_limit_alone):
            return estimate(checked, loss, effort="quick", progress=False, **vars(self))

    def voted(self, draws: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """`labels` after a vote, which no crumb of items between two clusters survives."""
        ballot = ballots(draws, labels, int(draws.max()) + 1)
        blocks = spans(len(labels), 2**21 // (len(draws) * ballot.shape[2]))
        return by_size(np.concatenate([tally(draws[:, b], ballot).argmax(axis=1) for b in blocks]))

    def halves(self, draws: np.ndarray) -> np.ndarray:
        """(2, n) the clusters that every second run gives, and those that the others give."""
        return np.array([self.voted(part, self.search(part).labels) for part in halved(draws)])


def _memory_limit_alone(option: Option) -> Option | None:
    """Of the search's options, `cluster` has only this one."""
    return option if option.name == "memory_limit" else None


def halved(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return draws[::2], draws[1::2]


def comparison(
    halves: np.ndarray, draws: np.ndarray, labels: np.ndarray, places: np.ndarray, k: int | None
) -> HalfComparison:
    """The clusters of the `halves` against each other and `labels`, each cut to k by itself."""
    estimates, parts, rows = halves.copy(), halved(draws), np.arange(len(labels))
    for own, part in zip(estimates, parts, strict=True):
        if k is not None and k <= own.max():
            own[:] = tree_of(own, Draws(part), rows, places).cut(k)
    return compared(estimates, [*map(len, parts)], labels, np.ones(len(labels), bool))


def tree_of(labels: np.ndarray, draws: Draws, rows: np.ndarray, places: np.ndarray) -> ClusterTree:
    """The tree of `labels`, given the (m, d) `places` of some `rows`."""
    k = int(labels.max()) + 1
    sums, counts = np.zeros((k, places.shape[1])), np.bincount(labels[rows], minlength=k)
    np.add.at(sums, labels[rows], places)
    return grow(labels, draws, sums / np.where(counts > 0, counts, np.nan)[:, None], np.arange(k))
