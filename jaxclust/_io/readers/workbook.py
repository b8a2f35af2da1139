"""Excel's .xlsx. Each sheet is read as the text that it would be saved as."""

import csv
import io
import warnings
import zipfile
from dataclasses import replace

from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.text import read_text
from jaxclust._io.wording import advice
from jaxclust._runtime.checks import some


def _members(source: Source) -> list[zipfile.ZipInfo]:
    with parsing("a zip archive"):
        return zipfile.ZipFile(source.stream).infolist()


def is_workbook(source: Source) -> bool:
    """Whether a zip archive is one."""
    return any(member.filename == "xl/workbook.xml" for member in _members(source))


def read_workbook(source: Source, reading: Reading) -> dict[str, Sheet] | Sheet:
    """The sheet that `variable` names, or the only one that is filled."""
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
        chosen = [sheet for sheet in filled if sheet.title == wanted] or filled
        rows = [list(row) for row in chosen[0].values] if len(chosen) == 1 else []
    if not chosen:
        raise ValueError("is a workbook with no cell filled.")
    if len(chosen) > 1:
        raise ValueError(
            f"has the sheets {some([sheet.title for sheet in filled], 10)}. Choose one, as with "
            f"{advice('variable', filled[0].title)}."
        )
    text, width = io.StringIO(), max(map(len, rows))
    csv.writer(text, delimiter="\t").writerows(row + [None] * (width - len(row)) for row in rows)
    saved = replace(source, stream=io.BufferedReader(io.BytesIO(text.getvalue().encode())))
    options = replace(reading, delimiter="\t", decimal=reading.decimal or ".", encoding="utf-8")
    sheet = read_text(saved, options)
    return {chosen[0].title: sheet} if chosen[0].title == wanted else sheet
