"""`read_table`: measurements in delimited text, one row for each item."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._checks import naming, some
from jaxclust._draws.finding.headings import KEY
from jaxclust._draws.finding.sheet import Reading, Sheet
from jaxclust._draws.finding.tree import Array
from jaxclust._draws.item_names import repeats
from jaxclust._io.dialect import Cell
from jaxclust._io.numpy_files import read_npy
from jaxclust._io.source import Source, name_of, opened
from jaxclust._io.text import Rows, Text


@dataclass(frozen=True)
class DataTable:
    """Measurements of n items.

    Attributes:
        values: (n, d) float64, with NaN for a gap.
        row_names: n distinct names, or None.
        column_names: d names; a column without one has its number in the file, from 1.
        notes: What was skipped or left out, for the user.
    """

    values: np.ndarray
    row_names: tuple[str, ...] | None
    column_names: tuple[str, ...]
    notes: tuple[str, ...]


def read_table(path: Any, *, exclude: Sequence[str] = (), **options: Any) -> DataTable:
    """Read a numeric table from text or .npy. A column of text is refused unless in `exclude`.

    `options` are those of `read_draws` that say how to read text, such as `header`, `row_names`
    and `delimiter`; `missing` is one more value that marks a gap.

    >>> with open("genes.csv", "w") as file:
    ...     print("gene,t0,t1,kind", "a,0.5,,x", "b,2,3.5,y", sep="\\n", file=file)
    >>> table = read_table("genes.csv", exclude=["kind"])
    >>> table.row_names, table.column_names, table.values.tolist()
    (('a', 'b'), ('t0', 't1'), [[0.5, nan], [2.0, 3.5]])
    """
    missing = options.pop("missing", None)
    reading = Reading(exclude=exclude, missing=np.nan, **options)
    with naming(name_of(path)), opened(path, reading.memory_limit) as source:
        sheet, words = (
            _text(source, reading, missing) if source.format == "text" else (_array(source), {})
        )
        left = sheet.excluded(reading.exclude)
        if faults := [column for column in sorted(words) if not left[column]]:
            row, word = words[faults[0]]
            others = f" So do {some([*map(sheet.title, faults[1:])])}." * (len(faults) > 1)
            raise ValueError(
                f"{sheet.where(row, faults[0])} holds text, {word!r:.60}.{others} Correct it, or "
                f"leave the column out with `exclude` (--exclude {sheet.title(faults[0])})."
            )
        if repeated := repeats(sheet.rows or ()):
            raise ValueError(
                f"the row names repeat {some(repeated)}. Give each item its own name, or leave "
                f"the names out with `exclude` (--exclude {sheet.corner or 1})."
            )
        if "" in (sheet.rows or ()):
            raise ValueError(
                f"{sheet.where((sheet.rows or []).index(''))} has no name. Name it, or leave the "
                f"names out with `exclude` (--exclude {sheet.corner or 1})."
            )
    if left.any():
        reading.notes.append(f"left out {sheet.listed(np.flatnonzero(left))}")
    blank = np.isnan(sheet.values).all(axis=0)
    named = np.array(sheet.columns or "") != ""
    kept = np.flatnonzero(~left & (named | ~blank)).tolist()
    values = np.ascontiguousarray(sheet.values[:, kept])
    if missing is not None and not isinstance(missing, str):
        values[values == missing] = np.nan
    rows = tuple(sheet.rows) if sheet.rows else None
    return DataTable(values, rows, tuple(map(sheet.title, kept)), tuple(reading.notes))


def _array(source: Source) -> Sheet:
    leaf = read_npy(source) if source.format == "npy" else None
    array = leaf.load() if isinstance(leaf, Array) else None
    if array is None or array.ndim not in (1, 2) or array.dtype.kind not in "biuf":
        raise ValueError("must be delimited text, or .npy with (n, d) numbers. Save it as CSV.")
    source.reserve(16 * array.size, "the table")
    return Sheet(array.astype(float).reshape(len(array), -1))


def _numbers(cells: Sequence[Cell], missing: Any) -> tuple[np.ndarray, np.ndarray]:
    """`cells` as floats, and which of them are words."""
    numbers = np.array([np.nan if isinstance(c, str | None) else c for c in cells], float)
    return numbers, np.array([isinstance(c, str) and c != missing for c in cells], bool)


def _text(
    source: Source, reading: Reading, missing: Any
) -> tuple[Sheet, dict[int, tuple[int, Cell]]]:
    """The numbers, and for each column with text, the row and value of its first word."""
    text = Text(source, reading, measured=True)
    rows = Rows(text.layout.width, np.float64, reading.memory_limit)
    words: dict[int, tuple[int, Cell]] = {}
    for batch in text.batches():
        cells = batch.cells
        if batch.distinct is not None:
            numbers, is_word = _numbers(batch.distinct, missing)
            for column in np.flatnonzero(is_word[cells].any(axis=0)).tolist():
                row = int(is_word[cells[:, column]].argmax())
                words.setdefault(
                    column + 1, (len(rows.array) + row, batch.distinct[cells[row, column]])
                )
            cells = numbers[cells]
        rows.add(np.ma.filled(cells.astype(float), np.nan))
    named = text.layout.row_names
    if not named:
        leads = text.lead_values()
        rows.array[:, 0], is_word = _numbers(leads, missing)
        if is_word.any():
            words[0] = int(is_word.argmax()), leads[is_word.argmax()]
        if named is not None or not _are_ids(rows.array[:, 0], (text.layout.header or [""])[0]):
            return text.sheet(rows.array, None), words
        reading.notes.append("the first column names the rows")
    sheet = text.sheet(rows.array, None, named=True)
    if {sheet.corner, "1"} & (set(reading.exclude) - set(sheet.columns or ())):
        sheet = replace(sheet, rows=None)
    return sheet, {column - 1: word for column, word in words.items()}


def _are_ids(first: np.ndarray, heading: str) -> bool:
    """Whether a first column of numbers counts the rows, or is headed as their names."""
    if not (first == np.floor(first)).all() or len(np.unique(first)) < len(first):
        return False
    counts = len(first) > 5 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    named = KEY.fullmatch(heading) or re.fullmatch(r".*[_. ](id|name)|sample|index", heading, re.I)
    return bool(counts or named)
