"""Data frames, xarray and ArviZ objects and dicts of samples, as a tree of variables.

They are known by their attributes, so that none of their libraries is imported.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxclust._io import headings
from jaxclust._io.arrays import as_array, as_chains, is_list_of_chains, names_of
from jaxclust._io.sheet import Columns, Sheet
from jaxclust._io.tree import Array
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError
from jaxclust._runtime.memory import require


def _is_labelled(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "coords") and hasattr(value, "dtype")


def _is_frame(value: Any) -> bool:
    return hasattr(type(value), "columns")


def _collected(value: Any) -> Any:
    """`value`, computed if it is a polars LazyFrame."""
    return value.collect() if type(value).__name__ == "LazyFrame" else value


def needs_search(value: Any) -> bool:
    """Whether `value` may hold more than labels, or says itself which axis is which."""
    if isinstance(value, list | tuple):
        return bool(value) and not isinstance(value[0], list | tuple) and needs_search(value[0])
    if type(value).__name__ == "LazyFrame":
        return True
    if _is_frame(value):
        names = [name for name in _column_names(value) if isinstance(name, str)]
        if _is_obs(value, names):
            return True
        return hasattr(value, "column_names") or any(
            name.endswith("]") or headings.BOOKKEEPING.fullmatch(name) for name in names
        )
    fitted = hasattr(value, "posterior") or hasattr(value, "get_samples")
    return isinstance(value, Mapping) or _is_labelled(value) or fitted


def _is_obs(frame: Any, names: list[str]) -> bool:
    """Whether a frame's columns are runs and its rows have names, as in an AnnData's `obs`."""
    first = next(iter(getattr(frame, "index", ())), None)
    if not isinstance(first, str):
        return False
    if all(dtype == "category" for dtype in frame.dtypes):
        return True
    return headings.names_runs(names)


def warn_of_items_in_rows(value: Any, name: str) -> None:
    """Warn of a data frame, given in place of (M, n) labels, that looks like a table of items."""
    if not (_is_frame(value) and hasattr(value, "iloc")) or len(value) < 3:
        return
    rows, columns = ([*map(str, axis[:200])] for axis in (value.index, value.columns))
    if headings.names_draws(rows):
        return
    named = all(map(headings.NAME.search, rows)) and len(value) > len(value.columns)
    if headings.names_runs(columns) or (
        named and value.index.is_unique and not headings.names_labels(columns)
    ):
        warn(
            f"Each row of `{name}`, such as {rows[0]!r}, was read as a draw. If each is an item, "
            "pass the transpose, or use read_draws(frame, items_in_rows=True)."
        )


def as_tree(value: Any, memory_limit: float | None = None) -> Any:
    """`value` as dicts and lists of arrays and sheets."""
    if _is_labelled(value):
        return _labelled(value, memory_limit)
    if _is_frame(value):
        return _frame(_collected(value))
    if hasattr(value, "get_samples"):  # NumPyro's MCMC
        samples = value.get_samples(group_by_chain=True)
        return {k: Array.of(np.asarray(v), axes=("chain", "draw")) for k, v in samples.items()}
    if hasattr(value, "data_vars"):  # a Dataset or a DataTree
        members = {**value.data_vars, **getattr(value, "children", {})}
    elif isinstance(value, Mapping):  # or an InferenceData
        members = dict(value)
    elif hasattr(value, "posterior"):
        members = {"posterior": value.posterior}
    elif isinstance(value, list | tuple) and value and _is_rich(value[0]):
        return [as_tree(member, memory_limit) for member in value]
    elif is_list_of_chains(value):
        return as_chains(value, "path")
    else:
        array, names = _stacked(as_array(value, "path")), names_of(value)
        if array.dtype.names:  # a record array
            return table(list(array.dtype.names), [array[name] for name in array.dtype.names])
        return Array.of(array, names=[[*map(str, names)]] if names and array.ndim == 1 else ())
    return {str(key): as_tree(member, memory_limit) for key, member in members.items()}


def _is_rich(value: Any) -> bool:
    return _is_frame(value) or needs_search(value) or hasattr(value, "iloc")


def _labelled(array: Any, memory_limit: float | None) -> Array:
    def names(axis: str) -> list[str] | None:
        values = array.coords[axis].values.tolist() if axis in array.coords else []
        if values == list(range(len(values))):
            return None
        return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values]

    def load() -> np.ndarray:
        size = math.prod(array.shape) * array.dtype.itemsize
        require(size, memory_limit, f"Reading {array.name or 'the array'} {array.shape}")
        return np.asarray(array.values)

    return Array(array.shape, load, [*map(str, array.dims)], [*map(names, array.dims)])


def _column_names(frame: Any) -> list[Any]:
    return list(frame.column_names if hasattr(frame, "column_names") else frame.columns)


def _frame(frame: Any) -> Sheet:
    columns = _column_names(frame)
    names = None if columns == list(range(len(columns))) else [*map(str, columns)]
    if not hasattr(frame, "iloc"):  # Polars or Arrow
        arrays = frame.get_columns() if hasattr(frame, "get_columns") else frame.columns
        return table(names, map(_column, arrays))
    if names and any(headings.CHAIN.fullmatch(str(level)) for level in frame.index.names):
        return _frame(frame.reset_index())
    counts = frame.index.name is None and np.array_equal(frame.index, np.arange(len(frame)))
    rows = None if counts else [*map(str, frame.index)]
    corner = str(frame.index.name or "")
    dtypes = set(frame.dtypes)
    if (
        len(dtypes) == 1
        and isinstance(t := dtypes.pop(), np.dtype)
        and t.kind not in "Mm"
        and frame.size
    ):
        return Sheet(frame.to_numpy(), columns=names, rows=rows, corner=corner)
    absent = any(column.dtype == "category" and column.hasnans for _, column in frame.items())
    arrays = (_column(column) for _, column in frame.items())
    unordered = [str(n) for n, t in frame.dtypes.items() if t == "category" and not t.ordered]
    return table(names, arrays, rows=rows, corner=corner, subsampled=absent, categories=unordered)


def _column(column: Any) -> np.ndarray:
    array = np.asarray(column)
    if array.dtype.kind == "M":  # a date is no number
        return np.array([None if np.isnat(date) else str(date) for date in array], object)
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    if array.dtype.kind == "f" and (np.abs(array) >= 2**53).any():  # integers beside nulls
        return np.array(
            column.to_pylist() if hasattr(column, "to_pylist") else column.to_list(), object
        )
    return array


def _stacked(column: np.ndarray) -> np.ndarray:
    """A column whose cells are lists of one length as a matrix; any other array as it is."""
    if column.dtype != object or column.ndim != 1:
        return column
    are_lists = all(isinstance(cell, np.ndarray | list) for cell in column)
    return np.stack(list(column)) if are_lists and len({*map(len, column)}) == 1 else column


def table(names: list[str] | None, columns: Iterable[np.ndarray], **details: Any) -> Sheet:
    """A sheet of columns that each have their own type. One of lists, z, gives z[0], z[1], ..."""
    parts, titles = Columns(), list[str]()
    for place, column in enumerate(columns):
        name, cells = names[place] if names else "", _stacked(column)
        parts += list(cells.T) if cells.ndim == 2 else [cells]
        titles += [f"{name}[{i}]" for i in range(cells.shape[1])] if cells.ndim == 2 else [name]
    if not parts or not len(parts[0]):
        raise InputError("empty", "the table is empty. Give at least one row and one column.")
    return Sheet(parts, columns=titles if names else None, **details)
