"""Mend runs of normal mixtures with the gaps and the shapes that they cannot see.

A mixture has few components, in the leading columns alone. So it runs groups together where there
are many, or they are rare, and it cuts up groups that are far from normal. A *survey* of a
subsample finds both kinds. Each run is corrected by one, and its components are then fitted to
the corrected labels, so that a run is still a mixture that can label any row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxclust._cluster import few_rows
from jaxclust._cluster.cells import k_means, members_of
from jaxclust._cluster.gaps import SURE, SURE_ON_A_LINE, gap_groups
from jaxclust._cluster.preparation import LEAST_VARIANCE
from jaxclust._cluster.refitting import refitted
from jaxclust._cluster.runs import BATCH, MixtureRun, MixtureRunner, mean_agreement
from jaxclust._cluster.shapes import LINE, MOST_DIMENSIONS, dimension, islands_and_shapes

SHARE = 0.9
"""The subsample of a survey. It is large, since a group needs about ten rows in it."""

MOST_COLUMNS = 128
"""The principal components of a survey, whose cost grows with the square of their number."""

OUTNUMBERED = 1.5
"""With so many groups for each of a run's clusters, the groups take the clusters' place."""

WITHIN = 0.8
"""The share of a group that one cluster holds, if the group lies within it."""

REPEATED = 0.88
"""If runs agree this well on how to divide a shape, it is several groups that touch."""


class Survey(NamedTuple):
    """The groups of m of the points.

    Attributes:
        rows: (m,) the points.
        gaps: (m,) each one's group between gaps.
        deep_gaps: (m,) its group between deep gaps.
        shapes: (m,) its curved or even group, or -1.
    """

    rows: np.ndarray
    gaps: np.ndarray
    deep_gaps: np.ndarray
    shapes: np.ndarray

    @property
    def n_groups(self) -> int:
        """Those that either a gap or a shape sets apart."""
        return len(np.unique(np.where(self.shapes < 0, -1 - self.gaps, self.shapes)))


class RunLabels(NamedTuple):
    """What one run makes of a survey's rows: each one's component, and its cluster or -1."""

    components: np.ndarray
    clusters: np.ndarray


@dataclass(frozen=True)
class Mender:
    """Makes surveys of a runner's points, and mends its runs. Shapes are joined if it `joins`."""

    runner: MixtureRunner
    joins: bool

    def mended(self, runs: list[MixtureRun]) -> tuple[list[MixtureRun], list[Survey]]:
        """`runs` after mending, and the surveys, of which each batch of runs has its own."""
        runner = self.runner
        if not runner.points.numbers.shape[1]:
            return runs, []
        n_bytes = 32 * runner.points.size * (sum(part.shape[1] for part in runner.points) + 8)
        seeds = runner.rng.spawn(len(runs) // BATCH)
        surveys = runner.workers.map(self._survey, seeds, n_bytes, "Looking for gaps")
        own = [surveys[r // BATCH] for r in range(len(runs))]
        best = runner.best(runs, runner.points)
        found = [
            RunLabels(picks[survey.rows], run.hills[picks[survey.rows]])
            for run, survey, picks in zip(runs, own, best, strict=True)
        ]
        parted = [
            with_gaps(labels, s.gaps, s.deep_gaps) for labels, s in zip(found, own, strict=True)
        ]
        clusters = np.full(best.shape, -1)
        for known, labels, survey in zip(clusters, parted, own, strict=True):
            known[survey.rows] = labels.clusters
        wholes = [self._wholes(survey, clusters) for survey in surveys]

        def mend(r: int) -> MixtureRun:
            labels = with_wholes(parted[r], wholes[r // BATCH])
            # In a table of few rows, a run's subsample may hold too little of a set to keep it.
            if labels is found[r] and len(own[r].rows) < runner.points.size:
                return runs[r]
            is_known = labels.clusters >= 0
            points = runner.points.take(own[r].rows[is_known])
            return refitted(
                points, labels.components[is_known], labels.clusters[is_known], runner.kind
            )

        return runner.workers.map(mend, range(len(runs)), n_bytes, "Mending a run"), surveys

    def _survey(self, rng: np.random.Generator) -> Survey:
        n, model = self.runner.points.size, self.runner.model
        rows = rng.permutation(n)[: int(np.ceil(SHARE * n))]
        gaps, deep_gaps, shapes = surveyed(self._blurred(rows, rng), rng)
        if n <= few_rows.MOST_ROWS:  # a set of three cannot spare a row, so all are looked at
            sets = few_rows.tight_sets(self._blurred(np.arange(n), rng))
            if sets.max() > gaps.max():
                return Survey(np.arange(n), sets, sets, np.full(n, -1))
        # Rows that are one shape in their numbers may still differ in their categories.
        has_shapes = self.joins and model.family is None
        return Survey(rows, gaps, deep_gaps, shapes if has_shapes else np.full(len(rows), -1))

    def _blurred(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rounded values are blurred by half a step, or each would be a peak between two gaps."""
        numbers = self.runner.points.numbers[rows, :MOST_COLUMNS]
        blur = np.sqrt(3 * self.runner.model.rounding[:MOST_COLUMNS] - 2 * LEAST_VARIANCE)
        return numbers + (blur * rng.standard_normal(numbers.shape, np.float32)).astype(np.float32)

    def _wholes(self, survey: Survey, clusters: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The members of each shape that the runs' `clusters` cut at random, and its cells."""
        wholes = []
        for members in members_of(survey.shapes + 1)[1:]:
            rows = survey.rows[members]
            if mean_agreement(clusters[:, rows[:1024]]) < REPEATED:
                n_cells = min(int(1.5 * np.sqrt(len(rows))), len(rows) // 6, 64)
                numbers = self.runner.points.numbers[rows]
                wholes.append((members, k_means(numbers, n_cells, self.runner.rng)))
        return wholes


def surveyed(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(3, n) a `Survey`'s labels of the (n, d) `rows`."""
    if (local := dimension(rows)) > MOST_DIMENSIONS:
        return np.vstack([gap_groups(rows, rng), np.full(len(rows), -1)])
    islands, shapes = islands_and_shapes(rows, rng)
    # Along some line, any two parts of a curve that winds through many columns lie far apart.
    if rows.shape[1] > 3 * MOST_DIMENSIONS:
        return np.array([islands, islands, shapes])
    return np.vstack([gap_groups(rows, rng, SURE_ON_A_LINE if local < LINE else SURE), shapes])


def with_gaps(labels: RunLabels, gaps: np.ndarray, deep_gaps: np.ndarray) -> RunLabels:
    """`labels`, with the groups that they have missed as clusters of their own.

    A run with far fewer clusters than there are groups had too few components, and gives way to the
    groups. Otherwise it is trusted, as normals draw the better borders: a group is taken out only
    if deep gaps surround it and one cluster has swallowed it.
    """
    k = labels.clusters.max() + 1
    if gaps.max() + 1 >= OUTNUMBERED * len(np.unique(labels.clusters)):
        return _given_way(labels, gaps)
    table, _, is_seen = _overlaps(deep_gaps, labels.clusters)
    is_taken = (~is_seen & (table.max(axis=1) >= WITHIN * table.sum(axis=1)))[deep_gaps]
    if not is_taken.any():
        return labels
    components = np.where(is_taken, labels.components.max() + 1 + deep_gaps, labels.components)
    return RunLabels(components, np.where(is_taken, k + deep_gaps, labels.clusters))


def _given_way(labels: RunLabels, gaps: np.ndarray) -> RunLabels:
    """Each group as one cluster, unless it is the home of several: normals part what overlaps."""
    _, is_home, is_seen = _overlaps(gaps, labels.clusters)
    is_divided = (is_seen & (is_home.sum(axis=1) > 1))[gaps]
    is_at_home = is_home[gaps, labels.clusters] & is_seen[gaps]
    whole = labels.clusters.max() + 1 + gaps
    clusters = np.where(is_divided, np.where(is_at_home, labels.clusters, -1), whole)
    is_kept = is_divided | (
        is_at_home & _overlaps(gaps, labels.components)[1][gaps, labels.components]
    )
    components = np.where(is_kept, labels.components, labels.components.max() + 1 + gaps)
    return RunLabels(components, clusters)


def _overlaps(groups: np.ndarray, clusters: np.ndarray) -> tuple[np.ndarray, ...]:
    """The (G, K) counts, whether each group is each cluster's home, and (G,) whether it is seen.

    A cluster's *home* holds over half of it. A group is *seen* if most of its rows are at home.
    """
    n_groups, k = groups.max() + 1, clusters.max() + 1
    table = np.bincount(groups * k + clusters, minlength=n_groups * k).reshape(n_groups, k)
    is_home = 2 * table > table.sum(axis=0)
    return table, is_home, 2 * (table * is_home).sum(axis=1) > table.sum(axis=1)


def with_wholes(labels: RunLabels, wholes: list[tuple[np.ndarray, np.ndarray]]) -> RunLabels:
    """`labels`, with each of `wholes` as one cluster, whose components are its cells."""
    if not wholes:
        return labels
    components, clusters = labels.components.copy(), labels.clusters.copy()
    is_left = np.ones(len(clusters), bool)
    for members, cells in wholes:
        components[members], clusters[members] = components.max() + 1 + cells, clusters.max() + 1
        is_left[members] = False
    # What is left of a cluster that lay mostly in them is their fringe.
    before = labels.clusters + 1
    is_fringe = 2 * np.bincount(before, is_left) < np.bincount(before)
    clusters[is_left & is_fringe[before]] = -1
    return RunLabels(components, clusters)
