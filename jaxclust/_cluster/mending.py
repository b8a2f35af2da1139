"""Mend runs of normal mixtures with the gaps and the shapes that they cannot see.

A mixture has few components, in the leading columns alone. So it runs groups together where there
are many, or they are rare, and it cuts up groups that are far from normal. A *survey* of a
subsample finds both kinds. Each run is corrected by one, and its components are then fitted to
the corrected labels, so that a run is still a mixture that can label any row.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxclust._cluster import shapes
from jaxclust._cluster.cells import k_means, members_of, renumbered
from jaxclust._cluster.gaps import gap_groups
from jaxclust._cluster.refitting import refitted
from jaxclust._cluster.runs import BATCH, MixtureRunner, Run, mean_agreement

SHARE = 0.9
"""The subsample of a survey. It is large, since a group needs about ten rows in it."""

REPEATED = 0.88
"""If runs agree this well on how to divide a shape, it is several groups that touch."""


class Survey(NamedTuple):
    """Some `rows` of the points, with each one's group between `gaps`, and its shape or -1."""

    rows: np.ndarray
    gaps: np.ndarray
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

    def mended(self, runs: list[Run]) -> tuple[list[Run], list[Survey]]:
        """`runs` after mending, and the surveys, of which each batch of runs has its own."""
        runner = self.runner
        if not runner.points.numbers.shape[1]:
            return runs, []
        n_bytes = 32 * runner.points.size * (runner.points.numbers.shape[1] + 8)
        seeds = runner.rng.spawn(len(runs) // BATCH)
        surveys = runner.workers.map(self._survey, seeds, n_bytes, "Looking for gaps")
        own = [surveys[r // BATCH] for r in range(len(runs))]
        best = runner.best(runs, runner.points)
        found = [
            RunLabels(picks[survey.rows], run.hills[picks[survey.rows]])
            for run, survey, picks in zip(runs, own, best, strict=True)
        ]
        parted = [with_gaps(labels, s.gaps) for labels, s in zip(found, own, strict=True)]
        clusters = np.full(best.shape, -1)
        for known, labels, survey in zip(clusters, parted, own, strict=True):
            known[survey.rows] = labels.clusters
        wholes = [self._wholes(survey, clusters) for survey in surveys]

        def mend(r: int) -> Run:
            labels = with_wholes(parted[r], wholes[r // BATCH])
            if labels is found[r]:
                return runs[r]
            is_known = labels.clusters >= 0
            points = runner.points.take(own[r].rows[is_known])
            return refitted(points, *(part[is_known] for part in labels), runner.kind)

        n_bytes = 8 * runner.points.size * runner.n_statistics
        return runner.workers.map(mend, range(len(runs)), n_bytes, "Mending a run"), surveys

    def _survey(self, rng: np.random.Generator) -> Survey:
        n = self.runner.points.size
        rows = rng.permutation(n)[: int(np.ceil(SHARE * n))]
        numbers, model = self.runner.points.numbers[rows], self.runner.model
        # Rounded values are spread out again, or each would be a peak between two gaps.
        numbers += np.sqrt(model.rounding) * rng.standard_normal(numbers.shape, np.float32)
        # Rows that are one shape in their numbers may still differ in their categories.
        has_shapes = self.joins and model.family is None and shapes.is_thin(numbers)
        found = shapes.shapes(numbers, rng) if has_shapes else np.full(len(rows), -1)
        return Survey(rows, gap_groups(numbers, rng), found)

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


def with_gaps(labels: RunLabels, gaps: np.ndarray) -> RunLabels:
    """`labels`, with no cluster across a gap. They are kept as they are if they miss no group.

    A cluster's *home* is the group that holds over half of it. A group that is the home of several
    clusters stays divided, since normals can part groups that overlap. Any other is one cluster.
    """
    n_groups, k = gaps.max() + 1, labels.clusters.max() + 1
    table = np.bincount(gaps * k + labels.clusters, minlength=n_groups * k).reshape(n_groups, k)
    is_home = 2 * table > table.sum(axis=0)
    is_seen = 2 * (table * is_home).sum(axis=1) > table.sum(axis=1)
    if is_seen.all():
        return labels
    is_divided = (is_seen & (is_home.sum(axis=1) > 1))[gaps]
    is_at_home = is_home[gaps, labels.clusters] & is_seen[gaps]
    clusters = np.where(is_divided, np.where(is_at_home, labels.clusters, -1), k + gaps)
    is_kept = is_at_home & (is_divided | _is_mostly(gaps, labels.components))
    components = np.where(is_kept, labels.components, labels.components.max() + 1 + gaps)
    return RunLabels(components, clusters)


def _is_mostly(gaps: np.ndarray, components: np.ndarray) -> np.ndarray:
    """(n,) whether over half of each row's component is in the row's own group."""
    both = renumbered(gaps * (components.max() + 1) + components)
    return 2 * np.bincount(both)[both] > np.bincount(components)[components]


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
