"""Hold the cells of a mixed table as small integers, until it is known which are labels."""

from decimal import Decimal
from typing import Any

import numpy as np

from jaxclust._io.arrays import is_gap_value
from jaxclust._io.item_names import canonical
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.errors import InputError

WHOLE, GAP, FRACTION, WORD = range(4)
"""The kinds of cell."""

GAP_CODE = -1
_FRACTION_CODE = -2
_FRACTIONS_KEPT = 64
"""Fractions are never labels, so only a few are remembered, to be quoted in errors."""

BLOCK = 2**18


def narrow(codes: np.ndarray) -> np.ndarray:
    """Signed integers in the narrowest type that holds them."""
    reach = min(int(codes.min(initial=0)), -1 - int(codes.max(initial=0)))
    return codes.astype(np.min_scalar_type(reach), copy=False)


class Codes:
    """A whole number from 0 is its own code; any other cell is `entries[-1 - code]`."""

    def __init__(self) -> None:
        self.entries: list[Any] = [None, 0.5]
        self._kinds = [GAP, FRACTION]
        self._known: dict[Any, int] = {}
        self._fractions = 0

    def code(self, value: Any) -> int:
        """The code of one Python value."""
        if type(value) is float and value % 1 > 0 and self._fractions >= _FRACTIONS_KEPT:
            return _FRACTION_CODE
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, np.ndarray | list):
            raise InputError(
                "list_in_cell", f"a cell holds a list, {value!r:.60}. Give each label its own cell."
            )
        if isinstance(value, Decimal):
            value = int(value) if value == value.to_integral() else float(value)
        if isinstance(value, bytes):
            value = value.decode(errors="replace")
        if is_gap_value(value):
            return GAP_CODE
        if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
            value, kind = int(value), WHOLE
            if 0 <= value < 2**63:
                return value
        elif isinstance(value, float):
            kind = FRACTION
            if self._fractions >= _FRACTIONS_KEPT:
                return _FRACTION_CODE
            self._fractions += 1
        else:
            value, kind = canonical(str(value)), WORD
        if value not in self._known:
            self.entries.append(value)
            self._kinds.append(kind)
            self._known[value] = -len(self.entries)
        return self._known[value]

    def encode(self, array: np.ndarray) -> np.ndarray:
        """The codes of a 2-D array of any type, whose masked entries are gaps."""
        if array.flags.f_contiguous and not array.flags.c_contiguous:
            return self.encode(array.T).T
        parts = [self._block(array[s]) for s in spans(len(array), BLOCK // max(array.shape[1], 1))]
        return np.concatenate(parts) if parts else np.zeros(array.shape, np.int8)

    def _block(self, block: np.ndarray) -> np.ndarray:
        if isinstance(block, np.ma.MaskedArray):
            filled = block.filled(0) if block.dtype.kind in "iuf" else block.data
            return np.where(np.ma.getmaskarray(block), np.int8(GAP_CODE), self._block(filled))
        if block.dtype.kind not in "biuf":
            with np.errstate(invalid="ignore"):  # a NaN among the objects is a gap
                return narrow(np.frompyfunc(self.code, 1, 1)(block).astype(np.int64))
        if block.dtype.kind == "i" and block.min(initial=0) >= 0:
            return narrow(block)
        with np.errstate(invalid="ignore"):
            codes = block.astype(np.int64)
        odd = (codes < 0) | (codes != block)
        if odd.any():
            cells = block[odd]
            found = np.where(cells != cells, GAP_CODE, _FRACTION_CODE)
            named = np.isfinite(cells) & (cells == np.floor(cells))
            named[np.flatnonzero(~named & (cells == cells))[:_FRACTIONS_KEPT]] = True
            values, which = np.unique(cells[named], return_inverse=True)
            found[named] = np.array([self.code(value) for value in values], np.int64)[which]
            codes[odd] = found
        return narrow(codes)

    def tally(self, codes: np.ndarray) -> np.ndarray:
        """(4, columns): how many cells of each kind are in each column."""
        counts = np.zeros((4, codes.shape[1]), np.int64)
        table = np.array([WHOLE, *self._kinds], np.int8)
        for span in spans(len(codes), 4 * BLOCK // max(codes.shape[1], 1)):
            block = codes[span]
            if len(odd := np.flatnonzero(block.min(axis=0) < 0)):
                kinds = table[-np.minimum(block[:, odd], 0).astype(np.intp)]
                for kind in (GAP, FRACTION, WORD):
                    counts[kind, odd] += (kinds == kind).sum(axis=0)
        counts[WHOLE] = len(codes) - counts.sum(axis=0)
        return counts

    def value(self, code: int) -> Any:
        """The cell that `code` stands for."""
        return int(code) if code >= 0 else self.entries[-1 - int(code)]

    def quote(self, code: int) -> str:
        """The cell, for a message."""
        return "a fraction" if code == _FRACTION_CODE else f"{self.value(code)!r:.60}"
