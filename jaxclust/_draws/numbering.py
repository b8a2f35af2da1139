"""Number each draw's own labels 0..L-1, in their sorted order, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._io.arrays import is_gap_value
from jaxclust._runtime.errors import InputError, Option

Locate = Callable[[int, int], str]
"""Words for the position (row, column) of a block in the user's input."""

GLANCE = 64
"""Items for each possible label. If so few show them all, the others can add none."""


@dataclass(frozen=True)
class DistinctLabels:
    """The distinct labels of some draws: `counts[m]` of them for draw m, end to end."""

    values: np.ndarray
    counts: np.ndarray

    @staticmethod
    def join(parts: list["DistinctLabels"]) -> "DistinctLabels":
        values = np.concatenate([part.values for part in parts])
        return DistinctLabels(values, np.concatenate([part.counts for part in parts]))

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.counts) - self.counts

    def take(self, draws: np.ndarray) -> "DistinctLabels":
        counts = self.counts[draws]
        shift = np.repeat(self.starts[draws] - (np.cumsum(counts) - counts), counts)
        return DistinctLabels(self.values[shift + np.arange(len(shift))], counts)

    def split(self) -> list[np.ndarray]:
        return np.split(self.values, self.starts[1:])


def absent(block: np.ndarray, missing: Any) -> np.ndarray | None:
    """Where `block` holds the `missing` value; None if it does nowhere."""
    if missing is None:
        return None
    if block.dtype == object:
        if is_gap_value(missing):
            mask = np.frompyfunc(is_gap_value, 1, 1)(block).astype(bool)
        else:
            mask = np.frompyfunc(lambda v: not is_gap_value(v) and v == missing, 1, 1)(block)
            mask = mask.astype(bool)
    elif is_gap_value(missing):
        mask = block != block
    else:
        mask = np.broadcast_to(block == missing, block.shape)
    return mask if mask.any() else None


def clean(block: np.ndarray, gaps: np.ndarray | None, locate: Locate) -> np.ndarray:
    """`block` as integers or text where it can be, refusing whatever is no label.

    A gap takes another label of its draw, so that it adds none.
    """
    if gaps is not None:
        stand_in = block[np.arange(len(block)), gaps.argmin(axis=1)]
        stand_in[gaps.all(axis=1)] = 0 if gaps.all() else block.flat[gaps.argmin()]
        block = np.where(gaps, stand_in[:, None], block)
    kind = block.dtype.kind
    if kind == "b":
        return block.view(np.uint8)
    if kind in "iu":
        return block if block.dtype.isnative else block.astype(block.dtype.newbyteorder("="))
    if kind in "US":
        return block
    if kind == "O":
        return _clean_objects(block, locate)
    if kind != "f" and "float" not in block.dtype.name:
        raise TypeError(
            f"Labels must be integers, whole floats or strings, got dtype {block.dtype} "
            f"at {locate(0, 0)}."
        )
    with np.errstate(invalid="ignore"):
        whole = block.astype(np.int32)
    if (whole == block).all():
        return whole
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        block = block.astype(np.float64)
        bad = ~np.isfinite(block) | (block != np.floor(block))
    if bad.any():
        row, column = np.argwhere(bad)[0]
        raise _not_a_label(float(block[row, column]), locate(row, column))
    return block


def _not_a_label(value: Any, where: str) -> ValueError:
    if is_gap_value(value):
        return InputError(
            "gap",
            f"{where} is {'NaN' if isinstance(value, float) else value}. If that marks an item "
            "absent from a draw, pass ",
            Option("missing", np.nan, "Draws"),
            ".",
        )
    return ValueError(
        f"{where} is {value!r}, but labels must be integers, whole floats or strings. "
        "Leave out columns that hold parameters or probabilities, or wrap a similarity matrix "
        "with Similarity.from_matrix."
    )


def _clean_objects(block: np.ndarray, locate: Locate) -> np.ndarray:
    def tidy(value: Any) -> Any:
        if isinstance(value, str):
            return value
        if isinstance(value, int | np.integer | np.bool_):
            return int(value)
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        return int(value) if whole else None

    tidied = np.frompyfunc(tidy, 1, 1)(block)
    kinds = set(map(type, tidied.flat))
    if type(None) in kinds:
        row, column = np.argwhere(tidied == None)[0]  # noqa: E711
        raise _not_a_label(block[row, column], locate(row, column))
    if kinds != {int}:
        return tidied.astype(str)
    try:
        return tidied.astype(np.int64)
    except OverflowError:
        return tidied


def small_range(block: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Each row's least label and the widest span, where a look-up table would be small."""
    if block.dtype.kind not in "iu":
        return None
    low, high = block.min(axis=1), block.max(axis=1)
    span = int((high - low).view(f"u{block.itemsize}").max()) + 1  # wraps to the true distance
    return (low, span) if span <= max(256, 4 * block.shape[1]) else None


def _above(block: np.ndarray, low: np.ndarray) -> np.ndarray:
    return (block - low[:, None]).view(f"u{block.itemsize}")


def _seen(offsets: np.ndarray, span: int) -> np.ndarray:
    """(rows, span): whether each row holds each number below `span`."""
    if span <= 64:  # one bit a label: several times faster than marking a table
        word = np.min_scalar_type(2**span - 1)
        bits = np.bitwise_or.reduce(np.left_shift(word.type(1), offsets, dtype=word), axis=1)
        return (bits[:, None] >> np.arange(span, dtype=word)) & 1
    seen = np.zeros((len(offsets), span), bool)
    seen.ravel()[offsets.astype(np.intp) + span * np.arange(len(offsets))[:, None]] = True
    return seen


def find(block: np.ndarray) -> DistinctLabels:
    """The sorted distinct labels of each row of a clean block."""
    bounds = small_range(block)
    if bounds is None:
        ordered = np.sort(block, axis=1)
        first = np.ones(block.shape, bool)
        first[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        return DistinctLabels(ordered[first], first.sum(axis=1))
    low, span = bounds
    step = block.shape[1] // (GLANCE * span)
    if step < 8 or not (seen := _seen(_above(block[:, ::step], low), span)).all():
        seen = _seen(_above(block, low), span)
    rows, steps = np.nonzero(seen)
    return DistinctLabels(
        low[rows] + steps.astype(block.dtype), np.bincount(rows, minlength=len(block))
    )


def renumber(block: np.ndarray, found: DistinctLabels, dtype: np.dtype) -> np.ndarray:
    """The rank of each entry of a clean block among its row's `found` labels."""
    starts, values = found.starts, found.values
    if block.dtype.kind in "iu" and values.dtype.kind in "iu":
        block = block.astype(values.dtype, copy=False)
        low = values[starts]
        spans = (values[starts + found.counts - 1] - low).view(f"u{values.itemsize}")
        span = int(spans.max()) + 1
        if (spans == found.counts - 1).all():  # no label is skipped
            return _above(block, low).astype(dtype, copy=False)
        rows = np.repeat(np.arange(len(block)), found.counts)
        if span <= 64:  # count the bits below each label's: several times faster than a table
            word = np.min_scalar_type(2**span - 1)
            bits = np.left_shift(word.type(1), _above(values[:, None], low[rows]), dtype=word)
            below = np.left_shift(word.type(2**span - 1), _above(block, low), dtype=word)
            np.invert(below, out=below)
            below &= np.bitwise_or.reduceat(bits, starts)
            return np.bitwise_count(below).astype(dtype, copy=False)
        if span <= max(256, 4 * block.shape[1]):
            table = np.zeros((len(block), span), dtype)
            table[rows, _above(values[:, None], low[rows])[:, 0]] = (
                np.arange(len(rows)) - starts[rows]
            )
            index = _above(block, low).astype(np.intp)
            index += span * np.arange(len(block))[:, None]
            return table.ravel().take(index, mode="clip")
    ranks = [np.searchsorted(own, row) for own, row in zip(found.split(), block, strict=True)]
    return np.array(ranks).astype(dtype)
