"""Stop at a number that may be a code for a gap, since it stands far from the other values."""

from typing import Any

import numpy as np

from jaxclust._io.sheet import Sheet
from jaxclust._runtime.checks import counted, int_if_whole
from jaxclust._runtime.errors import InputError, Option

_NINES = [10**digits - 1 for digits in range(1, 10)] + [99.9, 99.99, 999.9, 999.99, 9999.9]
_OTHERS = [77, 88, 97, 98, 777, 888, 997, 998, 7777, 8888, 9997, 9998]
_CODES = np.array([*_NINES, *_OTHERS, *(-code for code in [*_NINES, *_OTHERS, 1, 7, 8])])
"""What surveys and instruments write for "not known", "refused" and the like."""

_LEAST_VALUES = 10
"""Fewer values than this do not show what is far from them."""
_LEAST_DISTANCE = 4
"""A value that is nearer than this is the next step of a scale, as -1 is beside 0 and 1."""
_SAMPLE = 2**18
"""Enough cells to judge intensities by."""


def refuse_gap_codes(sheet: Sheet, measured: np.ndarray, missing: list[Any]) -> None:
    """Refuse a code in the `measured` columns. The user has named the codes `missing` so far."""
    values = sheet.values if measured.all() else sheet.values[:, measured]
    if values.size < _LEAST_VALUES:
        return
    if far := _far_codes(values):
        codes, column = sorted(far), next(iter(far.values()))[0]
        code, among = next(iter(far)), "stands far from the other values of its column"
    elif _zero_among_intensities(values):
        codes, column = [0.0], int((values == 0).any(axis=0).argmax())
        code, among = 0.0, "stands far below all the other values"
    else:
        return
    cell = int((values[:, column] == code).argmax()), int(np.flatnonzero(measured)[column])
    every = [*missing, *map(int_if_whole, codes)]
    raise InputError(
        "gap_code",
        f"{sheet.where(*cell)} holds {int_if_whole(code)}, which {among}, and may be a code for a "
        f"gap ({counted(int(np.isin(values, codes).sum()), 'cell')}). If it is, pass ",
        Option("missing", every if every[1:] else every[0]),
        ". If it is a real value, pass ",
        Option("missing", [*missing, np.nan] if missing else np.nan),
        ".",
        place=sheet.place(*cell),
    )


def _far_codes(values: np.ndarray) -> dict[float, list[int]]:
    """Each code that stands apart, and the columns in which it does."""
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    found: dict[float, list[int]] = {}
    weak: dict[float, list[int]] = {}
    for column in np.flatnonzero(np.isin(ends, _CODES).any(axis=0)).tolist():
        cells = values[np.isfinite(values[:, column]), column]
        rest = cells[~(is_code := np.isin(cells, _CODES))]
        if len(rest) < _LEAST_VALUES or not (span := np.ptp(rest)):
            continue
        for code, count in zip(*np.unique(cells[is_code], return_counts=True), strict=True):
            distance = max(rest.min() - code, code - rest.max())
            ranges, nines = distance / span * (distance >= _LEAST_DISTANCE), abs(code) in _NINES
            if count == 1:
                sure = nines and abs(code) > 9 and ranges >= (10 if 0 < code < 999 else 3)
            else:
                sure = ranges >= (1 if nines and abs(code) > 9 else 3)
            is_only_negative = nines and code <= (-9 if count > 1 else -99) and rest.min() >= 0
            is_only_negative |= (
                code == -1 and count > 1 and distance >= _LEAST_DISTANCE <= rest.min()
            )
            if sure or is_only_negative:
                found.setdefault(float(code), []).append(column)
            elif ranges >= 1 and count > 1:
                weak.setdefault(float(code), []).append(column)
    for code, columns in weak.items():  # such as 9 beside 1 to 5, in several answers
        if len(columns) > 1 or code in found:
            found[code] = found.get(code, []) + columns
    if not found:
        return found
    # In heavy tails, such as those of sparse counts, other numbers stand as far out.
    rivals = _n_outlying(values, ends[1])
    return {code: at for code, at in found.items() if code < 0 or code > 999 or len(at) > rivals}


def _n_outlying(values: np.ndarray, tops: np.ndarray) -> int:
    """The whole columns whose greatest value is no code, and is twice as far out as the next."""
    count = 0
    for column in np.flatnonzero(~np.isin(tops, _CODES) & (tops == np.floor(tops))).tolist():
        rest = values[values[:, column] < tops[column], column]
        distance = tops[column] - rest.max(initial=-np.inf)
        count += bool(len(rest) and distance >= max(np.ptp(rest), _LEAST_DISTANCE))
    return count


def _zero_among_intensities(values: np.ndarray) -> bool:
    """Whether a table of large positive numbers, or of their logs, has zeros all over it.

    Counts come down to 1, scaled counts tie at each sample's least value, and a sparse table is
    mostly zeros.
    """
    cells = values[:: max(1, values.size // _SAMPLE)]
    zeros, rest = cells == 0, cells[np.isfinite(cells) & (cells != 0)]
    is_spread = cells.shape[1] >= 4 and zeros.any(axis=0).mean() >= 0.5 and zeros.mean() < 0.6
    if not is_spread or len(rest) < 10 * _LEAST_VALUES:
        return False
    positive = np.where(cells > 0, cells, np.inf)
    for axis in (0, 1):
        least = positive.min(axis, keepdims=True)
        if ((cells == least).sum(axis) - 1).clip(0).sum() > 0.02 * len(rest):
            return False
    low, high, is_wide = rest.min(), rest.max(), cells.shape[1] >= 20
    distinct = len(np.unique(rest))
    are_raw = low >= (1e3 if is_wide else 1e4) and 2 * distinct > len(rest)
    are_logs = 3 * low > high and low > 3 and distinct > 50 and (is_wide or 8 < low < high < 45)
    return bool(are_raw or are_logs)
