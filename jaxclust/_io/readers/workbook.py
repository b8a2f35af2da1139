"""Excel's .xlsx. Each sheet is read as the text that it would be saved as."""

import csv
import io
import warnings
import zipfile
from dataclasses import replace
from typing import Any

from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.text import read_text
from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError, Option, Place


def _members(source: Source) -> list[zipfile.ZipInfo]:
    with parsing("a zip archive"):
        return zipfile.ZipFile(source.stream).infolist()


def is_workbook(source: Source) -> bool:
    """Whether a zip archive is one."""
    return any(member.filename == "xl/workbook.xml" for member in _members(source))


def read_workbook(source: Source, reading: Reading) -> dict[str, Sheet] | Sheet:
    """The sheet that `variable` names, or the only one that holds a table."""
    openpyxl = extra("openpyxl", "excel", "Excel workbooks")
    size = sum(member.file_size for member in _members(source))
    source.check_expansion(source.stream.seek(0, io.SEEK_END), size)
    source.reserve(2 * size, "the workbook")
    with parsing("an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(source.stream, read_only=True, data_only=True)
        source.cleanup.callback(book.close)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        filled = [s for s in book.worksheets if any(c is not None for row in s.values for c in row)]
        wanted = (reading.variable or "").partition("/")[0]
        chosen = [sheet for sheet in filled if sheet.title == wanted]
        chosen = chosen or [*filter(_holds_table, filled)] or filled
        cells = [*chosen[0].rows] if len(chosen) == 1 else []
    if not chosen:
        raise InputError("empty", "is a workbook with no cell filled.")
    if len(chosen) > 1:
        raise InputError(
            "several_variables",
            f"has the sheets {some([sheet.title for sheet in filled], 10)}. Choose one, as with ",
            Option("variable", chosen[0].title),
            ".",
        )
    if len(filled) > 1 and chosen[0].title != wanted:
        reading.notes.append(f"the sheet {chosen[0].title!r}, since the others hold only remarks")
    _refuse_uncomputed(cells, chosen[0].title, source)
    rows = [[cell.value for cell in row] for row in cells]
    text, width = io.StringIO(), max(map(len, rows))
    csv.writer(text, delimiter="\t").writerows(row + [None] * (width - len(row)) for row in rows)
    saved = replace(source, stream=io.BufferedReader(io.BytesIO(text.getvalue().encode())))
    options = replace(reading, delimiter="\t", decimal=reading.decimal or ".", encoding="utf-8")
    sheet = read_text(saved, options)
    return {chosen[0].title: sheet} if chosen[0].title == wanted else sheet


def _holds_table(sheet: Any) -> bool:
    """Whether it has two columns or a number, as a page of remarks has not."""
    rows = ([cell for cell in row if cell is not None] for row in sheet.values)
    return any(len(row) > 1 or (row and not isinstance(row[0], str)) for row in rows)


def _refuse_uncomputed(cells: list[Any], title: str, source: Source) -> None:
    """A program that writes a formula stores no value for it, and that would pass for a gap."""
    blank = {
        c.coordinate
        for row in cells
        for c in row
        if c.value is None and c.data_type == "n" and hasattr(c, "row")
    }
    if not blank:
        return
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        book = load_workbook(source.stream, read_only=True)
    source.cleanup.callback(book.close)
    book[title].reset_dimensions()
    for cell in (cell for row in book[title].rows for cell in row):
        if cell.data_type == "f" and cell.coordinate in blank:
            raise InputError(
                "formula_without_value",
                f"cell {cell.coordinate} holds a formula with no stored value. Open the workbook "
                "in a spreadsheet program and save it, which computes the formulas.",
                place=Place(line=cell.row, column=cell.column_letter),
            )
