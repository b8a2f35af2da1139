"""The table behind a clustering, with a row for each of its items, in their order."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable, as_table
from jaxclust._draws import match_names
from jaxclust._runtime.errors import InputError
from jaxclust._uncertainty.subject import Subject

_WORDS = 20
"""Of a column of text, only so many of the commonest words are shown."""


def table_for(data: Any, subject: Subject, name: str = "data") -> DataTable:
    """The argument `name` as a table. Named rows are matched to the items by name."""
    table, n = as_table(data, name, as_is=True), len(subject.labels)
    if table.values.shape[0] != n or not table.values.shape[1]:
        found = f"`{name}` must have a row for each of {n:,} items, got {table.values.shape}."
        raise InputError("row_count", found)
    order = row_order(table.item_names, subject, name)
    if order is None:
        return table
    return replace(table, values=table.values[order], item_names=subject.item_names)


def row_order(names: Any, subject: Subject, name: str) -> np.ndarray | None:
    """The index that puts rows of these `names` in the items' order; None to go by position."""
    if names is None or callable(names) or not subject.item_names:
        return None
    names = tuple(names)
    if names in (subject.item_names, tuple(range(len(names)))):
        return None
    return match_names(names, subject.item_names, name, "labels")


def headings(table: DataTable) -> np.ndarray:
    """(d,) the columns' names, or their positions."""
    return np.array(table.column_names or range(table.values.shape[1]))


def with_indicators(table: DataTable, least: int = 1) -> DataTable:
    """Codes of categories have no mean, so each that `least` rows have gets a column of 0 and 1."""
    if not table.levels and not table.coded:
        return table
    parts, names = [], []
    for column, name in zip(table.values.T, table.column_names, strict=True):
        if name not in table.levels and name not in table.coded:
            parts.append(column[:, None])
            names.append(name)
            continue
        codes, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        codes = np.sort(codes[np.argsort(-counts, kind="stable")[: sum(counts >= least)]][:_WORDS])
        parts.append(np.where(np.isnan(column)[:, None], np.nan, column[:, None] == codes))
        words = table.levels.get(name)
        names += [f"{name}: {words[int(code)] if words else f'{code:g}'}" for code in codes]
    return DataTable(np.hstack(parts), table.item_names, tuple(names))
