"""Find the finest clusters of a table: by our own runs, or by those of the user's clusterer."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxclust._cluster.dividing import divided
from jaxclust._cluster.ladder import Ensemble, Ladder, least_items
from jaxclust._cluster.points import Points, flattened
from jaxclust._cluster.predictor import Predictor
from jaxclust._cluster.preparation import Preparation
from jaxclust._cluster.rare import with_rare_groups
from jaxclust._cluster.runs import SLOTS, Runner
from jaxclust._cluster.summary import Summariser
from jaxclust._cluster.voting import Mixtures, Neighbours, ballots, tally
from jaxclust._cluster.workers import Workers
from jaxclust._consensus import base_runs
from jaxclust._runtime.checks import counted
from jaxclust._runtime.memory import require
from jaxclust._runtime.progress import progress_bar
from jaxclust._search.result import Estimate

POOL = 2**17
"""The rows from which the subsamples are drawn. A group of 0.02% has 26 of them."""

SUMMARISED = 10_000
"""The rows on which the clusters are searched for. The others are labelled by vote."""

MOST_SLOTS = 4 * SLOTS

FINER = (1, 1.5, 2.5)
"""For more clusters than were found, runs must keep so many times their number, in turn."""

NEIGHBOURS = 4096
"""The rows that stand in for a user's clusterer, or for forced clusters, in `predict`."""


class Found(NamedTuple):
    """The finest clusters.

    Attributes:
        labels: (n,) numbered from the largest.
        draws: (R, n) the runs' own clusters.
        search: The search that found the clusters.
        predictor: For new rows.
        rows: Some items, among which is every cluster.
        places: Their (m, d) coordinates.
        notes: How the runs were made.
    """

    labels: np.ndarray
    draws: np.ndarray
    search: Estimate
    predictor: Predictor
    rows: np.ndarray
    places: np.ndarray
    notes: list[str]


@dataclass(frozen=True)
class Fitting:
    """One call's table and options. At least `n_clusters` clusters are found, if that is given."""

    values: Any
    preparation: Preparation
    n_clusters: int | None
    n_runs: int
    summariser: Summariser
    workers: Workers
    progress: bool | None

    def by_own_runs(self) -> Found:
        n, model = self.values.shape[0], self.preparation.model
        rng, wanted = np.random.default_rng(self.summariser.seed), self.n_clusters or 1
        row_bytes = 16 * (len(model.rounding) + int(self.preparation.is_coded.sum()))
        pool = rng.choice(n, min(n, POOL, max(self.workers.limit // row_bytes, 2**13)), False)
        points = self.preparation.points(self.values, pool)
        if self.n_clusters and len(pool) == n:
            self._check_distinct(np.nan_to_num(np.hstack(points), nan=-1))

        with progress_bar(self.progress, desc="Runs", unit="run") as bar:
            for least in dict.fromkeys([1, *(int(factor * wanted) for factor in FINER)]):
                runner, ladder = self._ladder(points, least, rng, bar)
                ensemble, notes = ladder.ensemble(self.n_runs)
                ensemble, worst = with_rare_groups(runner, ensemble)
                rows = np.union1d(np.arange(min(len(pool), SUMMARISED)), worst)
                search, voters = self._voters(runner, ensemble, points.take(rows))
                if voters.ballot.shape[2] >= wanted:
                    break
        if least > 1:
            notes.append(f"To give {wanted:,} clusters, the runs were kept from merging their own.")

        predictor = Predictor(self.preparation, voters)
        labels, draws, predictor = predictor.label_table(self.values, self.workers, self.progress)
        if labels.max() + 1 < wanted:
            return self._from_places(labels, draws, search, self._places("Forcing clusters"), notes)
        places = flattened(points.take(rows), model)
        return Found(labels, draws, search, predictor, pool[rows], places, notes)

    def by_base(self, base: Any, subsample: float | None) -> Found:
        summariser, places = self.summariser, self._places("`base`")
        self._check_distinct(places)
        draws = base_runs(
            places,
            base,
            n_runs=self.n_runs,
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
    ) -> Found:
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
        firsts = np.unique(labels, return_index=True)[1]
        kept = np.union1d(order[:NEIGHBOURS], firsts)
        votes = tally(draws[:, kept], ballots(draws, labels, int(draws.max()) + 1))
        if is_forced:  # the runs would give all the parts of a cluster to its largest
            votes *= labels[kept, None] == np.arange(votes.shape[1])
        predictor = Predictor(self.preparation, Neighbours(places[kept], votes))
        predictor = predictor.with_limits_from_halves(self.values, kept)
        rows = np.union1d(order[:SUMMARISED], firsts)
        return Found(labels, draws, search, predictor, rows, places[rows], notes)

    def _check_distinct(self, places: np.ndarray) -> None:
        if self.n_clusters and (distinct := len(np.unique(places, axis=0))) < self.n_clusters:
            raise ValueError(
                f"`n_clusters` is {self.n_clusters:,}, but `data` has only "
                f"{counted(distinct, 'distinct row')}. Ask for fewer."
            )

    def _ladder(
        self, points: Points, least: int, rng: np.random.Generator, bar: Any
    ) -> tuple[Runner, Ladder]:
        """With as many slots as the table's groups need."""
        slots = SLOTS if points.size > 1280 else SLOTS // 2
        while slots < min(1.5 * least, MOST_SLOTS):
            slots *= 2
        while True:
            runner = Runner(points, self.preparation.model, slots, rng, self.workers, bar)
            ladder = Ladder(runner, self.values.shape[0], least)
            if slots >= MOST_SLOTS or not ladder.is_full:
                return runner, ladder
            slots *= 2

    def _voters(
        self, runner: Runner, ensemble: Ensemble, sample: Points
    ) -> tuple[Estimate, Mixtures]:
        """The search on a sample, and the runs with their votes for its clusters."""
        best = runner.best(ensemble.fit.coefficients, sample)[0]
        draws = np.take_along_axis(ensemble.hills, best, axis=1)[: self.n_runs]
        search = self.summariser.search(draws)
        ballot = ballots(draws, search.labels, runner.slots)

        # Leave out the empty slots, which would cost as much in labelling as the others.
        counts, hills = ensemble.fit.totals[: self.n_runs, :, 0], ensemble.hills[: self.n_runs]
        width = -(-(counts > 0).sum(axis=1).max() // 4) * 4
        order, runs = np.argsort(-counts, axis=1, kind="stable"), np.arange(self.n_runs)[:, None]
        kept = hills[runs, order[:, :width]]
        voters = Mixtures(
            ensemble.fit.coefficients[runs, order[:, :width]],
            np.argsort(order, axis=1)[runs, kept].clip(max=width - 1).astype(np.int16),
            ballot[runs, kept],
        )
        votes = voters.poll(sample, runner.model).votes
        sizes = np.bincount(votes.argmax(axis=1), minlength=votes.shape[1])
        is_kept = sizes >= min(least_items(self.values.shape[0]), sizes.max())
        return search, replace(voters, ballot=voters.ballot[..., is_kept])
