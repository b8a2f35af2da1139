"""Turn a sheet into measurements, step by step: name, choose, turn, type and check."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._data.reading import doubts
from jaxclust._data.reading.cells import TableCells, categories, decimal_mark, read_amounts
from jaxclust._data.reading.gap_codes import refuse_gap_codes
from jaxclust._data.reading.names import (
    annotations,
    totals,
    unassigned,
    with_item_names,
    without_units,
)
from jaxclust._io.dialect import Dialect, amount
from jaxclust._io.doubts import warn_of_totals
from jaxclust._io.item_names import note_repeats
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputError, Option

_REMARKS = re.compile(r"remarks?|comments?|notes", re.IGNORECASE)


def measurements(sheet: Sheet, reading: Reading) -> dict[str, Any]:
    """The fields of the `DataTable` that `sheet` holds."""
    cells = with_item_names(without_units(TableCells.of(sheet), reading), reading)
    is_unnamed = cells.sheet.excludes_key(reading.exclude)
    is_headed, turned = bool(cells.sheet.columns), reading.items_in_rows is False
    if not turned and "" in (cells.sheet.rows or ()):
        cells.sheet.item_names(replace(reading, notes=[]))  # while a refusal can number its column
    cells = _turned(cells, reading) if turned else _chosen(cells, reading)

    missing = listed_missing(reading.missing)
    _read_numbers(cells, missing, reading)
    cells = _without_remarks(cells, reading)
    levels = _read_categories(cells, missing, reading)
    sheet, titles = cells.sheet, cells.sheet.titles(slice(None))
    coded = [title for title in titles if title in sheet.categories and title not in levels]
    measured = np.array([title not in levels and title not in coded for title in titles])
    if all(code == code for code in missing):
        refuse_gap_codes(sheet, measured, missing)
    if not reading.as_is:
        _warn(sheet, measured, is_headed, reading)
    note_repeats(titles, reading.notes)
    names = None if is_unnamed and not turned else sheet.item_names(replace(reading, exclude=()))
    return {
        "values": np.ascontiguousarray(sheet.values),
        "item_names": tuple(names) if names else None,
        "column_names": tuple(titles),
        "notes": tuple(reading.notes),
        "levels": levels,
        "coded": tuple(coded),
    }


def _chosen(cells: TableCells, reading: Reading) -> TableCells:
    """The rows and columns that the options leave, less those that measure nothing."""
    sheet = cells.sheet
    wanted = sheet.chosen(reading.columns) & ~sheet.excluded(reading.exclude)
    return _kept(cells, np.ones(len(sheet.values), bool), wanted, reading)


def _turned(cells: TableCells, reading: Reading) -> TableCells:
    """The same where the items are in columns."""
    sheet = cells.sheet
    rows, columns = chosen_on_both_axes(sheet, reading)
    if not sheet.rows and not rows.all():  # so that they keep their numbers
        cells = replace(cells, sheet=replace(sheet, rows=sheet.transposed().titles(slice(None))))
    return _kept(cells, rows, columns, reading).transposed()


def chosen_on_both_axes(sheet: Sheet, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the rows and the columns that the options leave, where they may name either."""
    flipped = sheet.transposed()
    columns, rows = _by_axis(sheet, reading.columns, numbers_are_rows=True)
    no_columns, no_rows = _by_axis(sheet, reading.exclude, numbers_are_rows=False)
    wanted = sheet.chosen(columns) & ~sheet.excluded(no_columns)
    return flipped.chosen(rows) & ~flipped.excluded(no_rows), wanted


def _by_axis(
    sheet: Sheet, names: Sequence[str], numbers_are_rows: bool
) -> tuple[list[str], list[str]]:
    """Those of `names` that mean columns, and those that mean rows. A pattern prefers columns."""
    exact, rows = set(sheet.rows or ()), sheet.transposed().matching(names)
    columns = sheet.matching([name for name in rows if name not in exact])
    numbers = {name for name in rows if name.isdigit() and numbers_are_rows}
    numbers -= set(sheet.columns or ())
    of_rows = {n for n, hits in rows.items() if hits and (columns.get(n) is None or n in numbers)}
    return [name for name in columns if name not in of_rows], [*of_rows]


def _kept(cells: TableCells, rows: np.ndarray, columns: np.ndarray, reading: Reading) -> TableCells:
    sheet = cells.sheet
    if sheet.columns:  # a spacer has no heading and no cells
        for column in (c for c, name in enumerate(sheet.columns) if not name):
            columns[column] &= column in cells.words or not np.isnan(sheet.values[:, column]).all()
    if not reading.as_is:
        named = np.isin(sheet.titles(slice(None)), reading.columns)
        other = annotations(cells, reading)
        if reading.items_in_rows is False or not reading.columns or sheet.annotations:
            columns &= named | ~other
        values = sheet.values[:, ~other] if other.any() else sheet.values
        rows &= ~unassigned(sheet.rows, len(rows)) & ~totals(sheet.rows, values)
        columns &= named | ~unassigned(sheet.columns, len(columns))
        if reading.items_in_rows is False:
            columns[~other] &= named[~other] | ~totals(sheet.titles(~other), values.T)
    _note_columns(sheet, columns, reading)
    if not rows.all():
        reading.notes.append(f"left out {sheet.transposed().listed(~rows, noun='row')}")
    return cells.part(rows, columns)


def _note_columns(sheet: Sheet, kept: np.ndarray, reading: Reading) -> None:
    if not kept.any():
        fault = f"has no column of measurements left, of {sheet.listed(~kept)}."
        raise InputError("nothing_left", fault)
    if not kept.all():
        reading.notes.append(f"left out {sheet.listed(~kept)}")


def listed_missing(missing: Any) -> list[Any]:
    """The values of `missing`. -1 and "-1" mark the same thing."""
    given = [] if missing is None else list(missing) if np.ndim(missing) else [missing]
    cells = (Dialect(",", ".").cell(x) if isinstance(x, str) else x for x in given)
    return [np.nan if cell is None else cell for cell in cells]


def _read_numbers(cells: TableCells, missing: list[Any], reading: Reading) -> None:
    """Fill in the numbers that are written as text, and mark the gaps."""
    sheet = cells.sheet
    words = [word for word in np.array(reading.missing, object).flat if isinstance(word, str)]
    mark = decimal_mark(cells) or sheet.decimal
    if mark == "," and sheet.decimal == "." and not reading.decimal:
        doubts.warn_of_two_marks(sheet)
    units = {sheet.title(c): read_amounts(cells, c, reading, words, mark) for c in [*cells.words]}
    if marked := [f"{title} in {unit}" for title, unit in units.items() if unit]:
        reading.notes.append(f"read {', '.join(marked[:5])}{' and more' * (len(marked) > 5)}")
    for code in (code for code in missing if not isinstance(code, str)):
        if count := int((gaps := sheet.values == code).sum()):
            sheet.values[gaps] = np.nan
            reading.notes.append(f"{code} marks {counted(count, 'gap')}")


def _without_remarks(cells: TableCells, reading: Reading) -> TableCells:
    """Leave out text that is headed as remarks, or in which hardly a word recurs."""
    kept = np.ones(cells.width, bool)
    if reading.categories and not reading.columns and not reading.as_is:
        for column in filter(cells.is_categorical, cells.words):
            count, distinct = cells.n_words(column), len({*cells.words[column]} - {""})
            is_varied = distinct >= 0.9 * count > 5 or distinct > max(count / 2, 50)
            kept[column] = not (is_varied or _REMARKS.fullmatch(cells.sheet.title(column)))
    _note_columns(cells.sheet, kept, reading)
    return cells.part(np.ones(len(cells.sheet.values), bool), kept)


def _read_categories(
    cells: TableCells, missing: list[Any], reading: Reading
) -> dict[str, tuple[str, ...]]:
    """Write the codes of each column of text into the values, and return its levels."""
    sheet, levels = cells.sheet, {}
    if faults := [c for c in cells.words if not (reading.categories and cells.is_categorical(c))]:
        raise _holds_text(cells, faults, missing)
    for column in cells.words:
        title = sheet.title(column)
        if sheet.columns and sheet.columns.count(title) > 1:  # `levels` goes by name
            sheet.columns[column] = title = f"{title} ({column + 1})"
        sheet.values[:, column], levels[title], merged = categories(cells.written(column))
        if merged:
            reading.notes.append(f"in {title}, joined {some(merged, 3)} to their usual spellings")
    return levels


def _holds_text(cells: TableCells, columns: list[int], missing: list[Any]) -> InputError:
    sheet, first = cells.sheet, columns[0]
    row, titles = int(np.flatnonzero(cells.words[first])[0]), [*map(sheet.title, columns)]
    word, has_numbers = cells.words[first][row][:60], not cells.is_categorical(first)
    kind = "another unit or form of number" if has_numbers and amount(word) else "text"
    parts: list[str | Option] = [f"{sheet.where(row, first)} holds {kind}, {word!r}."]
    parts += [f" So does a cell of {some(titles[1:])}."] * (len(titles) > 1)
    if len(columns) == cells.width:  # then none would be left
        parts += [" Correct it, or delete its row if that is a second header."]
    else:
        parts += [" Correct it. Or leave it out with ", Option("exclude", titles), "."]
    if has_numbers and kind == "text":
        gap = Option("missing", [*missing, word] if missing else word)
        parts += [" If it marks a gap, pass ", gap, "."]
    return InputError("text", *parts, place=sheet.place(row, first))


def _warn(sheet: Sheet, measured: np.ndarray, is_headed: bool, reading: Reading) -> None:
    source = sheet.transposed() if sheet.flipped else sheet
    warn_of_totals(source)
    if sheet.lines is not None and not sheet.flipped:
        if is_headed:
            doubts.warn_of_second_header(sheet)
        doubts.warn_of_footer(sheet)
    if not reading.columns and not sheet.flipped:
        values = sheet.values if measured.all() else sheet.values[:, measured]
        doubts.warn_of_non_measurements(values, sheet.titles(measured))
