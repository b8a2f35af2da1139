"""Make our own runs in two independent halves, and more of them until the halves agree."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxclust._cluster.cells import members_of
from jaxclust._cluster.ladder import Ladder, least_items
from jaxclust._cluster.mending import Mender, Survey
from jaxclust._cluster.runs import MixtureRun, MixtureRunner
from jaxclust._cluster.summary import Summariser
from jaxclust._cluster.voting import MixtureVoters, ballots, tally
from jaxclust._losses.indices import adjusted_rand
from jaxclust._runtime.blocks import spans
from jaxclust._search.result import Estimate

BUDGETS = {32: np.inf, 96: 250_000, 192: 2_500}
"""The numbers of runs that are made in turn, each for tables of up to so many rows."""

ENOUGH = 0.9
"""The agreement of the halves at which no more runs are made."""

MENDED = 16
"""The runs that are mended together. Their labels of all the points are held at once."""

SUMMARISED, FROM_EACH = 10_000, 20
"""The clusters are searched for on so many rows, and on so many of each group, however rare."""


class Consensus(NamedTuple):
    """What the runs agree on.

    Attributes:
        voters: The runs, with their votes for the clusters. The halves take turns.
        search: The search that found the clusters.
        rows: The points on which it was made.
        halves: (2, m) the clusters that each half of the runs gives those points.
        n_parted: The groups that gaps separate, or None if the table has no numbers.
    """

    voters: MixtureVoters
    search: Estimate
    rows: np.ndarray
    halves: np.ndarray
    n_parted: int | None


def run_counts(n_runs: int | None, n_items: int, memory_limit: int) -> list[int]:
    """The numbers of runs to try in turn. The runs' labels may take a quarter of the memory."""
    if n_runs is not None:
        return [n_runs]
    first, *more = (count for count, most in BUDGETS.items() if n_items <= most)
    return [first, *(count for count in more if 4 * count * n_items <= memory_limit)]


@dataclass(frozen=True)
class Ensemble:
    """The runs of a table of `n_items`, each of which keeps `least` clusters if it can."""

    runner: MixtureRunner
    summariser: Summariser
    n_items: int
    least: int = 1

    def consensus(self, counts: list[int]) -> Consensus:
        """That of the first of `counts` of runs whose halves agree, or of the last."""
        runner = self.runner
        runs: list[MixtureRun] = []
        surveys: list[Survey] = []
        for count in counts:
            (first, some), (second, others) = (self.runs(-((len(runs) - count) // 2)) for _ in "12")
            runs += [run for pair in zip(first, second, strict=True) for run in pair]
            runs, surveys = runs[:count], surveys + some + others
            rows = _summarised(runner.points.size, surveys)
            voters = MixtureVoters.of(runs, runner.kind, runner.n_statistics)
            draws = voters.poll(runner.points.take(rows), runner.model).draws
            halves = self.summariser.halves(draws)
            if adjusted_rand(*halves) >= ENOUGH:
                break
        search = self.summariser.search(draws)
        ballot = ballots(draws, search.labels, voters.hills.shape[1])
        sizes = np.bincount(tally(draws, ballot).argmax(axis=1), minlength=ballot.shape[2])
        ballot = ballot[..., sizes >= min(least_items(self.n_items), sizes.max())]
        voters = replace(voters, ballot=np.take_along_axis(ballot, voters.hills[..., None], axis=1))
        n_parted = round(np.median([survey.n_groups for survey in surveys])) if surveys else None
        return Consensus(voters, search, rows, halves, n_parted)

    def runs(self, count: int) -> tuple[list[MixtureRun], list[Survey]]:
        """At least `count` runs, which share no choice with those of another call."""
        runs = Ladder(self.runner, self.n_items, self.least).runs(count)
        mender = Mender(self.runner, joins=self.least == 1)
        parts = [mender.mended(runs[span]) for span in spans(len(runs), MENDED)]
        return [run for own, _ in parts for run in own], [one for _, own in parts for one in own]


def _summarised(n_points: int, surveys: list[Survey]) -> np.ndarray:
    some = [s.rows[group[:FROM_EACH]] for s in surveys[:2] for group in members_of(s.gaps)]
    return np.unique(np.concatenate([np.arange(min(n_points, SUMMARISED)), *some]))
