"""A table about the samples, such as their traits, put in the order of the expression table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._data.matrices import dense
from jaxclust._data.table import DataTable, as_table
from jaxclust._io.item_names import positions, repeats
from jaxclust._io.source import is_file
from jaxclust._runtime.checks import counted, some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option


def sample_table(data: Any, option: str, samples: Sequence[str] | None, m: int) -> DataTable:
    """`data` with a row for each of the m `samples`, and NaN for one that it lacks.

    Rows are matched by name where both sides have names, and otherwise by position.
    """
    table = _read(data, option)
    if samples and _n_matched(table.item_names, samples) < m:
        # Names may be numbers, or stand in a later column.
        tables = [table, *(_named_by(table, column) for column in table.column_names)]
        if table.item_names is None and is_file(data):
            with suppress(InputError):  # its first column cannot be names
                tables.append(_read(data, option, row_names=True))
        best = max(tables, key=lambda named: _n_matched(named.item_names, samples))
        table = best if 2 * _n_matched(best.item_names, samples) > m else table

    values = dense(table.values).astype(float)
    if samples and table.item_names:
        rows = _rows(table.item_names, samples, option)
        values = np.where(rows[:, None] >= 0, values[rows], np.nan)
    elif len(values) != m:
        raise InputError(
            "sample_count",
            Option(option),
            f" has {counted(len(values), 'row')}, but there are {m:,} samples. Give a row for each "
            "sample, or name the samples in both tables.",
        )
    names = table.column_names or tuple(str(j + 1) for j in range(values.shape[1]))
    return _without_identifiers(replace(table, values=values, item_names=None, column_names=names))


def with_columns(table: DataTable, columns: Sequence[str]) -> DataTable:
    """Only the named `columns` of a table."""
    kept = [table.column_names.index(name) for name in columns]
    levels = {name: words for name, words in table.levels.items() if name in columns}
    return replace(table, values=table.values[:, kept], column_names=(*columns,), levels=levels)


def _read(data: Any, option: str, **options: Any) -> DataTable:
    if isinstance(data, Mapping):
        parts = {str(name): as_table(column, option) for name, column in data.items()}
        if len({part.values.shape for part in parts.values()} | {(-1,)}) != 2:
            raise InputError("sample_count", Option(option), " must have columns of one length.")
        levels = {name: words for name, part in parts.items() for words in part.levels.values()}
        values = np.hstack([part.values for part in parts.values()])
        return DataTable(values, next(iter(parts.values())).item_names, (*parts,), levels=levels)
    data = data.to_frame() if hasattr(data, "to_frame") else data
    if is_file(data):
        return as_table(data, option, columns=["*"], **options)
    return as_table(data, option, as_is=True)


def _n_matched(names: Sequence[str] | None, samples: Sequence[str]) -> int:
    return int((positions(names, samples) >= 0).sum()) if names else 0


def _named_by(table: DataTable, column: str) -> DataTable:
    """The table with `column` as the names of its rows, if no two rows share a value there."""
    values = table.values[:, table.column_names.index(column)]
    if np.isnan(values).any() or len(np.unique(values)) < len(values):
        return table
    words = table.levels.get(column)
    names = tuple(words[int(value)] if words else f"{value:.15g}" for value in values)
    rest = with_columns(table, [name for name in table.column_names if name != column])
    return replace(rest, item_names=names)


def _rows(names: Sequence[str], samples: Sequence[str], option: str) -> np.ndarray:
    if tuple(names) == tuple(samples):
        return np.arange(len(names))
    if repeated := sorted({*repeats(names)} & {*samples}):
        raise InputError(
            "repeated_name", Option(option), f" has several rows for {some(repeated)}. Keep one."
        )
    rows = positions(names, samples)
    if (rows < 0).all():
        raise InputError(
            "no_match",
            Option(option),
            f" names none of the samples. It has {some(names, 3)}, and the samples are "
            f"{some(samples, 3)}. Give a row for each sample, with its name in the first column.",
        )
    if lacking := [samples[j] for j in np.flatnonzero(rows < 0).tolist()]:
        text = f" lacks {len(lacking):,} of the {len(samples):,} samples: {some(lacking)}."
        warn(InputWarning("few_matches", Option(option), text))
    return rows


def _without_identifiers(table: DataTable) -> DataTable:
    """A column of text in which no two samples are alike says nothing about groups of them."""

    def is_identifier(j: int) -> bool:
        known = table.values[~np.isnan(table.values[:, j]), j]
        return table.column_names[j] in table.levels and len(np.unique(known)) == len(known)

    names = table.column_names
    return with_columns(table, [name for j, name in enumerate(names) if not is_identifier(j)])
