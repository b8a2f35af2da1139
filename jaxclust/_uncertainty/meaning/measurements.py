"""The data behind a clustering, checked against its items."""

from typing import Any, NamedTuple

import numpy as np

from jaxclust._data.matrices import dense_part
from jaxclust._data.moments import Moments
from jaxclust._draws import match_names
from jaxclust._io.arrays import as_array, is_anndata
from jaxclust._uncertainty.subject import Subject

_WORDS = 20
"""Of a column of text, only so many of the commonest words are shown."""


class Measurements(NamedTuple):
    """(n, d) values in the order of a subject's items, with NaN for a gap, and d names.

    Sparse values stay sparse, as a `csr_array`.
    """

    values: Any
    columns: np.ndarray

    @classmethod
    def of(cls, data: Any, subject: Subject, name: str = "data") -> "Measurements":
        """From an array, a data frame, an AnnData or a `DataTable`. Named rows go by name."""
        if is_anndata(data):
            from jaxclust._data.table import read_table

            data = read_table(data, quiet=True)
        if hasattr(data, "levels") and hasattr(data, "item_names"):
            rows, (data, columns) = data.item_names, _with_indicators(data)
        else:
            rows, columns = getattr(data, "index", None), getattr(data, "columns", None)
        values, n = _numbers(data, name), len(subject.labels)
        if values.ndim not in (1, 2) or values.shape[0] != n or 0 in values.shape:
            raise ValueError(f"`{name}` must have a row for each of {n} items, got {values.shape}.")
        values = values.reshape(n, -1) if values.ndim == 1 else values
        if np.isinf(values if isinstance(values, np.ndarray) else values.data).any():
            row = int((abs(values) == np.inf).nonzero()[0][0])
            raise ValueError(f"`{name}` is infinite in row {row} (from 0). Use NaN for a gap.")
        if (order := row_order(rows, subject, name)) is not None:
            values = values[order]
        return cls(values, np.arange(values.shape[1]) if columns is None else np.array(columns))

    def means(self, labels: np.ndarray) -> np.ndarray:
        """(K, d) means of the values that each cluster has; NaN where it has none."""
        return Moments.of(self.values, labels).means

    def dense(self, rows: Any = slice(None), columns: Any = slice(None)) -> np.ndarray:
        """Part of the values, as a float64 array."""
        return dense_part(self.values, rows, columns)


def row_order(names: Any, subject: Subject, name: str) -> np.ndarray | None:
    """The index that puts rows of these `names` in the items' order; None to go by position."""
    if names is None or callable(names) or not subject.item_names:
        return None
    names = tuple(names)
    if names in (subject.item_names, tuple(range(len(names)))):
        return None
    return match_names(names, subject.item_names, name, "labels")


def _with_indicators(table: Any) -> tuple[Any, Any]:
    """A table's values and headings. Codes of words have no mean, so each word gets a column."""
    if not table.levels:
        return table.values, table.column_names
    parts, names = [], []
    for column, name in zip(table.values.T, table.column_names, strict=True):
        if (words := table.levels.get(name)) is None:
            parts.append(column[:, None])
            names.append(name)
            continue
        counts = np.bincount(column[~np.isnan(column)].astype(int))
        codes = np.sort(np.argsort(-counts, kind="stable")[:_WORDS])
        parts.append(np.where(np.isnan(column)[:, None], np.nan, column[:, None] == codes))
        names += [f"{name}: {words[code]}" for code in codes]
    return np.hstack(parts), names


def _numbers(data: Any, name: str) -> Any:
    if hasattr(data, "tocsr"):
        from scipy.sparse import csr_array

        return csr_array(data)
    array = data if isinstance(data, np.ndarray) else as_array(data, name)
    try:
        return np.asarray(array, None if array.dtype.kind in "biuf" else float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must hold only numbers: {error}.") from None
