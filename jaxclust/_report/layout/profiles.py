"""What a figure of the clusters' profiles shows of the data."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._data.matrices import dense_part
from jaxclust._data.moments import Moments
from jaxclust._data.table import DataTable
from jaxclust._report.layout.order import MOST_CLUSTERS, Arrangement, members, ranking
from jaxclust._uncertainty.meaning.rows import headings
from jaxclust._uncertainty.subject import Subject

MOST_COLUMNS = 60
"""A table with more is wide, and only its markers are drawn."""

_LIKE_SPREADS = 5
"""Columns share a scale unless their standard deviations differ by more than this factor."""


@dataclass(frozen=True)
class ShownProfiles:
    """The `arranged` clusters and `columns` to show. `moments` has the largest cluster first."""

    subject: Subject
    table: DataTable
    arranged: Arrangement
    columns: np.ndarray
    moments: Moments

    @classmethod
    def of(cls, subject: Subject, table: DataTable, linkage: Any = None) -> "ShownProfiles":
        row = np.minimum(ranking(subject.sizes)[1], MOST_CLUSTERS)  # the others count as one more
        moments = Moments.of(table.values, row[subject.labels])
        too_many = subject.n_clusters > MOST_CLUSTERS
        means = None if too_many else moments.standardised[row]
        arranged = Arrangement.of(subject, means, linkage)
        columns = np.arange(table.values.shape[1])
        if len(columns) > MOST_COLUMNS:
            columns = _markers(moments, row[arranged.order[:MOST_CLUSTERS]])
        return cls(subject, table, arranged, columns, moments)

    @property
    def clusters(self) -> np.ndarray:
        """Those that are shown, in order."""
        return self.arranged.order[:MOST_CLUSTERS]

    @property
    def ranks(self) -> np.ndarray:
        """Their ranks by size, which give their colours and their rows of `moments`."""
        return ranking(self.subject.sizes)[1][self.clusters]

    @property
    def is_wide(self) -> bool:
        return self.table.values.shape[1] > MOST_COLUMNS

    @property
    def names(self) -> np.ndarray:
        return headings(self.table)[self.columns]

    @property
    def share_a_scale(self) -> bool:
        """Whether one axis can show all the columns as they are."""
        spread, centre = self.moments.spread[self.columns], self.moments.centre[self.columns]
        varied = spread > 0
        if not varied.any():
            return True
        widest = max(spread[varied].max(), np.ptp(centre[varied]) / 10)
        return bool(widest <= _LIKE_SPREADS * spread[varied].min())

    @property
    def means(self) -> np.ndarray:
        return self.moments.means[np.ix_(self.ranks, self.columns)]

    @property
    def standardised(self) -> np.ndarray:
        return self.moments.standardised[np.ix_(self.ranks, self.columns)]

    @property
    def counts(self) -> np.ndarray:
        """The values behind each of the `means`."""
        return self.moments.counts[np.ix_(self.ranks, self.columns)]

    def middle_halves(self) -> np.ndarray:
        """(K, 2, d) quartiles, from at most 5,000 items of each cluster."""
        groups = members(self.subject.labels, self.clusters, 5000)
        bands = []
        for values in (dense_part(self.table.values, items, self.columns) for items in groups):
            quantile = np.nanquantile if np.isnan(values).any() else np.quantile
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all gaps
                bands.append(quantile(values, [0.25, 0.75], axis=0))
        return np.array(bands)


def _markers(moments: Moments, ranks: np.ndarray) -> np.ndarray:
    """The best markers of the clusters of these `ranks`, in their order. Large ones pick first."""
    each, owners = int(np.clip(MOST_COLUMNS // len(ranks), 1, 10)), dict[int, int]()
    for row, place in enumerate(np.argsort(ranks).tolist()):
        best = [*moments.marking(row, 3 * each)] or [*moments.marking(row, each, -1)]
        for column in [column for column in best if column not in owners][:each]:
            owners[column] = place
    if not owners:  # one cluster, or none that stands out
        return np.sort(np.argsort(-np.nan_to_num(moments.spread), kind="stable")[:MOST_COLUMNS])
    return np.array(sorted([*owners][:MOST_COLUMNS], key=owners.__getitem__))
