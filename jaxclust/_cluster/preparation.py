"""`Preparation`: which columns are numbers and which are categories, and what is done to each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._cluster.points import Model, Points
from jaxclust._cluster.table import CELLS, Schema, empty_rows, row_title, titles
from jaxclust._data.kinds import column_kinds
from jaxclust._data.matrices import dense_part, varying
from jaxclust._data.recipe import NARROW, Choices, Recipe
from jaxclust._data.steps import Projected, Step
from jaxclust._data.table import DataTable
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted, int_if_whole, some
from jaxclust.models._categorical import Bernoulli, Categorical
from jaxclust.models._counts import NegativeBinomial
from jaxclust.models._family import Family
from jaxclust.models._joined import Joined
from jaxclust.models._normal import _rounding

SAMPLE_ROWS, SAMPLE_CELLS = 20_000, 2**23
"""The steps are chosen on a sample of at most this size, but of at least 500 rows."""

MOST_LEVELS = 100
"""A column of text with more words names things, and does not sort them into kinds."""

MOST_BINARY = 500
"""More binary columns than this are treated as numbers, and so reduced."""

SPARSE, UNEVEN = 0.1, 1.5
"""Binary columns record occurrences if at most the first share of the cells are 1, and the rows'
totals have at least the second times the variance that chance gives."""

LEAST_VARIANCE = 1e-4
"""Of a component, where the table's is 1. Below it, float32 sums of squares lose their digits."""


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
    model: Model

    def blocks(self, n: int) -> list[slice]:
        """Spans of n rows, each small enough to be made dense and to be filled from donors."""
        return spans(n, min(2**13, CELLS // len(self.is_coded)))

    def apply(self, rows: np.ndarray) -> tuple[Points, np.ndarray]:
        """The points of (n, u) rows in float64, and how far each lies off the principal axes."""
        numbers, residuals = rows[:, ~self.is_coded], np.zeros(len(rows))
        for step in self.steps:
            before, numbers = numbers, step(numbers)
            if isinstance(step, Projected):
                residuals = step.residuals(before, numbers)
        return Points(numbers, rows[:, self.is_coded]), residuals

    def points(self, values: Any, rows: np.ndarray, dtype: Any = np.float32) -> Points:
        """Those of some rows of the table that was clustered."""
        parts = [
            self.apply(dense_part(values, rows[span], self.schema.used))[0]
            for span in self.blocks(len(rows))
        ]
        return Points(*(np.concatenate(part, dtype=dtype) for part in zip(*parts, strict=True)))


def prepare(
    table: DataTable, choices: Choices, categorical: Sequence[Any], for_runs: bool
) -> tuple[Preparation, list[str]]:
    """The preparation that suits a table, and sentences on what it does.

    It does not depend on the seed. `for_runs` is as for `Recipe`.
    """
    notes: list[str] = []
    used, is_text = _usable(table, categorical, notes)
    if len(empty := empty_rows(table.values, used)):
        notes.append(
            f"{counted(len(empty), 'item')}, such as {row_title(table, empty[0])}, had no values "
            "at all, and so got a cluster that means nothing."
        )
    n = table.values.shape[0]
    size = min(n, SAMPLE_ROWS, max(500, SAMPLE_CELLS // len(used)))
    rows = np.random.default_rng(0).choice(n, size, replace=False)
    sample = np.concatenate(
        [dense_part(table.values, rows[span], used) for span in spans(size, CELLS // len(used))]
    )

    is_category, is_count, counts = _kinds(sample, is_text, choices, for_runs)
    is_coded = is_category | is_count
    if is_category.any():
        how = "" if for_runs else ", with a column of 0 and 1 for each"
        notes.append(f"{_columns(table, used[is_category])} taken as categories{how}.")
    if is_count.any():
        how = "raw counts, in negative binomial components"
        if _are_occurrences(sample[:, is_count]):
            how = "rare occurrences, so rows are compared by which they have and not by how many"
        notes.append(f"{_columns(table, used[is_count])} taken as {how}.")

    steps, rounding, plain = [], np.zeros(0), used[~is_coded]
    if len(plain):
        settled = replace(choices, counts=counts)
        recipe = Recipe(sample[:, ~is_coded], lambda j: titles(table, plain[j]), settled, for_runs)
        steps, notes = recipe.steps, notes + recipe.notes
        rounding = np.maximum([*map(_rounding, recipe.values.T)], LEAST_VARIANCE)
    elif choices.pca or choices.log or choices.standardize or choices.standardize_rows:
        raise ValueError(
            "`log`, `standardize`, `standardize_rows` and `pca` apply to numbers, but every column "
            "holds categories. Leave them out."
        )
    family = _family(table, used, sample, is_category, is_count)
    model = Model(rounding.astype(np.float32), family)
    return Preparation(Schema.of(table, used), is_coded, steps, model), notes


def _columns(table: DataTable, columns: np.ndarray) -> str:
    """The start of a sentence."""
    named = titles(table, columns)
    return f"The column {named} was" if len(columns) == 1 else f"The columns {named} were"


def _usable(
    table: DataTable, categorical: Sequence[Any], notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the columns that can tell items apart, and whether each holds categories."""
    n, d = table.values.shape
    is_text, is_used = np.zeros(d, bool), varying(table.values)
    is_text[[_position(table, column) for column in categorical]] = True
    if not is_used.all():
        notes.append(f"{_columns(table, np.flatnonzero(~is_used))} left out as constant or empty.")
    words = np.array([len(table.levels.get(name, ())) for name in table.column_names] or [0] * d)
    if (is_naming := ~is_text & (words > min(MOST_LEVELS, n / 2))).any():
        notes.append(f"{_columns(table, np.flatnonzero(is_naming))} left out: too many words.")
    used = np.flatnonzero(is_used & ~is_naming)
    if not len(used):
        raise ValueError(
            f"`data` has no usable column, of {d:,}. {' '.join(notes)} Give measurements that "
            "differ between the items."
        )
    return used, (is_text | (words > 0))[used]


def _position(table: DataTable, column: Any) -> int:
    names, d = table.column_names, table.values.shape[1]
    if column in names:
        return names.index(column)
    if isinstance(position := int_if_whole(column), int | np.integer) and 0 <= position < d:
        return int(position)
    wanted = "columns' names" + ", or positions from 0" * (not (names and isinstance(column, str)))
    raise ValueError(
        f"`categorical` must hold {wanted}, got {column!r}. The table "
        f"has {some(names) or counted(d, 'unnamed column')}."
    )


def _kinds(
    sample: np.ndarray, is_text: np.ndarray, choices: Choices, for_runs: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Which columns are categories, which are counts for the family, and whether the rest are."""
    nothing = np.zeros(len(is_text), bool)
    if is_text.all():
        return is_text, nothing, False
    kinds, is_binary = column_kinds(sample[:, ~is_text]), nothing.copy()
    is_binary[~is_text] = kinds.binary
    if choices.counts and np.nanmin(sample[:, ~is_text]) < 0:
        raise ValueError(
            "`counts` needs values of at least 0, but some are negative. Leave it out."
        )
    counts = kinds.counts if choices.counts is None else choices.counts
    n_others = int((~is_text & ~is_binary).sum())
    is_transformed = choices.pca or choices.log or choices.standardize or choices.standardize_rows
    if not for_runs or is_transformed or n_others > NARROW or is_binary.sum() > MOST_BINARY:
        return is_text, nothing, counts
    if not n_others and choices.counts is not False and _are_occurrences(sample[:, is_binary]):
        return is_text, is_binary, False
    others = ~is_text & ~is_binary
    # A few counts have no meaningful total, and their logarithms too many ties for a normal.
    if counts and not (sample[:, others] % 1 > 0).any():
        return is_text | is_binary, others, False
    return is_text | is_binary, nothing, counts


def _are_occurrences(values: np.ndarray) -> bool:
    """As of words in texts, whose lengths would otherwise decide the clusters."""
    ones = np.nan_to_num(values)
    shares = ones.mean(axis=0)
    is_sparse = len(shares) > NARROW and ones.max() <= 1 and shares.mean() <= SPARSE
    return bool(is_sparse and ones.sum(axis=1).var() > UNEVEN * shares @ (1 - shares))


def _family(
    table: DataTable,
    used: np.ndarray,
    sample: np.ndarray,
    is_category: np.ndarray,
    is_count: np.ndarray,
) -> Family | None:
    """That of the coded columns. Its hyperparameters are held at the means of their hyperpriors."""
    parts: list[tuple[Family, np.ndarray]] = []
    if is_category.any():
        values = dense_part(table.values, slice(None), used[is_category])  # so that none is missed
        kind = Bernoulli if np.isin(values[~np.isnan(values)], (0, 1)).all() else Categorical
        parts.append((kind(shrinkage=2.0).for_data(values), is_category))
    if is_count.any():
        family, values = NegativeBinomial(shape=2.0), sample[:, is_count]
        if _are_occurrences(values):  # nearly Poisson
            family = NegativeBinomial(shape=1.0, dispersion=0.01, size_factors=True)
        parts.append((family.for_data(values), is_count))
    if len(parts) < 2:
        return parts[0][0] if parts else None
    is_coded = is_category | is_count
    columns = [np.flatnonzero(mask[is_coded]).tolist() for _, mask in parts]
    return Joined([family for family, _ in parts], columns)
