"""Find the finest clusters of a table: by our own runs, or by those of the user's clusterer."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from jaxclust._cluster.cells import members_of
from jaxclust._cluster.dividing import divided, joined
from jaxclust._cluster.ensemble import FROM_EACH, SUMMARISED, Ensemble, run_counts
from jaxclust._cluster.ladder import least_items
from jaxclust._cluster.points import Points, flattened
from jaxclust._cluster.predictor import Predictor
from jaxclust._cluster.preparation import Preparation
from jaxclust._cluster.runs import SLOTS, MixtureRunner
from jaxclust._cluster.summary import Summariser
from jaxclust._cluster.voting import MixtureVoters, Neighbours, ballots, tally
from jaxclust._cluster.workers import Workers
from jaxclust._consensus import base_runs
from jaxclust._data.averages import cell_means, cells
from jaxclust._data.recipe import LEADING, NARROW, middle_and_radius
from jaxclust._data.steps import Projected
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require
from jaxclust._runtime.progress import progress_bar
from jaxclust._search.result import Estimate

POOL = 2**16
"""The rows from which the subsamples are drawn. A group of 0.03% has 20 of them."""

FIXED_RUNS = 48
"""The default number of runs of a `base`, and at a given K."""

MOST_SLOTS = 4 * SLOTS

FINER = (1, 1.5, 2.5)
"""For more clusters than were found, runs must keep so many times their number, in turn."""

NEIGHBOURS = 4096
"""In `predict`, local means of so many rows stand in for a `base`, or for forced clusters."""


class FinestClusters(NamedTuple):
    """The finest clusters.

    Attributes:
        labels: (n,) numbered from the largest.
        draws: (R, n) the runs' own clusters.
        search: The search that found the clusters.
        predictor: For new rows.
        rows: Some items, among which is every cluster.
        places: Their (m, d) coordinates.
        halves: (2, m) the clusters that each half of the runs gives them.
        notes: How the runs were made.
    """

    labels: np.ndarray
    draws: np.ndarray
    search: Estimate
    predictor: Predictor
    rows: np.ndarray
    places: np.ndarray
    halves: np.ndarray
    notes: list[str]


@dataclass(frozen=True)
class Fitting:
    """One call's table and options. At least `n_clusters` clusters are found, if that is given."""

    values: Any
    preparation: Preparation
    n_clusters: int | None
    n_runs: int | None
    summariser: Summariser
    workers: Workers
    progress: bool | None

    def by_own_runs(self) -> FinestClusters:
        n, wanted = self.values.shape[0], self.n_clusters or 1
        rng = np.random.default_rng(self.summariser.seed)
        pool, points = self._pool(rng)
        if self.n_clusters and len(pool) == n:
            self._check_distinct(np.nan_to_num(np.hstack(points), nan=-1))

        counts = run_counts(self.n_runs, n, self.workers.limit)
        with progress_bar(self.progress, desc="Runs", unit="run") as bar:
            for least in dict.fromkeys([1, *(int(factor * wanted) for factor in FINER)]):
                runner = self._runner(points, least, rng, bar)
                found = Ensemble(runner, self.summariser, n, least).consensus(counts)
                if found.voters.ballot.shape[2] >= wanted:
                    break

        predictor = Predictor(self.preparation, found.voters)
        labels, draws, predictor = predictor.label_table(self.values, self.workers, self.progress)
        notes = [f"The clusters are a consensus of {len(draws):,} runs on random subsamples."]
        if least > 1:
            notes.append(f"To give {wanted:,} clusters, the runs were kept from merging their own.")
        elif not self.n_clusters:
            notes += _what_is_open(int(labels.max()) + 1, found.n_parted)
        if labels.max() + 1 < wanted:
            places = self._places("Forcing clusters")
            return self._from_places(labels, draws, found.search, places, notes)
        rows, places = pool[found.rows], flattened(points.take(found.rows), runner.model)
        return FinestClusters(
            labels, draws, found.search, predictor, rows, places, found.halves, notes
        )

    def runs_at(self, k: int) -> np.ndarray:
        """(R, n) labels of our own runs, each joined or divided into k clusters."""
        n, count = self.values.shape[0], self.n_runs or FIXED_RUNS
        rng = np.random.default_rng([self.summariser.seed, k])
        points = self._pool(rng)[1]
        with progress_bar(self.progress, desc=f"Runs at K = {k}", unit="run") as bar:
            runner = self._runner(points, k, rng, bar)
            runs = Ensemble(runner, self.summariser, n, k).runs(count)[0][:count]
        voters = MixtureVoters.of(runs, runner.kind, runner.n_statistics)
        draws = Predictor(self.preparation, voters).label_table(self.values, self.workers, False)[1]
        places = self._places("Runs at a given K")
        fitted = [divided(joined(draw, places, k, rng), places, k, rng) for draw in draws]
        return np.array(fitted, np.min_scalar_type(-k))

    def _pool(self, rng: np.random.Generator) -> tuple[np.ndarray, Points]:
        """Some rows in random order, without strays, and their points."""
        n, preparation = self.values.shape[0], self.preparation
        row_bytes = 64 * (len(preparation.model.rounding) + int(preparation.is_coded.sum()))
        pool = rng.choice(n, min(n, POOL, max(self.workers.limit // row_bytes, 2**13)), False)
        points = preparation.points(self.values, pool)
        is_kept = ~_is_stray(points.numbers, int(np.ceil(least_items(n))))
        return pool[is_kept], points.take(is_kept)

    def _runner(
        self, points: Points, least: int, rng: np.random.Generator, bar: Any
    ) -> MixtureRunner:
        """One with room for `least` clusters. Of principal components, it fits the first few."""
        slots, d = SLOTS, points.numbers.shape[1]
        while slots < min(1.5 * least, MOST_SLOTS):
            slots *= 2
        if d > NARROW or any(isinstance(step, Projected) for step in self.preparation.steps):
            d = min(d, LEADING)
        return MixtureRunner(points, self.preparation.model, d, slots, rng, self.workers, bar)

    def by_base(self, base: Any, subsample: float | None) -> FinestClusters:
        summariser, places = self.summariser, self._places("`base`")
        self._check_distinct(places)
        draws = base_runs(
            places,
            base,
            n_runs=self.n_runs or FIXED_RUNS,
            subsample=subsample,
            n_clusters=self.n_clusters,
            seed=summariser.seed,
            progress=self.progress,
            memory_limit=summariser.memory_limit,
        ).labels
        notes = [f"The clusters are a consensus of {counted(len(draws), 'run')} of `base`."]
        search = summariser.search(draws)
        labels = summariser.voted(draws, search.labels)
        return self._from_places(labels, draws, search, places, notes)

    def _places(self, purpose: str) -> np.ndarray:
        """The (n, d) coordinates of every row."""
        n, model = self.values.shape[0], self.preparation.model
        width = flattened(self.preparation.points(self.values, np.arange(1)), model).size
        require(24 * n * width, self.workers.limit, f"{purpose}, with a dense table,")
        return flattened(self.preparation.points(self.values, np.arange(n), np.float64), model)

    def _from_places(
        self,
        labels: np.ndarray,
        draws: np.ndarray,
        search: Estimate,
        places: np.ndarray,
        notes: list[str],
    ) -> FinestClusters:
        """With clusters divided if they are too few, and new rows labelled by their neighbours."""
        n_found, wanted = int(labels.max()) + 1, self.n_clusters or 1
        if is_forced := n_found < wanted:
            self._check_distinct(places)
            labels = divided(labels, places, wanted)
            notes.append(
                f"The runs bear out only {counted(n_found, 'cluster')}: the widest were cut in two "
                f"to force {wanted:,}."
            )
        order = np.random.default_rng(self.summariser.seed).permutation(len(labels))
        firsts = np.concatenate([order[group[:FROM_EACH]] for group in members_of(labels[order])])
        kept = np.union1d(order[:NEIGHBOURS], firsts)
        votes = tally(draws[:, kept], ballots(draws, labels, int(draws.max()) + 1))
        if is_forced:  # the runs would give all the parts of a cluster to its largest
            votes *= labels[kept, None] == np.arange(votes.shape[1])
        cell = cells(places[kept], labels[kept])
        if cell.max() < 0:  # every cluster is too small to hide its rows
            cell = cells(places[kept])
        voters = Neighbours(cell_means(places[kept], cell), cell_means(votes, cell))
        predictor = Predictor(self.preparation, voters).with_limits_from_halves(self.values, kept)
        rows = np.union1d(order[:SUMMARISED], firsts)
        halves = self.summariser.halves(draws[:, rows])
        return FinestClusters(labels, draws, search, predictor, rows, places[rows], halves, notes)

    def _check_distinct(self, places: np.ndarray) -> None:
        if self.n_clusters and (distinct := len(np.unique(places, axis=0))) < self.n_clusters:
            raise InputError(
                "too_many_clusters",
                Option("n_clusters"),
                f" is {self.n_clusters:,}, but the table has only "
                f"{counted(distinct, 'distinct row')}. Ask for fewer.",
            )


def _is_stray(numbers: np.ndarray, least: int) -> np.ndarray:
    """(n,) whether each row is far out, with too few near it to make a group of `least`.

    A run would have to put it in another group's normal, which then grows wide enough to take in
    its neighbours.
    """
    middle, radius = middle_and_radius(numbers)
    distances = np.linalg.norm(numbers - middle, axis=1)
    if (is_stray := distances > radius).any():
        far = numbers[is_stray]
        is_stray[is_stray] = KDTree(far).query(far, [least])[0][:, 0] > distances[is_stray] / 2
    return is_stray


def _what_is_open(n_clusters: int, n_parted: int | None) -> list[str]:
    """Sentences on what the runs cannot settle, given the groups that gaps separate."""
    if n_clusters == 1:
        return ["No division was found. Groups that overlap, or that have few rows, may be missed."]
    missed = "Runs that agree can still all miss a group that is small or overlaps another."
    if n_parted is None or n_parted >= 0.9 * n_clusters:
        return [missed]
    parted = "No clear gap separates the clusters"
    if n_parted > 1:
        parted = f"Clear gaps separate only about {n_parted:,} groups, and the other clusters touch"
    return [f"{parted}, so a coarser or a finer grouping may be as good.", missed]
