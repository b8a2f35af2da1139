"""`Preparation`: from a table's rows to the points of the runs, and the model that suits them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from jaxclust._cluster.points import ComponentKind, Points
from jaxclust._data import steps
from jaxclust._data.matrices import dense, dense_part
from jaxclust._data.preparation import planned
from jaxclust._data.recipe import Choices
from jaxclust._data.roles import Roles
from jaxclust._data.sample import RowSample, block_rows, rows_of
from jaxclust._data.schema import Schema
from jaxclust._data.steps import Step
from jaxclust._data.table import DataTable
from jaxclust._runtime.blocks import spans
from jaxclust.models._categorical import Bernoulli, Categorical
from jaxclust.models._counts import NegativeBinomial
from jaxclust.models._family import Family
from jaxclust.models._joined import Joined
from jaxclust.models._normal import _rounding

MOST_ROWS = 2**13
"""Of one block, whose gaps are filled from donors all at once."""

LEAST_VARIANCE = 1e-4
"""Of a component, where the table's is 1. Below it, float32 sums of squares lose their digits."""

_SHOWN = steps.EqualTotals, steps.LogOnePlus, steps.Logarithms, steps.Chosen, steps.StandardRows


@dataclass(frozen=True)
class Preparation:
    """From rows of the used columns to `Points`.

    Attributes:
        schema: The used columns.
        is_coded: (u,) whether each goes to the model's family as it is, or through the steps.
        steps: What is done to the columns of numbers.
        model: The kind of the components that suits the result.
    """

    schema: Schema
    is_coded: np.ndarray
    steps: Sequence[Step]
    model: ComponentKind

    def blocks(self, values: Any, n: int) -> list[slice]:
        """Spans of n rows of `values`, each small enough to go through the steps."""
        is_dense = isinstance(values, np.ndarray)
        width = len(self.is_coded) if is_dense else self._dense_width()
        return spans(n, min(MOST_ROWS, block_rows(values, width)))

    def _dense_width(self) -> int:
        """The most columns in which the steps make a sparse row dense."""
        width = int((~self.is_coded).sum())
        for step in takewhile(lambda step: step.takes_sparse, self.steps):
            if isinstance(step, steps.Chosen):
                width = len(step.columns)
            elif isinstance(step, steps.Projected):
                width = step.axes.shape[1]
        return width + int(self.is_coded.sum())

    def apply(self, rows: Any) -> tuple[Points, np.ndarray]:
        """The points of (n, u) `rows_of` a table, and how far each lies off the principal axes."""
        numbers = rows_of(rows, slice(None), np.flatnonzero(~self.is_coded))
        numbers, residuals = steps.through(self.steps, numbers)
        return Points(dense(numbers), dense(rows[:, np.flatnonzero(self.is_coded)])), residuals

    def points(self, values: Any, rows: np.ndarray, dtype: Any = np.float32) -> Points:
        """Those of some rows of the table that was clustered."""
        parts = []
        for span in self.blocks(values, len(rows)):
            points = self.apply(rows_of(values, rows[span], self.schema.used))[0]
            parts.append([part.astype(dtype) for part in points])
        return Points(*map(np.concatenate, zip(*parts, strict=True)))

    def shown(self, data: Any) -> DataTable:
        """The used columns of `data`, after the steps that leave each column its meaning."""
        table, found = self.schema.match(data)
        kept, coded = found[~self.is_coded], found[self.is_coded]
        values = rows_of(table.values, slice(None), kept)
        for step in takewhile(lambda step: isinstance(step, _SHOWN), self.steps):
            values = steps.through([step], values)[0]
            kept = kept[step.columns] if isinstance(step, steps.Chosen) else kept
        if len(coded):
            from scipy.sparse import hstack

            parts = [values, rows_of(table.values, slice(None), coded)]
            is_dense = isinstance(values, np.ndarray)
            values = np.hstack([*map(dense, parts)]) if is_dense else hstack(parts, "csr")
            kept = np.concatenate([kept, coded])
            values, kept = values[:, np.argsort(kept)], np.sort(kept)
        names = tuple(table.column_names[j] if table.column_names else str(j) for j in kept)
        levels = {name: tuple(words) for name, words in self.schema.levels.items()}
        declared = tuple(name for name in table.coded if name in names)
        return replace(table, values=values, column_names=names, levels=levels, coded=declared)


def prepare(
    table: DataTable,
    choices: Choices,
    categorical: Sequence[Any],
    for_runs: bool,
    memory_limit: float | None = None,
) -> tuple[Preparation, list[str]]:
    """The preparation that suits a table, and sentences on what it does. See `planned`."""
    roles, chosen, sample, notes = planned(table, choices, categorical, for_runs, memory_limit)
    rounding = np.maximum([*map(_rounding, sample.T)], LEAST_VARIANCE).astype(np.float32)
    model = ComponentKind(rounding, _family(table, roles))
    return Preparation(Schema.of(table, roles.used), roles.is_coded, chosen, model), notes


def _family(table: DataTable, roles: Roles) -> Family | None:
    """That of the coded columns. Its hyperparameters are held at the means of their hyperpriors."""
    parts: list[tuple[Family, np.ndarray]] = []
    if roles.is_category.any():  # from every row, so that no category is missed
        values = dense_part(table.values, slice(None), roles.used[roles.is_category])
        kind = Bernoulli if np.isin(values[~np.isnan(values)], (0, 1)).all() else Categorical
        parts.append((kind(shrinkage=2.0).for_data(values), roles.is_category))
    if roles.is_count.any():
        family = NegativeBinomial(shape=2.0)
        if roles.are_occurrences:  # nearly Poisson
            family = NegativeBinomial(shape=1.0, dispersion=0.01, size_factors=True)
        values = RowSample(table.values, roles.used[roles.is_count]).held()
        parts.append((family.for_data(values), roles.is_count))
    if len(parts) < 2:
        return parts[0][0] if parts else None
    columns = [np.flatnonzero(mask[roles.is_coded]).tolist() for _, mask in parts]
    return Joined([family for family, _ in parts], columns)
