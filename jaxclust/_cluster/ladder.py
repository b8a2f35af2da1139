"""Choose the size of the subsamples, which sets how fine the clusters are, and make the runs.

Too few rows miss groups, and too many cut each real group along every bend in it. Either way the
runs disagree. So a few runs are made at each size of a ladder, and the sizes whose runs agree best
get the rest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxclust._cluster import joining
from jaxclust._cluster.cloud import is_one_cloud
from jaxclust._cluster.mixtures import Fit
from jaxclust._cluster.runs import BATCH, LABELLED, Runner, Runs

PILOT = 8
"""The runs at each size that judge it."""

LEAST_SIZE, MOST_SIZES = 100, 6

SETTLED = 0.95
"""If the largest runs agree this well, smaller ones could only overlook what they see."""

TOLERANCE = 0.03
"""About the error of a pilot's agreement. A size that agrees less by this gets 1/e of the runs."""

DIP = 0.3
"""The fall in log density that separates two groups: that of equal normals 2.8 deviations apart."""

NOISE = 6.0
"""A *sure* dip is deeper than `DIP` by this over the root of the component's rows."""

HANDICAP = 0.1
"""Coarser runs always agree better, so those that keep only sure dips must be better by this."""

DOMINANT = 0.9
"""Runs that put this share of the rows on one hill have found no gap to speak of."""

LEAST_ITEMS = 5
"""Fewer items of the table make no group."""


class Ensemble(NamedTuple):
    """R runs, whose (R, T) `hills` say which of their components are one cluster."""

    fit: Fit
    hills: np.ndarray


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


APART, BY_DIPS, BY_SURE_DIPS = Rule(-1e30), Rule(DIP), Rule(DIP, NOISE)


def least_items(n_items: int) -> float:
    return min(LEAST_ITEMS, n_items / 10)


class Ladder:
    """The pilot runs of a table of `n_items`, each with at least `least` clusters if it can."""

    def __init__(self, runner: Runner, n_items: int, least: int) -> None:
        self._runner, self._n_items, self._least = runner, n_items, least
        self._probe = runner.points.take(slice(LABELLED))
        self._top = runner.run(runner.largest, PILOT, least)

    @property
    def is_full(self) -> bool:
        """Whether the largest runs have nearly as many groups as slots, and so may need more."""
        masses = self._masses(self._top, BY_SURE_DIPS)
        return bool(np.median((masses > 0).sum(axis=1)) > 0.75 * self._runner.slots)

    def ensemble(self, n_runs: int) -> tuple[Ensemble, list[str]]:
        """At least `n_runs` runs, in whole batches, and sentences on how they were made."""
        if self._is_one_cloud():
            choices, shares = [(self._top, BY_SURE_DIPS)], np.ones(1)
        else:
            choices, scores = self._choices()
            shares = np.exp((scores - scores.max()) / TOLERANCE)
        n_batches = -(-n_runs // BATCH)
        ends = np.rint(np.cumsum(shares) / shares.sum() * n_batches).astype(int)
        parts, sizes, n_apart = [], [], 0
        for (pilot, rule), count in zip(choices, BATCH * np.diff(ends, prepend=0), strict=True):
            more = (
                [self._runner.run(pilot.size, count - PILOT, self._least)] if count > PILOT else []
            )
            for runs in [pilot, *more] if count else []:
                parts.append([part[:count] for part in (*runs.fit, self._hills(runs, rule))])
                sizes.append(runs.size)
            n_apart += count * (rule is APART)
        totals, coefficients, hills = map(np.concatenate, zip(*parts, strict=True))
        rows = f"{min(sizes):,} to " * (min(sizes) < max(sizes)) + f"{max(sizes):,}"
        notes = [f"Each of {n_runs} independent runs was fitted to {rows} random rows."]
        if 2 * n_apart > len(hills):
            notes.append("No gap in density separates the clusters: they are parts of a continuum.")
        return Ensemble(Fit(totals, coefficients), hills), notes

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
        best = runner.best(top.fit.coefficients, points)[0]
        hills = np.take_along_axis(self._hills(top, BY_SURE_DIPS), best, axis=1)
        is_on_it = hills == self._masses(top, BY_SURE_DIPS).argmax(axis=1, keepdims=True)
        return is_one_cloud(runner, points.take(is_on_it.mean(axis=0) >= 0.5))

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
        choices.append((top, top_rule))
        if top.size >= 1000 and not self._is_gapless(top, BY_SURE_DIPS):  # as curved groups need
            choices.append((top, BY_SURE_DIPS))
            scores.append(self._agreement(top, BY_SURE_DIPS) - HANDICAP)
        return choices, np.array(scores)

    def _rule(self, runs: Runs) -> Rule:
        """Join by dips, unless that would leave nearly all rows in one cluster."""
        return APART if self._is_gapless(runs, BY_DIPS) else BY_DIPS

    def _agreement(self, runs: Runs, rule: Rule) -> float:
        """The mean adjusted Rand index between two runs. Runs of one cluster count as 0."""
        best = self._runner.best(runs.fit.coefficients, self._probe)[0]
        labels, slots = np.take_along_axis(self._hills(runs, rule), best, 1), self._runner.slots
        keys = (np.arange(PILOT**2).reshape(PILOT, PILOT, 1) * slots + labels[:, None]) * slots
        cells, sizes = np.unique(keys + labels, return_counts=True)
        joint = np.bincount(cells // slots**2, sizes * (sizes - 1.0)).reshape(PILOT, PILOT)
        own, every = np.diag(joint), labels.shape[1] * (labels.shape[1] - 1.0)
        chance = np.outer(own, own) / every
        indices = (joint - chance) / np.maximum(np.add.outer(own, own) / 2 - chance, 1e-9)
        return float(indices[np.triu_indices(PILOT, 1)].mean())
