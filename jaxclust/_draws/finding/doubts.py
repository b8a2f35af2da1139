"""What is often mistaken for draws, or for one of their items."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxclust._checks import some, warn
from jaxclust._draws.finding.sheet import Sheet, advice

_GLANCE = 64
"""The rows, and the columns of a square, that are enough to judge by."""
_SETTING = re.compile(
    r"alpha|conc(entration)?|count|elapsed|res(olution)?|seconds|seed|time(stamp)?|weights?"
)


def is_similarity(sheet: Sheet) -> bool:
    """Whether `sheet` is symmetric, with the greatest of its whole numbers all down the diagonal.

    Shares of the draws, counts of them, and one clustering's matrix of 0 and 1 are all like that.
    """
    m, n = sheet.values.shape
    if not m == n > 2:
        return False
    corner = replace(sheet, values=sheet.values[:_GLANCE, :_GLANCE]).coded()
    cells = np.maximum(corner.values, -1)  # fractions are not kept, so all count as one
    top = cells.max()
    return bool(
        cells.min() < top > 0 and (cells == cells.T).all() and (cells.diagonal() == top).all()
    )


def is_one_hot(array: np.ndarray) -> bool:
    """Whether a 3-D array is (M, n, K) indicators, rather than (chains, M, n) labels."""
    ends = array[:: max(1, len(array) - 1), :_GLANCE]
    if array.dtype.kind not in "biuf" or array.shape[1] < 6 or not 1 < array.shape[2] < len(array):
        return False
    return bool(((ends == 0) | (ends == 1)).all() and (ends.sum(axis=2) == 1).all())


def warn_of_non_measurements(values: np.ndarray, names: Sequence[str], coded: np.ndarray) -> None:
    """Name the columns of `values` that look like identifiers. The `coded` ones are categories."""
    first = values[:, 0]
    whole = (values == np.floor(values)).all(axis=0) & ~coded
    if whole[0] and 2 * whole.sum() <= len(whole) and len(np.unique(first)) == len(first) > 5:
        warn(
            f"Column {names[0]!r} looks like identifiers, but counts as a measurement. Leave it "
            f"out with {advice('exclude', [names[0]])}."
        )


def warn_of_strangers(sheet: Sheet, columns: np.ndarray, role: str, by_size: bool) -> None:
    """Name those of a coded sheet's `columns` that look like a seed, a count or a setting.

    They may as well be what `role` says, so they stay. `by_size` also doubts large numbers.
    """
    cells = sheet.values[:: max(1, len(sheet.values) // _GLANCE), columns]
    if min(cells.shape) < 6:
        return
    ceiling = np.sort(cells.max(axis=0))[-1 - min(4, len(columns) // 4)]
    odd = (np.median(cells, axis=0) > 4 * int(ceiling) + 8) & (by_size and ceiling > 0)
    if sheet.columns:
        named = np.array([bool(_SETTING.fullmatch(sheet.columns[c])) for c in columns.tolist()])
        odd |= named & (2 * named.sum() < len(columns))
    if odd.any():
        warn(
            f"Read as {role}, but unlike the other columns: "
            f"{some([*map(sheet.title, columns[odd])])}. Leave out a seed, a count or a setting "
            "with `exclude` (--exclude)."
        )
