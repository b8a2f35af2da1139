"""Choose the size of the subsamples, which sets how fine the clusters are, and make the runs.

Too few rows miss groups, and too many cut each real group along every bend in it. Either way the
runs disagree. So a few runs are made at each size of a ladder, and the sizes whose runs agree best
get the rest.
"""

from dataclasses import dataclass

import numpy as np

from jaxclust._cluster import joining
from jaxclust._cluster.cloud import is_one_cloud
from jaxclust._cluster.gaps import DIP
from jaxclust._cluster.runs import BATCH, LABELLED, MixtureRun, MixtureRunner, Runs, mean_agreement

PILOT = 8
"""The runs at each size that judge it."""

LEAST_SIZE, MOST_SIZES = 100, 6

SETTLED = 0.95
"""If the largest runs agree this well, smaller ones could only overlook what they see."""

TOLERANCE = 0.03
"""About the error of a pilot's agreement. A size that agrees less by this gets 1/e of the runs."""

NOISE = 6.0
"""A *sure* dip is deeper than `DIP` by this over the root of the component's rows."""

DOMINANT = 0.9
"""Runs that put this share of the rows on one hill have found no gap to speak of."""

ARBITRARY, MANY_ROWS = 0.5, 1000
"""Runs on so many rows that agree less than this may be cutting up a uniform cloud."""

LEAST_ITEMS = 5
"""Fewer items of the table make no group."""


@dataclass(frozen=True)
class Rule:
    """Which components are joined: those whose dip is below `dip` + `noise` / sqrt(rows)."""

    dip: float
    noise: float = 0.0

    def hills(self, runs: Runs, n_items: int, least: int) -> np.ndarray:
        dips = self.dip + self.noise / np.sqrt(np.maximum(runs.counts, 1))
        if not len(runs.rounding):  # categories and counts alone have no density between them
            dips = np.full_like(dips, APART.dip)
        is_crumb = runs.counts * n_items / runs.size < least_items(n_items)
        return joining.hills(*runs.passes, np.where(is_crumb, 1e30, dips), least)


APART, BY_DIPS, BY_SURE_DIPS, WHOLE = Rule(-1e30), Rule(DIP), Rule(DIP, NOISE), Rule(1e30)


def least_items(n_items: int) -> float:
    return min(LEAST_ITEMS, n_items / 10)


class Ladder:
    """The pilot runs of a table of `n_items`, each with at least `least` clusters if it can."""

    def __init__(self, runner: MixtureRunner, n_items: int, least: int) -> None:
        self._runner, self._n_items, self._least = runner, n_items, least
        self._top = runner.run(runner.largest, PILOT, least)

    def runs(self, n_runs: int) -> list[MixtureRun]:
        """At least `n_runs` runs, in whole batches."""
        if self._is_one_cloud():
            choices, shares = [(self._top, BY_SURE_DIPS)], np.ones(1)
        elif self._is_one_flat_cloud():
            choices, shares = [(self._top, WHOLE)], np.ones(1)
        else:
            choices, scores = self._choices()
            shares = np.exp((scores - scores.max()) / TOLERANCE)
        ends = np.rint(np.cumsum(shares) / shares.sum() * -(-n_runs // BATCH)).astype(int)
        made: list[MixtureRun] = []
        for (pilot, rule), count in zip(choices, BATCH * np.diff(ends, prepend=0), strict=True):
            made += self._joined(pilot, rule)[:count]
            if count > PILOT:
                made += self._joined(self._runner.run(pilot.size, count - PILOT, self._least), rule)
        return made

    def _joined(self, runs: Runs, rule: Rule) -> list[MixtureRun]:
        return runs.joined(self._hills(runs, rule))

    def _labels(self, runs: Runs, rule: Rule, n_rows: int) -> np.ndarray:
        """(R, `n_rows`) each run's clusters of the first points."""
        joined = self._joined(runs, rule)
        best = self._runner.best(joined, self._runner.points.take(slice(n_rows)))
        return np.take_along_axis(np.array([run.hills for run in joined]), best, axis=1)

    def _hills(self, runs: Runs, rule: Rule) -> np.ndarray:
        return rule.hills(runs, self._n_items, self._least)

    def _masses(self, runs: Runs, rule: Rule) -> np.ndarray:
        """(R, T) the share of the rows on each hill."""
        masses = np.zeros(runs.counts.shape)
        np.add.at(masses, (np.arange(len(masses))[:, None], self._hills(runs, rule)), runs.counts)
        return masses / masses.sum(axis=1, keepdims=True)

    def _is_gapless(self, runs: Runs, rule: Rule) -> bool:
        return bool(np.mean(self._masses(runs, rule).max(axis=1) > DOMINANT) >= 0.5)

    def _is_one_cloud(self) -> bool:
        """Whether nearly all rows lie on one hill, with no more in it than skew and tails."""
        top, runner = self._top, self._runner
        if self._least > 1 or not self._is_gapless(top, BY_SURE_DIPS):
            return False
        if self._is_gapless(top, APART) and np.median((top.counts > 0).sum(axis=1)) == 1:
            return True
        points = runner.points.take(slice(2 * LABELLED))
        hills = self._labels(top, BY_SURE_DIPS, points.size)
        is_on_it = hills == self._masses(top, BY_SURE_DIPS).argmax(axis=1, keepdims=True)
        return is_one_cloud(runner, points.take(is_on_it.mean(axis=0) >= 0.5))

    def _is_one_flat_cloud(self) -> bool:
        """Whether the dips are only those that normals leave when they tile an even density."""
        top = self._top
        if self._least > 1 or top.size < MANY_ROWS or self._is_gapless(top, BY_SURE_DIPS):
            return False
        is_arbitrary = self._agreement(top, BY_DIPS) < ARBITRARY
        return is_arbitrary and is_one_cloud(self._runner, self._runner.points)

    def _choices(self) -> tuple[list[tuple[Runs, Rule]], np.ndarray]:
        """Each size's pilot with its rule, and how well its runs agree."""
        top, least_size = self._top, max(LEAST_SIZE, 8 * self._least)
        top_rule = self._rule(top)
        top_score = self._agreement(top, top_rule)
        if top_rule is BY_DIPS and top_score >= SETTLED:
            return [(top, BY_DIPS)], np.ones(1)
        sizes = [top.size >> halvings for halvings in range(MOST_SIZES - 1, 0, -1)]
        pilots = [
            self._runner.run(size, PILOT, self._least) for size in sizes if size >= least_size
        ]
        choices = [(runs, self._rule(runs)) for runs in pilots]
        scores = [*(self._agreement(*choice) for choice in choices), top_score]
        return [*choices, (top, top_rule)], np.array(scores)

    def _rule(self, runs: Runs) -> Rule:
        """Join by dips, unless that would leave nearly all rows in one cluster."""
        return APART if self._is_gapless(runs, BY_DIPS) else BY_DIPS

    def _agreement(self, runs: Runs, rule: Rule) -> float:
        return mean_agreement(self._labels(runs, rule, LABELLED))
