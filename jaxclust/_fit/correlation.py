"""Reduce a wide table to principal components, if its columns are correlated within its groups.

In many columns only diagonal components are cheap, and they would cut each such group into many.
"""

from dataclasses import replace

import numpy as np

from jaxclust._data.preparation import as_asked
from jaxclust._data.table import DataTable
from jaxclust.models._sample import MOST_FULL_COLUMNS

_MOST_ROWS, _MOST_COLUMNS, _MOST_GROUPS = 1000, 50, 40
_LEAST_ROWS_EACH = 4
"""Rows for each column that is tested, and for each group."""

_NOISE = 0.05
"""The least share of a column's variance that the others are taken to leave unexplained."""


def needs_reducing(table: DataTable) -> bool:
    """Whether the default family would be diagonal, and wrongly so."""
    return table.values.shape[1] > MOST_FULL_COLUMNS and _correlated_within_groups(table.values)


def reduced(table: DataTable, memory_limit: float | None) -> tuple[DataTable, list[str]]:
    """The first components of the standardized columns, and notes on them."""
    d, has_gaps = table.values.shape[1], bool(np.isnan(table.values).any())
    table = as_asked(table, standardize=True)[0]
    if has_gaps:
        table = replace(table, values=_filled(table.values))
    table, notes = as_asked(table, pca=_n_components(table.values), memory_limit=memory_limit)
    why = (
        f"The {d:,} columns are correlated within groups, and too many for full covariances. So "
        "they were standardized and reduced. To model them as they are, name a model."
    )
    return table, [why, *["For that, each gap was predicted from its row."] * has_gaps, *notes]


def _some_rows(values: np.ndarray) -> np.ndarray:
    return values[np.random.default_rng(0).permutation(len(values))[:_MOST_ROWS]]


def _n_components(values: np.ndarray) -> int:
    """How many stand above the noise, by the rule of Gavish and Donoho (2014), or above the mean.

    Components of mere noise would make the prior expect groups that lie close, and so cut them.
    """
    rows = _some_rows(values)
    variances = np.linalg.svd(rows, compute_uv=False) ** 2
    aspect = min(rows.shape) / max(rows.shape)
    noise = np.median(variances) * np.polyval([0.56, -0.95, 1.82, 1.43], aspect) ** 2
    least = np.clip(noise, 1e-6 * variances[0], variances.mean())  # columns may be collinear
    return min(int((variances >= least).sum()), MOST_FULL_COLUMNS)


def _filled(values: np.ndarray) -> np.ndarray:
    """Standardized `values`, with each gap at its mean given the rest of the row, if normal.

    The column's mean would move the row away from its group, in which the columns go together.
    """
    gaps, values = np.isnan(values), np.nan_to_num(values)
    _, lengths, axes = np.linalg.svd(rows := _some_rows(values), full_matrices=False)
    loadings = (axes.T * lengths / np.sqrt(len(rows)))[:, :_MOST_COLUMNS]
    ridge = _NOISE * np.eye(loadings.shape[1])
    for i in np.flatnonzero(gaps.any(axis=1)):
        seen = loadings[~gaps[i]]
        factors = np.linalg.solve(seen.T @ seen + ridge, values[i] @ loadings)
        values[i, gaps[i]] = loadings[gaps[i]] @ factors
    return values


def _correlated_within_groups(table: np.ndarray) -> bool:
    """Whether groups that share a full covariance explain the table better than diagonal ones.

    Each kind takes its best cut of Ward's tree, on a sample of the rows and columns. A mean is
    charged as in the BIC and a correlation as in the AIC, since leaving one out does more harm.
    """
    from scipy.cluster.hierarchy import fcluster, ward  # slow to import

    n = len(rows := _some_rows(table))
    columns = np.random.default_rng(0).permutation(table.shape[1])
    with np.errstate(all="ignore"):
        x = np.ma.masked_invalid(rows[:, columns[: min(_MOST_COLUMNS, n // _LEAST_ROWS_EACH)]])
        x = ((x - x.mean(axis=0)) / x.std(axis=0)).filled(0)
    x = x[:, x.any(axis=0)]
    if (d := x.shape[1]) < 2:
        return False
    tree, scores = ward(x), []
    for k in range(1, min(_MOST_GROUPS, n // _LEAST_ROWS_EACH) + 1):
        labels = fcluster(tree, k, "maxclust") - 1
        sizes = np.bincount(labels)
        rest = x - (np.eye(len(sizes))[labels].T @ x / sizes[:, None])[labels]
        covariance = rest.T @ rest / n + 1e-9 * np.eye(d)
        shared = sizes @ np.log(sizes / n) - len(sizes) * d * np.log(n) / 2
        diagonal = -n / 2 * np.log(covariance.diagonal()).sum()
        full = -n / 2 * np.linalg.slogdet(covariance)[1] - d * (d - 1) / 2
        scores.append((shared + diagonal, shared + full))
    diagonal, full = np.max(scores, axis=0)
    return bool(full > diagonal)
