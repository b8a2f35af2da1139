"""Agglomerative search by Bayes factors, and its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._core.kernels.buffers import on_host
from jaxclust._data.table import as_table
from jaxclust._draws import by_size
from jaxclust._io.item_names import checked_names
from jaxclust._runtime.checks import whole_number
from jaxclust._search.hierarchy import Tree
from jaxclust.models._rows import rows_of
from jaxclust.models._time_courses.merges import greedy_merges
from jaxclust.models._time_courses.profiles import Profiles, profiles_of
from jaxclust.models._time_courses.regression import BasisFamily, checked_family, item_statistics
from jaxclust.priors import FactorialCohesion, Prior


@dataclass(frozen=True, eq=False, repr=False)
class Agglomeration:
    """The n partitions that `agglomerate` passed through, and the best of them.

    Attributes:
        merges: (n - 1, 2) the clusters joined at each step, numbered as SciPy does: items from 0,
            and the cluster made at step s as n + s.
        path: (n,) entry K - 1 is log p(partition) + log p(data | partition) at K clusters.
        data: The (n, r) profiles.
        family: The regression, with its defaults set from the data.
        prior: The prior on partitions.
        item_names: A tuple of n strings, or None.

    >>> from jaxclust.models import ProportionalRegression
    >>> tree = agglomerate([[5, 5], [5, 6], [-4, -4]], ProportionalRegression([[1], [1]]))
    >>> tree.merges.tolist(), tree.cut(3).tolist(), tree.sizes.tolist()
    ([[0, 1], [2, 3]], [0, 1, 2], [2, 1])
    """

    merges: np.ndarray
    path: np.ndarray
    data: np.ndarray
    family: BasisFamily
    prior: Prior
    item_names: tuple[str, ...] | None

    @property
    def n_clusters(self) -> int:
        """K, where `path` is highest."""
        return int(self.path.argmax()) + 1

    @property
    def log_posterior(self) -> float:
        """The highest entry of `path`."""
        return float(self.path.max())

    @cached_property
    def labels(self) -> np.ndarray:
        """(n,) the best partition. 0 is the largest cluster."""
        return self.cut(self.n_clusters)

    @property
    def sizes(self) -> np.ndarray:
        """(K,) the items in each of its clusters."""
        return np.bincount(self.labels)

    @cached_property
    def profiles(self) -> Profiles:
        """The posterior curve of each of its clusters."""
        return profiles_of(self.labels, self.data, self.family)

    def cut(self, n_clusters: int) -> np.ndarray:
        """(n,) the partition that had `n_clusters` clusters. 0 is the largest."""
        n = len(self.path)
        if (k := whole_number(n_clusters, "n_clusters", 1)) > n:
            raise ValueError(f"`n_clusters` must be at most the {n:,} items, got {k:,}.")
        return by_size(Tree(self.linkage()).cut(k))

    def linkage(self) -> np.ndarray:
        """(n - 1, 4) for `scipy.cluster.hierarchy`. A merge's height is its step, from 1."""
        sizes = [1] * len(self.path)
        for a, b in self.merges.tolist():
            sizes.append(sizes[a] + sizes[b])
        steps = np.arange(1.0, len(self.path))
        return np.column_stack([self.merges, steps, sizes[len(self.path) :]])

    def __repr__(self) -> str:
        return (
            f"<Agglomeration: {len(self.path):,} profiles in {self.n_clusters:,} clusters, "
            f"log posterior {self.log_posterior:,.1f}>"
        )


@on_host()
def agglomerate(
    data: Any,
    family: BasisFamily,
    prior: Prior | None = None,
    *,
    item_names: Any = None,
    progress: bool | None = None,
) -> Agglomeration:
    """Cluster time courses by joining, step by step, the two clusters that fit best together.

    From singletons to one cluster, each union is the one that most raises the posterior.

    With L a cluster's marginal likelihood and W its cohesion under the prior, joining A and B gains
    log L(A + B) W(A + B) - log L(A) W(A) - log L(B) W(B). Time grows as n^2, and memory as n.

    Args:
        data: (n, r) profiles, with no gaps. A data frame's index names the items.
        family: A `ProportionalRegression` or a `Regression`.
        prior: Any prior on partitions that has no hyperprior. By default, `FactorialCohesion()`.
        item_names: n distinct names.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> from jaxclust.models import ProportionalRegression, spline_basis
    >>> times = np.array([0, 1, 2, 4, 8, 12, 16])
    >>> curves = np.repeat([np.sin(times / 4), -np.sin(times / 4)], 20, axis=0)
    >>> data = np.random.default_rng(0).normal(curves, 0.1)
    >>> agglomerate(data, ProportionalRegression(spline_basis(times))).sizes.tolist()
    [20, 20]
    """
    table = rows_of(given := as_table(data, as_is=True), takes_gaps=False)
    names = checked_names(given.item_names if item_names is None else item_names, len(table))
    family, prior = checked_family(family, table), FactorialCohesion() if prior is None else prior
    if not isinstance(prior, Prior):
        raise TypeError(f"`prior` must be a Prior, such as FactorialCohesion(), got {prior!r}.")
    for name in prior.hyperpriors():
        raise ValueError(f"`prior` samples its {name}, which a search cannot do. Give a number.")
    merges, path = greedy_merges(family, prior, item_statistics(family, table), progress)
    return Agglomeration(merges, path[::-1], table, family, prior, names)
