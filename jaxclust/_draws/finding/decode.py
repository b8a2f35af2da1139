"""Turn the chosen columns of a table into chains of labels, refusing cells that are none."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._draws.finding.columns import Choice, as_index
from jaxclust._io.arrays import spelled_like
from jaxclust._io.codes import FRACTION, GAP, GAP_CODE, WHOLE, WORD, narrow
from jaxclust._io.item_names import are_names, note_repeats, repeats
from jaxclust._io.sheet import Reading, Sheet, no_labels
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place

_LIST = re.compile(r"[\[(]*+ *+\d++(?:[, ]++\d++){2,}+ *+[\])]*+")
"""Three numbers or more in one cell."""


@dataclass(frozen=True)
class ReadChain:
    """One chain: (M, n) `labels`, its items' `names`, and the value that marks an absent item."""

    labels: np.ndarray
    names: list[str] | None
    missing: Any
    source: str = ""
    independent: bool = False  # whether the source itself says that these are separate runs
    has_spare_names: bool = False  # from a column that the source does not mark as its names


def decode(choice: Choice, reading: Reading) -> list[ReadChain]:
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
            raise InputError(
                "no_name",
                f"{sheet.transposed().where(column)} has no name. Name its item.",
                place=sheet.transposed().place(column),
            )
        raise InputError(
            "no_name",
            f"column {sheet.number(column)} has no name. Name it. Or leave it out with ",
            Option("exclude", [sheet.number(column)]),
            ".",
            place=Place(column=sheet.number(column)),
        )
    if names and not are_names(names):
        raise InputError(
            "repeated_names",
            f"the item names repeat {some(repeats(names))}. Give each its own name.",
        )
    note_repeats(names or (), reading.notes)
    return [ReadChain(labels[rows], names, missing) for rows in choice.chains]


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

    def first(kind: int) -> tuple[str, Place, int, str]:
        row = int(codes.tally(cells.T)[kind].nonzero()[0][0])
        column = int(codes.tally(cells[[row]])[kind].argmax())
        source = sheet.transposed().title(row) if sheet.flipped else sheet.title(columns[column])
        cell = row, int(columns[column])
        return sheet.where(*cell), sheet.place(*cell), int(cells[row, column]), source

    if counts[FRACTION]:
        where, place, code, title = first(FRACTION)
        value = codes.quote(code)
        if 2 * counts[FRACTION] > cells.size:
            raise no_labels(f"{where} holds {value}, and most other cells hold fractions too")
        raise InputError(
            "fraction",
            f"{where} holds {value}, but a label is a whole number or text. Correct it. Or leave "
            "the column out with ",
            Option("exclude", [title]),
            ".",
            place=place,
        )
    if counts[WORD] and not text_labels:
        where, place, code, _ = first(WORD)
        if _LIST.match(word := codes.value(code)):
            raise InputError(
                "list_in_cell",
                f"{where} holds several numbers, {word!r:.60}. Give each draw a row, and each "
                "label a cell.",
                place=place,
            )
        if counts[WHOLE]:
            raise InputError(
                "text",
                f"{where} holds {word!r:.60} among numbers. Correct it, if it is a slip. Pass ",
                Option("missing", word[:60]),
                " if it marks an absent item. Pass ",
                Option("text_labels", True),
                " if it is a label.",
                place=place,
            )
    if counts[GAP] and not has_gaps:
        where, place, _, _ = first(GAP)
        raise InputError(
            "gap",
            f"{where} has no label (it is empty, NA or NaN). Give it one. If the item is absent "
            "from that draw, pass ",
            Option("missing", np.nan),
            ".",
            place=place,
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
            warn(
                InputWarning(
                    "lookalikes",
                    f"The labels {seen[plain]!r} and {word!r} look alike, but count as two "
                    "clusters.",
                )
            )
            return
