"""`ComponentTree`: merged draws at any epsilon, and the criteria that choose one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from jaxclust._core.kernels.buffers import on_host
from jaxclust._data.table import as_table
from jaxclust._draws import Draws, as_clustering, as_draws, match_names
from jaxclust._losses.indices import adjusted_rand
from jaxclust._runtime.checks import bad_value, number_or_nan, one_of, warn, whole_number
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._uncertainty.table import Table
from jaxclust.models._merging import kernels
from jaxclust.models._merging.distances import DISTANCES, pairwise
from jaxclust.models._merging.hierarchy import Hierarchy
from jaxclust.models._merging.merged import Merged
from jaxclust.models._merging.mixtures import (
    NormalMixtures,
    drawn_mixtures,
    given_mixtures,
    sizes_of,
)
from jaxclust.models._posterior import Posterior
from jaxclust.models._rows import rows_of
from jaxclust.priors._arrays import finite_array

RULES = ("stability", "silhouette", "predictive", "adjusted_rand")

STRAYS = 0.05

_VALUES_AT_ONCE = 2**20

_LUMPED = 0.95
"""A draw with over this share of the items in one cluster earns no stability."""

_STABLE = 0.8

_NEARLY = 0.02
"""Coarser clusterings are a little more stable by nature, so the first this close is taken."""


class ComponentTree:
    """How the components of each draw join as epsilon grows.

    Two components share a cluster if their densities are less than epsilon apart, directly or
    through a chain of others. So 0 changes nothing, and a larger epsilon only coarsens a draw.

    Args:
        draws: A `Posterior`; or any sampler's labels, as (M, n) or a `Draws`.
        distance: "kl", the mean of the two Kullback-Leibler divergences; "l2"; or "hellinger".
        strays: In each draw, the smallest components that together hold at most this share of the
            items are no links in a chain: each can only join its nearest larger one. That keeps a
            wide component of a few items from bridging two clusters. 0 is the published method.
        means: (M, K, d), or (M, K) in one dimension. Entry [m, k] is that of the component with
            the label `first_label` + k in draw m; those with no items are ignored.
        covariances: (M, K, d, d), their (M, K, d) diagonals, or (M, K) variances.
        mixing_weights: (M, K). By default, each component's share of the items.
        first_label: By default 0 or 1, whichever the labels allow.
        data: The (n, d) table, which the silhouette and the predictive measures need. Those two
            leave out any item that has a gap.
        max_draws: The criteria average over at most so many draws, evenly spaced. None is all.
        max_items: And over at most so many items, taken at random. None is all.
        seed: For those items, and for drawing a `Posterior`'s components.
        memory_limit: In bytes.

    Attributes:
        draws: The `Draws` before merging.
        distance: The distance's name.
        strays: As given.
        data: The table, or None.
        grid: The default epsilons: 41 from 0 to where most draws are one cluster.

    >>> tree = ComponentTree([[0, 1, 2, 3]], means=[[0, 1, 2, 9]], covariances=[[1, 1, 1, 1]])
    >>> tree.distances(0)[0].tolist()
    [0.0, 0.5, 2.0, 40.5]
    >>> tree.merge(0.6).labels.tolist(), tree.scores(grid=[0, 0.6, 30]).n_clusters.tolist()
    ([[0, 0, 0, 1]], [4.0, 2.0, 1.0])
    """

    draws: Draws
    data: np.ndarray | None
    strays: float
    grid: np.ndarray
    _mixtures: NormalMixtures
    _hierarchy: Hierarchy
    _kept: np.ndarray
    """The draws that the criteria average over, with their `_weights`; and the `_items`."""
    _weights: np.ndarray
    _items: np.ndarray

    def __init__(
        self,
        draws: Any,
        distance: str = "kl",
        *,
        strays: float = STRAYS,
        means: Any = None,
        covariances: Any = None,
        mixing_weights: Any = None,
        first_label: int | None = None,
        data: Any = None,
        max_draws: int | None = 250,
        max_items: int | None = 2000,
        seed: int = 0,
        memory_limit: float | None = None,
    ) -> None:
        self.draws = draws = as_draws(draws)
        self.distance, seed = one_of(distance, "distance", DISTANCES), whole_number(seed, "seed", 0)
        self.strays = checked_strays(strays)
        if draws.has_missing:
            raise ValueError("`draws` has absent items. Merging needs a component for every item.")
        m, n, sizes = len(draws), draws.n_items, sizes_of(draws)
        kept = m if max_draws is None else min(m, whole_number(max_draws, "max_draws", 2))
        judged = n if max_items is None else min(n, whole_number(max_items, "max_items", 2))
        given = NormalMixtures(mixing_weights, means, covariances)
        if isinstance(draws, Posterior) and all(part is None for part in given):
            self._mixtures = drawn_mixtures(draws, sizes, seed, memory_limit)
        elif means is None or covariances is None:
            raise TypeError("`means` and `covariances` are both needed, or else a Posterior.")
        else:
            first = None if first_label is None else whole_number(first_label, "first_label", 0)
            self._mixtures = given_mixtures(draws, sizes, given, first)
        self.data = getattr(draws, "data", None) if data is None else self._checked(data)
        self._hierarchy = Hierarchy.of(distance, self._mixtures, sizes, strays)
        self.grid = self._hierarchy.grid(distance)
        self._kept = np.arange(kept) * m // kept
        self._weights = draws.weights[self._kept] / draws.weights[self._kept].sum()
        self._items = np.sort(np.random.default_rng(seed).choice(n, judged, replace=False))

    def _checked(self, data: Any) -> np.ndarray:
        given = as_table(data, as_is=True)
        table, names = rows_of(given, takes_gaps=True), given.item_names
        if table.shape != (shape := (self.draws.n_items, self._mixtures.means.shape[2])):
            raise ValueError(
                f"`data` must have shape {shape}, items by columns, got {table.shape}."
            )
        if names is None or self.draws.item_names is None:
            return table
        return table[match_names(names, self.draws.item_names, "data", "draws")]

    def _table(self, need: str) -> tuple[np.ndarray, np.ndarray]:
        """The table, and (n,) whether each item is complete."""
        if self.data is None:
            raise ValueError(f"{need} needs the table. Give `data` to ComponentTree.")
        return self.data, ~np.isnan(self.data).any(axis=1)

    def _judged(self, need: str) -> np.ndarray:
        """Those of the criteria's items that have no gap."""
        if not len(items := self._items[self._table(need)[1][self._items]]):
            raise InputError(
                "gaps",
                f"{need} needs items with no gaps. Use ",
                Option("epsilon", "stability"),
                ".",
            )
        return items

    def _epsilons(self, grid: Any, name: str = "grid") -> np.ndarray:
        epsilons = self.grid if grid is None else np.atleast_1d(finite_array(grid, name))
        if epsilons.ndim != 1 or not epsilons.size or (epsilons < 0).any():
            raise ValueError(f"`{name}` must hold numbers of at least 0, got {grid!r:.80}.")
        return epsilons

    def merge(
        self, epsilon: float | str = "stability", *, grid: Any = None, reference: Any = None
    ) -> Merged:
        """The merged draws, for `estimate` or anything else that takes draws.

        Args:
            epsilon: A number, or the criterion of `scores` that chooses one. "stability" takes
                the least epsilon within 0.02 of the best; "silhouette" and "adjusted_rand" take
                the highest score, and "predictive" the lowest.
            grid: The epsilons to choose from. By default, the attribute `grid`.
            reference: (n,) labels, for "adjusted_rand".
        """
        rule, scores = None, None
        if isinstance(epsilon, str):
            rule = one_of(epsilon, "epsilon", RULES)
            scores = self.scores(rule, grid=np.unique(self._epsilons(grid)), reference=reference)
            values = -scores[rule] if rule == "predictive" else scores[rule]
            slack = _NEARLY * (rule == "stability") + 1e-12
            epsilon = float(scores.epsilon[np.argmax(values >= values.max() - slack)])
            if rule == "stability" and values.max() < _STABLE:
                warn(
                    InputWarning(
                        "unstable",
                        f"No epsilon gives a stable clustering (at best {values.max():.2f}, of 1). "
                        "The clusters may touch, or be only one.",
                    )
                )
        elif epsilon is None or np.ndim(epsilon) or grid is not None or reference is not None:
            raise ValueError(
                "`epsilon` must be one number; or the name of a criterion, if `grid` or "
                f"`reference` is given. Got {epsilon!r:.80}."
            )
        epsilon = float(self._epsilons(epsilon, "epsilon")[0])
        groups, same_cluster = self._hierarchy.groups(epsilon), partial(self._same_cluster, epsilon)
        return Merged(
            self.draws, groups, same_cluster, tree=self, epsilon=epsilon, rule=rule, scores=scores
        )

    @on_host()
    def scores(self, *criteria: str, grid: Any = None, reference: Any = None) -> Table:
        """A row for each `epsilon` of `grid`, with the expected `n_clusters` and the `criteria`.

        - "stability": the expected adjusted Rand index between two draws far apart in the run.
          A draw with over 95% of the items in one cluster scores 0.
        - "silhouette": the expected mean of (b - a) / max(a, b), where a is an item's mean
          Euclidean distance to its own cluster and b that to the nearest other. A singleton, or
          a draw of one cluster, scores 0.
        - "predictive": the mean over the columns of `predictive_index`.
        - "adjusted_rand": the expected index with the (n,) labels `reference`.
        """
        epsilons = self._epsilons(grid)
        criteria = tuple(one_of(name, "criteria", RULES) for name in criteria)
        if "adjusted_rand" in criteria and reference is None:
            raise ValueError('"adjusted_rand" needs `reference`: one label for each item.')
        counts = [self._hierarchy.n_clusters(e) @ self.draws.weights for e in epsilons]
        columns = {"epsilon": epsilons, "n_clusters": np.round(counts, 12)}
        measures: dict[str, Callable[[], Any]] = {
            "stability": lambda: self._each(epsilons, self._stability),
            "silhouette": lambda: self._silhouette(epsilons),
            "predictive": lambda: self.predictive_index(epsilons).mean(axis=1),
            "adjusted_rand": lambda: self._agreement(epsilons, reference),
        }
        names = criteria + ("adjusted_rand",) * (reference is not None)
        return Table(columns | {name: measures[name]() for name in dict.fromkeys(names)})

    def _each(self, epsilons: np.ndarray, score: Callable[[np.ndarray], float]) -> list[float]:
        labels = self.draws.block(self._kept, self._items)
        groups = (self._hierarchy.groups(epsilon, self._kept) for epsilon in epsilons)
        return [score(np.take_along_axis(group, labels, axis=1)) for group in groups]

    def _stability(self, labels: np.ndarray) -> float:
        if not (half := len(labels) // 2):
            text = "Stability needs at least two draws. Give a number as "
            raise InputError("too_few_draws", text, Option("epsilon"), ".")
        split = np.array([np.bincount(row).max() <= _LUMPED * len(row) for row in labels])
        indices = adjusted_rand(labels[:half], labels[-half:], paired=True)
        weights = self._weights[:half] * self._weights[-half:]
        return float(np.average(indices * split[:half] * split[-half:], weights=weights))

    def _agreement(self, epsilons: np.ndarray, reference: Any) -> list[float]:
        truth = as_clustering(reference, self.draws, "reference")[self._items]
        return self._each(epsilons, lambda labels: adjusted_rand(truth, labels) @ self._weights)

    def _silhouette(self, epsilons: np.ndarray) -> np.ndarray:
        items, (data, whole) = self._judged("The silhouette"), self._table("The silhouette")
        groups = np.stack([self._hierarchy.groups(e, self._kept) for e in epsilons], axis=1)
        rest = (data[whole], self.draws.block(self._kept)[:, whole], groups, self._weights)
        size = min(256, max(8, 4 * _VALUES_AT_ONCE // len(data)))
        places = (np.cumsum(whole) - 1)[items]
        return _blockwise(lambda b: kernels.silhouettes(b, *rest), places, size).mean(axis=0)

    def _judge(
        self, kernel: Any, epsilon: float, items: np.ndarray, width: int, weights: Any = None
    ) -> np.ndarray:
        groups, mixtures = self._hierarchy.groups(epsilon, self._kept), self._mixtures
        rest = (groups, self._weights if weights is None else weights, mixtures.take(self._kept))

        def block(b: np.ndarray) -> Any:
            return kernel(np.asarray(self.data)[b], self.draws.block(self._kept, b), *rest)

        return _blockwise(block, items, _VALUES_AT_ONCE // width)

    @on_host()
    def predictive_index(self, grid: Any = None) -> np.ndarray:
        """(G epsilons, d) the mean over the items of r^2, column by column.

        r = L^-1 (x - mean), where the mean and the covariance L L' are those of a new item, given
        the data and that it joins the cluster of x.
        """
        items, width = (
            self._judged("The predictive index"),
            (self._mixtures.means.shape[2] + 1) ** 2,
        )
        each = (self._judge(kernels.residuals, e, items, width) for e in self._epsilons(grid))
        return np.array([(scores**2).mean(axis=0) for scores in each])

    @on_host()
    def _same_cluster(self, epsilon: float, by_chain: bool) -> np.ndarray:
        """(n,) over all the draws; or the lowest in any one chain."""
        whole, chain = self._table("The same-cluster probability")[1], self.draws.chain[self._kept]
        shares = self._weights * ((chain == np.unique(chain)[:, None]) if by_chain else [[1]])
        chances, mixtures = np.empty(len(whole)), self._mixtures
        for has_gaps, part in ((False, mixtures.means), (True, mixtures.covariances)):
            if len(items := np.flatnonzero(whole != has_gaps)):
                kernel = partial(kernels.same_cluster, has_gaps=has_gaps)
                each = [self._judge(kernel, epsilon, items, part[0].size, own) for own in shares]
                chances[items] = np.min(each, axis=0)
        return chances

    @on_host()
    def distances(self, draw: int) -> np.ndarray:
        """(L, L) distances between the components of one draw, in the order of their labels."""
        if (draw := whole_number(draw, "draw", 0)) >= len(self.draws):
            raise ValueError(f"`draw` must be below {len(self.draws):,}, got {draw}.")
        used = slice(self.draws.n_labels[draw])
        table = np.array(pairwise(self.distance, *self._mixtures.take(draw)[1:]))[used, used]
        np.fill_diagonal(table, 0)
        return table

    def __repr__(self) -> str:
        return f"<ComponentTree: {self.distance} distance, of {self.draws!r}>"


def checked_strays(strays: Any) -> float:
    if not 0 <= number_or_nan(strays) < 1:
        raise bad_value("strays", "a share, at least 0 and below 1", strays)
    return float(strays)


def _blockwise(kernel: Callable[[np.ndarray], Any], items: np.ndarray, most: int) -> np.ndarray:
    """`kernel`'s rows for all the items, from blocks of one shape."""
    n_blocks = -(-len(items) // max(1, most))
    blocks = np.resize(items, (n_blocks, -(-len(items) // n_blocks)))
    return np.concatenate([np.asarray(kernel(block)) for block in blocks])[: len(items)]
