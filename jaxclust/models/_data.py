"""Check the table that a model is fitted to, and choose where its chains start."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._draws import Draws, as_candidates
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import whole_number
from jaxclust._runtime.forks import refuse_if_stranded

_START_CLUSTERS = (10, 1, 20, 4)
"""Chains start too fine and too coarse by turns, so that their agreement means something."""


def column_names(data: Any) -> list[Any] | None:
    """Those of a data frame, or of what `read_table` gave."""
    names = data.column_names if isinstance(data, DataTable) else getattr(data, "columns", None)
    return None if names is None else list(names)


def as_table(
    data: Any, *, takes_gaps: bool, categorical: Callable[[int], bool] | None = None
) -> tuple[np.ndarray, list[Any] | None]:
    """`data` as an (n, d) array of floats, and the row names that a data frame carries.

    `categorical` says, for a caller that has families, whether a column may hold text.
    """
    refuse_if_stranded()
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise TypeError(f"`data` must hold numbers, got {data!r}. For a file, run `jaxclust fit`.")
    columns = column_names(data)
    index = getattr(data, "item_names" if isinstance(data, DataTable) else "index", None)
    names = None if index is None or callable(index) else list(index)
    table = _numbers(data, columns, categorical)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or len(table) < 2 or not table.size:
        raise ValueError(
            f"`data` must have shape (n items, d columns), with n at least 2, got {table.shape}."
        )

    def column(j: Any) -> str:
        return f"{j} (from 0)" if columns is None else repr(columns[j])

    bad = np.isinf(table) if takes_gaps else ~np.isfinite(table)
    if bad.any():
        i, j = np.argwhere(bad)[0]
        fix = "Fill the gaps, or use the Diagonal family, which integrates them out."
        raise ValueError(
            f"`data` holds {table[i, j]} in row {i} (from 0), column {column(j)}. "
            + (fix if np.isnan(table[i, j]) else "Give a finite value.")
        )
    for j in np.flatnonzero(np.isnan(table).all(axis=0)):
        raise ValueError(f"Column {column(j)} of `data` has no values. Leave it out.")
    table.flags.writeable = False
    return table, None if names == list(range(len(table))) else names


def _numbers(
    data: Any, columns: list[Any] | None, categorical: Callable[[int], bool] | None
) -> np.ndarray:
    fix = " For categories, use the Categorical family, alone or in Joined." * bool(categorical)

    def convert(j: int, values: Any, name: Any) -> np.ndarray:
        try:
            return _floats(values, f"Column {name!r} of ", fix)
        except ValueError:
            if categorical is None or not categorical(j):
                raise
            return _codes(values)

    if isinstance(data, DataTable):
        for j, name in enumerate(data.column_names):
            if name in data.levels and not (categorical and categorical(j)):
                raise ValueError(f"Column {name!r} of `data` holds text.{fix or ' Leave it out.'}")
    elif columns is not None and len(set(columns)) == len(columns):
        return np.array([convert(j, data[name], name) for j, name in enumerate(columns)]).T
    try:
        return _floats(data, fix=fix)
    except ValueError:
        cells = np.array(data, object)
        if cells.ndim not in (1, 2) or not any(isinstance(cell, str) for cell in cells.flat):
            raise
    cells = cells.reshape(len(cells), -1)
    return np.array([convert(j, values, j) for j, values in enumerate(cells.T)]).T


def _codes(values: Any) -> np.ndarray:
    """Each cell's place among a column's sorted words. None, NaN, NA and "" are gaps."""
    words = np.array(["" if cell is None else str(cell) for cell in values])
    seen, codes = ~np.isin(words, ["", "nan", "<NA>", "NaT"]), np.full(len(words), np.nan)
    codes[seen] = np.unique(words[seen], return_inverse=True)[1]
    return codes


def _floats(values: Any, where: str = "", fix: str = "") -> np.ndarray:
    try:
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(np.float64), np.nan)
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{where}`data` must hold only real numbers, one row for each item: {error}.{fix}"
        ) from None


def first_labels(
    init: Any, data: np.ndarray, items: Draws, n_chains: int, most: int, seed: int
) -> list[np.ndarray]:
    """Each chain's (n,) starting labels, numbered from 0, with at most `most` clusters.

    Given labels are matched against the number and the names of `items`.
    """
    if init is None:
        counts = [min(most, _START_CLUSTERS[c % len(_START_CLUSTERS)]) for c in range(n_chains)]
    elif np.ndim(getattr(init, "labels", init)) == 0:
        counts = [whole_number(init, "init", 1)] * n_chains
    else:
        counts = []
    if counts:
        starts = [_cells(data, k, np.random.default_rng([seed, c])) for c, k in enumerate(counts)]
    else:
        given = as_candidates(init, items, "init")[0]
        if len(given) not in (1, n_chains):
            raise ValueError(
                f"`init` must hold one clustering, or one for each of the {n_chains} chains, "
                f"got {len(given)}."
            )
        starts = list(np.broadcast_to(given, (n_chains, len(data))))
    if (widest := max(int(start.max()) + 1 for start in starts)) > most:
        raise ValueError(
            f"`init` has {widest:,} clusters, but the prior and the sampler's truncation allow "
            f"{most:,}. Start from fewer."
        )
    return starts


def _cells(data: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Each item's nearest among k random items, in standard units."""
    if k >= len(data):
        return np.arange(len(data))
    spread = np.nanstd(data, axis=0)
    points = np.nan_to_num((data - np.nanmean(data, axis=0)) / np.where(spread > 0, spread, 1))
    centres = points[rng.choice(len(data), k, replace=False)]
    heights = (centres**2).sum(axis=1) / 2
    nearest = [
        (points[s] @ centres.T - heights).argmax(axis=1) for s in spans(len(data), 2**20 // k)
    ]
    return np.unique(np.concatenate(nearest), return_inverse=True)[1]
