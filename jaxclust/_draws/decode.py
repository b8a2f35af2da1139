"""Turn the chosen columns of a table into chains of labels, refusing cells that are none."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._checks import some
from jaxclust._draws.codes import FRACTION, GAP, GAP_CODE, WHOLE, WORD, narrow
from jaxclust._draws.columns import Choice, as_index
from jaxclust._draws.sheet import NoLabels, Reading, Sheet


@dataclass(frozen=True)
class Part:
    """One chain: (M, n) `labels`, its items' `names`, and the value that marks an absent item."""

    labels: np.ndarray
    names: list[str] | None
    missing: Any
    source: str = ""


def decode(choice: Choice, reading: Reading) -> list[Part]:
    """The chains of `choice`, with the user's own labels."""
    sheet, columns = choice.sheet, choice.columns
    labels, missing = sheet.values[:, as_index(columns)], reading.missing
    if sheet.codes is not None:
        labels, missing = _decoded(sheet, labels, columns, reading)
    names = [sheet.columns[column] for column in columns] if sheet.columns else None
    if names and not any(names):
        names = None
    if names and "" in names:
        raise ValueError(
            f"column {sheet.title(columns[names.index('')])} has no name. Name it, or leave it out "
            "with `exclude` (--exclude)."
        )
    if names and len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise ValueError(f"the item names repeat {some(repeated)}. Give each item its own name.")
    return [Part(labels[rows], names, missing) for rows in choice.chains]


def _decoded(
    sheet: Sheet, cells: np.ndarray, columns: np.ndarray, reading: Reading
) -> tuple[np.ndarray, Any]:
    codes, missing = sheet.codes, reading.missing
    assert codes is not None
    if (marker := codes.code(missing)) != GAP_CODE and (marked := cells == marker).any():
        cells = narrow(np.where(marked, np.int8(GAP_CODE), cells))
    if cells.min() >= 0:
        return cells, None if missing is None else GAP_CODE
    counts = codes.tally(cells).sum(axis=1)

    def first(kind: int) -> tuple[str, str]:
        row = int(codes.tally(cells.T)[kind].nonzero()[0][0])
        column = int(codes.tally(cells[[row]])[kind].argmax())
        return sheet.where(row, columns[column]), codes.quote(cells[row, column])

    if counts[FRACTION]:
        where, value = first(FRACTION)
        if 2 * counts[FRACTION] > cells.size:
            raise NoLabels(f"{where} holds {value}, and most other cells hold fractions too")
        raise ValueError(
            f"{where} holds {value}, but a label is a whole number or text. Correct it, or leave "
            "the column out with `exclude` (--exclude)."
        )
    if counts[WORD] and counts[WHOLE] and not reading.text_labels:
        where, value = first(WORD)
        raise ValueError(
            f"{where} holds {value} among numbers. Correct it; or pass `missing={value}` "
            "(--missing) if it marks an absent item, or `text_labels=True` (--text-labels) if it "
            "is a label."
        )
    if counts[GAP] and missing is None and not sheet.subsampled:
        raise ValueError(
            f"{first(GAP)[0]} has no label (it is empty, NA or NaN). If the item is absent from "
            "that draw, pass `missing=float('nan')` (--missing NA)."
        )
    allowed = missing is not None or sheet.subsampled
    if cells.min() == GAP_CODE:
        return cells, GAP_CODE
    present = np.unique(np.concatenate([np.unique(draw) for draw in _slabs(cells)]))
    values = [codes.value(code) for code in present]
    gap: Any = "" if counts[WORD] else min(v for v in values if v is not None) - 1
    values = [gap if v is None else str(v) if counts[WORD] else v for v in values]
    fits = counts[WORD] or all(abs(value) < 2**63 for value in values)
    table = np.array(values, None if fits else object)
    table = narrow(table) if table.dtype.kind == "i" else table
    labels = np.concatenate([table[np.searchsorted(present, slab)] for slab in _slabs(cells)])
    return labels, gap if allowed else None


def _slabs(cells: np.ndarray) -> list[np.ndarray]:
    return np.array_split(cells, min(len(cells), 1 + cells.size // 2**20))
