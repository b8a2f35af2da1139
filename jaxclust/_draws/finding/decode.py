"""Turn the chosen columns of a table into chains of labels, refusing cells that are none."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws.finding.columns import Choice, as_index
from jaxclust._io.arrays import spelled_like
from jaxclust._io.codes import FRACTION, GAP, GAP_CODE, WHOLE, WORD, narrow
from jaxclust._io.item_names import repeats
from jaxclust._io.sheet import NoLabels, Reading, Sheet
from jaxclust._io.wording import advice
from jaxclust._runtime.checks import some, warn

_LIST = re.compile(r"[\[(]*+ *+\d++(?:[, ]++\d++){2,}+ *+[\])]*+")
"""Three numbers or more in one cell."""


@dataclass(frozen=True)
class Part:
    """One chain: (M, n) `labels`, its items' `names`, and the value that marks an absent item."""

    labels: np.ndarray
    names: list[str] | None
    missing: Any
    source: str = ""
    independent: bool = False  # whether the source itself says that these are separate runs
    has_spare_names: bool = False  # from a column that the source does not mark as its names


def decode(choice: Choice, reading: Reading) -> list[Part]:
    """The chains of `choice`, with the user's own labels."""
    sheet, columns = choice.sheet, choice.columns
    if sheet.codes is None:
        labels, missing = sheet.values[:, as_index(columns)], reading.missing
    else:
        labels, missing = _decoded(sheet, columns, reading)
    names = [sheet.columns[column] for column in columns] if sheet.columns else None
    if names and not any(names):
        names = None
    if names and "" in names:
        column = columns[names.index("")]
        if sheet.flipped:
            raise ValueError(f"{sheet.transposed().where(column)} has no name. Name its item.")
        raise ValueError(
            f"column {sheet.number(column)} has no name. Name it, or leave it out with "
            f"{advice('exclude', [sheet.number(column)])}."
        )
    if repeated := repeats(names or ()):
        raise ValueError(f"the item names repeat {some(repeated)}. Give each item its own name.")
    return [Part(labels[rows], names, missing) for rows in choice.chains]


def _decoded(sheet: Sheet, columns: np.ndarray, reading: Reading) -> tuple[np.ndarray, Any]:
    """The labels in `columns` of a coded sheet, and the value that marks an absent item."""
    cells, codes = sheet.values[:, as_index(columns)], sheet.codes
    assert codes is not None
    markers = {codes.code(spelled_like(reading.missing, text)) for text in (True, False)}
    for marker in markers - {GAP_CODE}:
        cells = narrow(np.where(cells == marker, np.int8(GAP_CODE), cells))
    has_gaps = reading.missing is not None or sheet.subsampled
    if (least := cells.min()) >= 0 or (least == GAP_CODE and has_gaps):
        return cells, GAP_CODE if has_gaps else None
    _check_cells(sheet, cells, columns, reading.text_labels, has_gaps)
    slabs = np.array_split(cells, min(len(cells), 1 + cells.size // 2**20))
    present = np.unique(np.concatenate([np.unique(slab) for slab in slabs]))
    table, gap = _as_labels([*map(codes.value, present)])
    labels = np.concatenate([table[np.searchsorted(present, slab)] for slab in slabs])
    return labels, gap if has_gaps else None


def _check_cells(
    sheet: Sheet, cells: np.ndarray, columns: np.ndarray, text_labels: bool, has_gaps: bool
) -> None:
    codes = sheet.codes
    assert codes is not None
    counts = codes.tally(cells).sum(axis=1)

    def first(kind: int) -> tuple[str, Any, str]:
        row = int(codes.tally(cells.T)[kind].nonzero()[0][0])
        column = int(codes.tally(cells[[row]])[kind].argmax())
        source = sheet.transposed().title(row) if sheet.flipped else sheet.title(columns[column])
        return sheet.where(row, columns[column]), int(cells[row, column]), source

    if counts[FRACTION]:
        where, code, title = first(FRACTION)
        value = codes.quote(code)
        if 2 * counts[FRACTION] > cells.size:
            raise NoLabels(f"{where} holds {value}, and most other cells hold fractions too")
        raise ValueError(
            f"{where} holds {value}, but a label is a whole number or text. Correct it, or leave "
            f"the column out with {advice('exclude', [title])}."
        )
    if counts[WORD] and not text_labels:
        where, code, _ = first(WORD)
        if _LIST.match(word := codes.value(code)):
            raise ValueError(
                f"{where} holds several numbers, {word!r:.60}. Give each draw a row, and each "
                "label a cell."
            )
        if counts[WHOLE]:
            raise ValueError(
                f"{where} holds {word!r:.60} among numbers. Correct it; or pass "
                f"{advice('missing', word[:60])} if it marks an absent item, or "
                f"{advice('text_labels', True)} if it is a label."
            )
    if counts[GAP] and not has_gaps:
        raise ValueError(
            f"{first(GAP)[0]} has no label (it is empty, NA or NaN). If the item is absent from "
            f"that draw, pass {advice('missing', np.nan)}."
        )


def _as_labels(values: list[Any]) -> tuple[np.ndarray, Any]:
    """`values` as an array of text or of integers, and the new value that None has become."""
    if words := [value for value in values if isinstance(value, str)]:
        _warn_of_lookalikes(words)
        return np.array(["" if value is None else str(value) for value in values]), ""
    gap = min(value for value in values if value is not None) - 1
    values = [gap if value is None else value for value in values]
    fits = all(abs(value) < 2**63 for value in values)
    return narrow(np.array(values)) if fits else np.array(values, object), gap


def _warn_of_lookalikes(words: list[str]) -> None:
    seen: dict[str, str] = {}
    for word in words:
        plain = unicodedata.normalize("NFKC", word).casefold().rstrip(". ")
        if len(plain) > 2 and seen.setdefault(plain, word) != word:
            warn(f"The labels {seen[plain]!r} and {word!r} look alike, but count as two clusters.")
            return
