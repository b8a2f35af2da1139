"""`Predictor`: pass over a table's rows, a block at a time, and give each its cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxclust._cluster.points import has_strange_code
from jaxclust._cluster.preparation import Preparation
from jaxclust._cluster.voting import MixtureVoters, Neighbours, Poll
from jaxclust._cluster.workers import Workers
from jaxclust._data.matrices import dense
from jaxclust._data.sample import is_empty_row, rows_of
from jaxclust._draws import by_size
from jaxclust._runtime.progress import progress_bar

RARE = 0.001
"""The share of the table's own rows that lie beyond the limit of typicality."""

RESIDUAL_MARGIN = 1.25
"""The axes were fitted to the table's own rows, so new ones lie a little further from them."""


@dataclass(frozen=True)
class Predictor:
    """The preparation and the voters, with the limits beyond which a row is unlike the table's."""

    preparation: Preparation
    voters: MixtureVoters | Neighbours
    least_typicality: float = 0.0
    most_residual: float = 0.0

    def label_table(
        self, values: Any, workers: Workers, progress: bool | None
    ) -> tuple[np.ndarray, np.ndarray, Self]:
        """The table's (n,) labels by size, its (R, n) draws, and a predictor that agrees."""
        assert isinstance(self.voters, MixtureVoters)
        n, (n_runs, slots) = values.shape[0], self.voters.hills.shape
        labels, scores = np.empty(n, np.int32), np.empty((2, n), np.float32)
        draws = np.empty((n_runs, n), np.min_scalar_type(-slots))

        def keep(span: slice, rows: np.ndarray, poll: Poll, residuals: np.ndarray) -> None:
            labels[span], draws[:, span] = poll.votes.argmax(axis=1), poll.draws
            scores[:, span] = poll.typicality, residuals

        self._sweep(values, self.preparation.schema.used, keep, workers, progress)
        numbered = by_size(labels)
        order = labels[np.unique(numbered, return_index=True)[1]]
        voters = replace(self.voters, ballot=self.voters.ballot[..., order])
        return numbered, draws, replace(self, voters=voters)._with_limits(*scores)

    def with_limits_from_halves(self, values: Any, kept: np.ndarray) -> Self:
        """For `Neighbours`, made of the rows `kept`: judge half of them by the other half."""
        assert isinstance(self.voters, Neighbours)
        half = Neighbours(self.voters.rows[::2], self.voters.ballot[::2])
        points, residuals = self.preparation.apply(
            rows_of(values, kept[1::2], self.preparation.schema.used)
        )
        return self._with_limits(half.poll(points, self.preparation.model).typicality, residuals)

    def _with_limits(self, typicality: np.ndarray, residuals: np.ndarray) -> Self:
        low, high = np.quantile(typicality, RARE, method="lower"), np.quantile(residuals, 1 - RARE)
        most = float(high) * RESIDUAL_MARGIN + 1e-6
        return replace(self, least_typicality=float(low), most_residual=most)

    def predict(
        self, new: Any, cluster_of: np.ndarray, workers: Workers, progress: bool | None
    ) -> dict[str, np.ndarray]:
        """The columns of `Clustering.predict`, given the cluster that holds each of the finest."""
        model, is_coded = self.preparation.model, self.preparation.is_coded
        table, columns = self.preparation.schema.match(new)
        n, members = table.values.shape[0], np.eye(cluster_of.max() + 1)[cluster_of]
        labels, support, unusual = np.empty(n, np.int32), np.empty(n), np.empty(n, bool)

        def keep(span: slice, rows: np.ndarray, poll: Poll, residuals: np.ndarray) -> None:
            labels[span] = own = cluster_of[poll.votes.argmax(axis=1)]
            support[span] = (poll.votes @ members)[np.arange(len(own)), own].clip(0, 1)
            is_typical = poll.typicality >= self.least_typicality
            is_near, is_empty = residuals <= self.most_residual, is_empty_row(rows)
            is_strange = has_strange_code(dense(rows[:, np.flatnonzero(is_coded)]), model)
            unusual[span] = ~(is_typical & is_near) | is_empty | is_strange
            support[span][is_empty] = 0

        self._sweep(table.values, columns, keep, workers, progress)
        items = np.arange(n) if table.item_names is None else np.array(table.item_names, object)
        return {"item": items, "cluster": labels, "support": support, "unusual": unusual}

    def _sweep(
        self,
        values: Any,
        columns: np.ndarray,
        keep: Callable[[slice, np.ndarray, Poll, np.ndarray], None],
        workers: Workers,
        progress: bool | None,
    ) -> None:
        """Give `keep` each block's span, rows, poll and residuals."""
        n = values.shape[0]
        with progress_bar(progress, desc="Labelling", total=n, unit="row", unit_scale=True) as bar:

            def block(span: slice) -> None:
                rows = rows_of(values, span, columns)
                points, residuals = self.preparation.apply(rows)
                keep(span, rows, self.voters.poll(points, self.preparation.model), residuals)
                bar.update(rows.shape[0])

            workers.map(
                block, self.preparation.blocks(values, n), 2**24, "Labelling a block of rows"
            )
