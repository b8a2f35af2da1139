"""Work with an (n, d) table of numbers, whether it is an array or a sparse matrix."""

from typing import Any

import numpy as np

from jaxclust._runtime.blocks import spans
from jaxclust._runtime.errors import InputError

_CELLS = 2**20
"""The values in one block of rows."""


def as_matrix(data: Any, name: str) -> Any:
    """`data` as an (n, d) array or `csr_array`, with no copy. None unless it is bare numbers."""
    if hasattr(data, "tocsr"):
        from scipy.sparse import csr_array

        values = csr_array(data)
    elif isinstance(data, np.ndarray | list | tuple | range) or hasattr(data, "__dlpack__"):
        if getattr(getattr(data, "dtype", None), "names", None):
            return None  # a record array
        try:
            is_masked = np.ma.isMaskedArray(data)
            values = np.ma.filled(data.astype(float), np.nan) if is_masked else np.asarray(data)
        except ValueError:
            raise InputError("ragged", f"`{name}` must have rows of one length.") from None
        if values.dtype.kind in "OUST" and values.ndim in (1, 2):
            try:
                values = values.astype(float)
            except (TypeError, ValueError):
                return None  # some of it is text
    else:
        return None
    if values.ndim not in (1, 2):
        raise InputError(
            "shape", f"`{name}` must have shape (n items, d columns), got {values.shape}."
        )
    if values.dtype.kind not in "biuf":
        raise InputError("not_numbers", f"`{name}` must hold real numbers, got {values.dtype}.")
    return values[:, None] if values.ndim == 1 else values


def first_infinite(values: Any) -> tuple[int, int] | None:
    """The row and column of the first infinite value, if there is one."""
    for rows in row_spans(values, _CELLS) if values.dtype.kind == "f" else ():
        block = values[rows]
        if np.isinf(block if isinstance(block, np.ndarray) else block.data).any():
            i, j = (int(index[0]) for index in (abs(block) == np.inf).nonzero())
            return rows.start + i, j
    return None


def binary(values: Any) -> np.ndarray:
    """(d,) whether each column holds nothing but 0, 1 and NaN."""
    found = np.ones(values.shape[1], bool)
    for rows in row_spans(values, _CELLS):
        if isinstance(block := values[rows], np.ndarray):
            block = block[:, found]  # most columns drop out in the first block
            found[found] = ((block == 0) | (block == 1) | (block != block)).all(axis=0)
        else:
            cells = block.data
            found[block.indices[(cells != 0) & (cells != 1) & (cells == cells)]] = False
    return found


def dense(block: Any) -> np.ndarray:
    return np.asarray(block.toarray() if hasattr(block, "toarray") else block)


def dense_part(values: Any, rows: Any, columns: Any) -> np.ndarray:
    """Some rows and columns, as a float64 array."""
    return dense(values[rows][:, columns]).astype(float, copy=False)


def row_spans(values: Any, cells: int) -> list[slice]:
    """Blocks of rows with about so many values each. Of a sparse matrix, the stored ones count."""
    n = values.shape[0]
    return spans(n, cells * n // max(values.size, 1))


def varying(values: Any) -> np.ndarray:
    """(d,) whether each column holds two or more values. NaN is none."""
    if not isinstance(values, np.ndarray):
        low, high = np.full((2, values.shape[1]), np.nan)
        for rows in row_spans(values, 4 * _CELLS):  # since SciPy copies what it reduces
            if len(left := np.flatnonzero(~(low < high))):  # most drop out in the first block
                block = values[rows][:, left]
                low[left] = np.fmin(low[left], dense(block.nanmin(axis=0)).ravel())
                high[left] = np.fmax(high[left], dense(block.nanmax(axis=0)).ravel())
        return low < high
    return np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)
