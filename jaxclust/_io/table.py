"""`read_table`: measurements in delimited text, one row for each item."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._checks import some
from jaxclust._draws.columns import excluded
from jaxclust._draws.pool import naming
from jaxclust._draws.sheet import Reading, Sheet
from jaxclust._io.dialect import Cell
from jaxclust._io.numpy_files import read_npy
from jaxclust._io.source import Source, name_of, opened
from jaxclust._io.text import Rows, Text


@dataclass(frozen=True)
class Table:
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


def read_table(path: Any, *, exclude: Sequence[str] = (), **options: Any) -> Table:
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
        left = excluded(sheet, reading.exclude)
        if faults := [column for column in sorted(words) if not left[column]]:
            row, word = words[faults[0]]
            others = f" So do {some([*map(sheet.title, faults[1:])])}." * (len(faults) > 1)
            raise ValueError(
                f"{sheet.where(row, faults[0])} holds text, {word!r:.60}.{others} Correct it, or "
                f"leave the column out with `exclude` (--exclude {sheet.title(faults[0])})."
            )
        if repeated := [name for name, count in Counter(sheet.rows or ()).items() if count > 1]:
            raise ValueError(
                f"the row names repeat {some(repeated)}. Give each item its own name, or leave "
                f"the names out with `exclude` (--exclude {sheet.corner or 1})."
            )
    if left.any():
        reading.notes.append(f"left out {some([*map(sheet.title, np.flatnonzero(left))], 12)}")
    blank = np.isnan(sheet.values).all(axis=0)
    kept = [
        c for c in np.flatnonzero(~left) if not blank[c] or (sheet.columns and sheet.columns[c])
    ]
    values = np.ascontiguousarray(sheet.values[:, kept])
    if missing is not None and not isinstance(missing, str):
        values[values == missing] = np.nan
    rows = tuple(sheet.rows) if sheet.rows else None
    return Table(values, rows, tuple(map(sheet.title, kept)), tuple(reading.notes))


def _array(source: Source) -> Sheet:
    leaf = read_npy(source) if source.format == "npy" else None
    array = leaf.load() if hasattr(leaf, "load") else None  # type: ignore[union-attr]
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
            for column in np.flatnonzero(is_word[cells].any(axis=0)):
                row = int(is_word[cells[:, column]].argmax())
                words.setdefault(
                    column + 1, (len(rows.array) + row, batch.distinct[cells[row, column]])
                )
            cells = numbers[cells]
        rows.add(cells)
    header, named, lines = text.layout.header, text.layout.row_names, np.array(text.numbers)
    if not named:
        leads = text.lead_values()
        first, is_word = _numbers(leads, missing)
        rows.array[:, 0] = first
        if named is not None or not _are_ids(first, header[0] if header else ""):
            if is_word.any():
                words[0] = int(is_word.argmax()), leads[is_word.argmax()]
            return Sheet(rows.array, columns=header, lines=lines), words
        reading.notes.append("the first column names the rows")
    corner, *columns = header or [""]
    names = (
        None
        if corner in reading.exclude or ("1" in reading.exclude and "1" not in columns)
        else text.row_names()
    )
    sheet = Sheet(rows.array[:, 1:], None, columns or None, names, corner, lines, skipped=1)
    return sheet, {column - 1: word for column, word in words.items()}


def _are_ids(first: np.ndarray, heading: str) -> bool:
    """Whether a first column of numbers counts the rows, or is headed as their names."""
    if not (first == np.floor(first)).all() or len(np.unique(first)) < len(first):
        return False
    counts = len(first) > 5 and first[0] in (0, 1) and (np.diff(first) == 1).all()
    return bool(
        counts or re.fullmatch(r"(.*[_. ])?(id|name)|gene|cell|sample|index", heading, re.I)
    )
