"""Work with an (n, d) table of numbers, whether it is an array or a sparse matrix."""

from typing import Any

import numpy as np

from jaxclust._runtime.blocks import spans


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
        return dense(values.nanmin(axis=0)).ravel() < dense(values.nanmax(axis=0)).ravel()
    return np.fmin.reduce(values, axis=0) < np.fmax.reduce(values, axis=0)
