"""What is done to a table before it is clustered: `planned` for `cluster`, `as_asked` for `fit`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxclust._data import columns, steps
from jaxclust._data.axes import principal_axes
from jaxclust._data.matrices import dense, varying
from jaxclust._data.recipe import Choices, Recipe
from jaxclust._data.roles import Roles, roles_of
from jaxclust._data.sample import WIDEST, RowSample, is_empty_row, rows_of
from jaxclust._data.table import DataTable, row_title, titles
from jaxclust._runtime.checks import counted, one_of, some, warn, whole_number
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place
from jaxclust._runtime.memory import require


class PreparationPlan(NamedTuple):
    """The columns' `roles`, and for those of numbers the `steps` and a `sample` after them."""

    roles: Roles
    steps: list[steps.Step]
    sample: np.ndarray
    notes: list[str]


def planned(
    table: DataTable,
    choices: Choices,
    categorical: Sequence[Any] = (),
    for_runs: bool = True,
    memory_limit: float | None = None,
) -> PreparationPlan:
    """What suits a table, where `choices` leave it open. It does not depend on a seed.

    `for_runs` is as for `Recipe`.
    """
    if table.is_embedding:  # its maker has already scaled and reduced it
        choices = replace(choices, standardize=bool(choices.standardize), pca=choices.pca or 0)
    roles, notes = roles_of(table, choices, categorical, for_runs)
    if len(empty := _empty_rows(table.values, roles.used)):
        notes.append(_on_empty_rows(table, empty))
    if not len(numbers := roles.used[~roles.is_coded]):
        if choices.transforms:
            raise _no_numbers("every column holds categories", choices)
        return PreparationPlan(roles, [], np.zeros((0, 0)), notes)
    if choices.pca == 0 and len(numbers) > WIDEST:
        what = f"Keeping all {len(numbers):,} columns"
        n_bytes = 40 * min(table.values.shape[0], 500) * len(numbers)
        require(n_bytes, memory_limit, what, "Reduce them, as with ", Option("pca", 30), ".")
    sample, settled = RowSample(table.values, numbers), replace(choices, counts=roles.are_counts)
    if table.is_embedding and not (roles.are_counts or choices.log):
        settled = replace(settled, log=False)
    recipe = Recipe(sample, lambda some: titles(table, numbers[some]), settled, for_runs)
    return PreparationPlan(roles, sample.steps, sample.held(), notes + recipe.notes)


def as_asked(
    table: DataTable,
    *,
    drop_constant: bool = False,
    gaps: str = "keep",
    standardize_rows: bool = False,
    standardize: bool = False,
    pca: int | None = None,
    memory_limit: float | None = None,
) -> tuple[DataTable, list[str]]:
    """A dense table after just the steps that are named, in that order, and notes on them.

    A model's answer is about the values that it is given, so nothing is chosen for it.

    Args:
        gaps: "keep" them, "fill" them with the column's mean or commonest category, or "drop"
            their rows.

    >>> table = DataTable(np.array([[1.0, 0], [np.nan, 1], [3, 2], [5, 3]]), None, ("x", "y"))
    >>> as_asked(table, standardize=True)[0].values[:, 0].tolist()
    [-1.0, nan, 0.0, 1.0]
    """
    one_of(gaps, "gaps", ("keep", "fill", "drop"))
    pca = None if pca is None else whole_number(pca, "pca", 1)
    notes: list[str] = []
    table = _varying(_dense(table, memory_limit), drop_constant, notes)
    choices = Choices(standardize_rows=standardize_rows, standardize=standardize, pca=pca)
    if choices.transforms and (categories := [*table.levels, *table.coded]):
        raise _no_numbers(f"there are categories in {some(categories)}", choices)
    if np.isnan(table.values).any():
        table = _varying(_with_gaps(table, gaps, pca, notes), drop_constant, notes)
    if standardize_rows:
        if len(flat := np.flatnonzero(~varying(table.values.T))):
            raise InputError(
                "constant_row",
                Option("standardize_rows"),
                f" cannot scale {counted(len(flat), 'item')} whose values do not vary, such as "
                f"{row_title(table, flat[0])}. Remove them from the table.",
                place=Place(row=int(flat[0])),
            )
        table = replace(table, values=steps.StandardRows()(table.values))
        table = _varying(table, drop_constant, notes)
    if standardize:
        step = steps.Scaled(columns.means(table.values), np.nanstd(table.values, axis=0, ddof=1))
        table = replace(table, values=step(table.values))
    return table if pca is None else _components(table, pca, notes), notes


def _no_numbers(why: str, choices: Choices) -> InputError:
    asked = next(name for name, value in vars(choices).items() if value and name != "counts")
    return InputError(
        "categories",
        Option(asked),
        f" applies to numbers, but {why}. Leave out that option, or such columns.",
    )


def _empty_rows(values: Any, used: np.ndarray) -> np.ndarray:
    """The positions of the rows that have only gaps in the `used` columns."""
    rows = np.flatnonzero(is_empty_row(values[:, used[:1]]))
    return rows[is_empty_row(rows_of(values, rows, used))]


def _on_empty_rows(table: DataTable, empty: np.ndarray) -> str:
    return (
        f"{counted(len(empty), 'item')}, such as {row_title(table, empty[0])}, had no values at "
        "all, and so got a cluster that means nothing."
    )


def _dense(table: DataTable, memory_limit: float | None) -> DataTable:
    n, d = table.values.shape
    if n < 2 or not d:
        raise InputError(
            "too_few_items",
            f"The table needs at least 2 items and a column of numbers, but has "
            f"{counted(n, 'item')} and {counted(d, 'column')}.",
        )
    if not isinstance(table.values, np.ndarray):
        fix = "Choose components or some columns of the sparse matrix, or use `cluster`."
        require(8 * n * d, memory_limit, f"A dense table of {n:,} x {d:,}", fix)
    return replace(table, values=dense(table.values).astype(float, copy=False))


def _varying(table: DataTable, may_drop: bool, notes: list[str]) -> DataTable:
    """`table`, refused if a column is constant, or without such columns if it `may_drop` them."""
    is_kept = varying(table.values)
    if not len(flat := np.flatnonzero(~is_kept)):
        return table
    found = f"{counted(len(flat), 'constant or empty column')}: {titles(table, flat)}."
    if not (may_drop and is_kept.any()):
        fix = " Leave such columns out with ", Option("drop_constant", True), "."
        raise InputError(
            "constant_column",
            f"The table has {found}",
            *(fix if is_kept.any() else [" Nothing is left to cluster by."]),
            place=Place(column=table.column_names[flat[0]] if table.column_names else int(flat[0])),
        )
    notes.append(f"Left out {found}")
    names = tuple(name for name, kept in zip(table.column_names, is_kept, strict=False) if kept)
    return replace(
        table,
        values=table.values[:, is_kept],
        column_names=names,
        levels={name: words for name, words in table.levels.items() if name in names},
        coded=tuple(name for name in table.coded if name in names),
    )


def _with_gaps(table: DataTable, how: str, pca: int | None, notes: list[str]) -> DataTable:
    gaps = np.isnan(table.values)
    whole = np.flatnonzero(~gaps.any(axis=1))
    n_gaps, n_rows = counted(int(gaps.sum()), "gap"), counted(len(gaps) - len(whole), "item")
    found, fill = f"{n_gaps} ({gaps.mean():.1%}) in {n_rows}", Option("gaps", "fill")
    if how == "drop":
        if len(whole) < 2:
            raise InputError(
                "gaps", f"The table has {found}, so fewer than 2 are complete. Use ", fill, "."
            )
        notes.append(f"Found {found}. Those items are left out.")
        names = tuple(table.item_names[i] if table.item_names else str(i) for i in whole)
        return replace(table, values=table.values[whole], item_names=names)
    if len(empty := np.flatnonzero(gaps.all(axis=1))):
        warn(
            InputWarning("empty_row", _on_empty_rows(table, empty), place=Place(row=int(empty[0])))
        )
    if how == "keep":
        if pca:
            parts = Option("pca"), " cannot keep. Use ", fill, " or ", Option("gaps", "drop"), "."
            raise InputError("gaps", f"The table has {found}, which ", *parts)
        notes.append(f"Found {found}. They are integrated out, as missing at random.")
        return table
    usual, categories = columns.means(table.values), np.flatnonzero(table.kinds == "category")
    for j in categories:
        codes, times = np.unique(table.values[~gaps[:, j], j], return_counts=True)
        usual[j] = codes[times.argmax()]
    what = "mean" + " or commonest category" * bool(len(categories))
    notes.append(f"Found {found}. Each is filled with its column's {what}.")
    return replace(table, values=steps.FilledByMeans(usual)(table.values))


def _components(table: DataTable, count: int, notes: list[str]) -> DataTable:
    axes = principal_axes(table.values, count)
    if len(axes.shares) < count:
        found = counted(len(axes.shares), "principal component")
        raise InputError(
            "too_many_components", Option("pca"), f" is {count}, but the table has only {found}."
        )
    taken = counted(count, "principal component")
    notes.append(f"Took {taken}, with {axes.shares.sum():.1%} of the variance.")
    scores = steps.Projected(axes.centre, axes.directions)(table.values)
    return replace(table, values=scores, column_names=tuple(f"PC{j + 1}" for j in range(count)))
