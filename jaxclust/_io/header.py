"""Which of the first rows of a text file are its title and its header.

The rules that go by values alone are in `margins`.
"""

import re
from typing import NamedTuple

from jaxclust._io import headings, margins
from jaxclust._io.dialect import SPACES, Cell, amount, is_numeric
from jaxclust._io.grid import PROSE, TextGrid, TextRow
from jaxclust._io.lines import Line
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place


class Header(NamedTuple):
    """Its `names`, the first rows below it, and the text that would `repeat` it further down."""

    names: list[str] | None
    body: list[TextRow]
    repeat: str | None


def find_header(grid: TextGrid, rows: list[TextRow], heading: str) -> Header:
    """The header among the first `rows`. If it is wider than they are, it widens `grid`."""
    above, headed = 0, grid.reading.header
    if grid.length:
        above, headed = _above_list(rows, grid.length)
    elif heading:
        found = (i for i, row in enumerate(rows[:10]) if heading in map(str.lower, row.cells))
        above, headed = next(found, 0), True
        grid.size, grid.width = rows[above].size, rows[above].extent
    elif grid.format:
        headed = headed is not False
    else:
        while rows[above + 1 :] and _is_title(grid, *rows[above:]):
            above += 1
    grid.note_each("title", rows[:above])
    top, body = rows[above], rows[above + 1 :]
    extents = [row.extent for row in body if row.size == grid.size and not heading]
    grid.width = width = max(grid.width, min(top.extent, grid.size), *extents)
    short = _lacks_corner(grid, top, body)
    headed = _is_header(grid, top, body, short) if headed is None else headed
    repeat = top.line.text if headed and any(map(str.isalpha, top.line.text)) else None
    if not headed:
        names = None if above or grid.reading.header is False else _commented(grid, top)
        return Header(names, rows[above:], None)
    names = [""] * short + grid.names(top.line)[: max(width - short, top.extent)]
    if len(names) != width and not grid.length:
        raise InputError(
            "header_width",
            f"the header on line {top.line.number} has {len(names):,} names, but the "
            f"rows below it have {width:,} cells. Give each column one name.",
            place=Place(line=top.line.number),
        )
    return Header(names, body, repeat)


def _lacks_corner(grid: TextGrid, top: TextRow, body: list[TextRow]) -> bool:
    """Whether `top` has no heading for the row names, as from R's write.table."""
    return top.size < grid.size and top.extent == grid.width - 1 and are_keyed(body)


def _is_title(grid: TextGrid, row: TextRow, *below: TextRow) -> bool:
    if not row.wordy or (row.extent > grid.width and row.size == grid.size):
        return False  # the latter is a header, over columns that are empty so far
    following, *rest = grid.values(list(below))
    words, cells = len(margins.words_above_numbers(following, rest)), row.cells[: row.extent]
    if margins.are_headings(following, rest) and not margins.are_headings(cells, rest):
        return True
    spaced, set_off = grid.dialect.delimiter == SPACES, grid.is_set_off(row, below[0])
    if row.extent == grid.width:
        return words > (0 if row.line.mark or set_off else grid.width / (2 if spaced else 1))
    if words or (row.extent == 1 and row.size > 1):
        return True
    terse = not any(" " in cell or "=" in cell for cell in cells)
    if _lacks_corner(grid, row, list(below)):
        if terse and not spaced:
            return False
        numbered = headings.is_count([other.cells[0] for other in below])
        doubt = 0 in grid.numeric and not (terse or numbered or set_off or '"' in row.line.text)
        if doubt and len(cells) == 1 and grid.reading.row_names is None:
            warn(
                InputWarning(
                    "title",
                    f"Line {row.line.number} was read as the header, and the first column as "
                    "row names. If that line is a title, pass ",
                    Option("row_names", False),
                    ".",
                    place=Place(line=row.line.number),
                )
            )
        return set_off or (doubt and grid.reading.row_names is False)
    # A row of the wrong length may still be meant as the header.
    long = len(cells) > (max(2, grid.width // 2) if terse and not spaced else 12)
    numbered = headings.mostly(cells, lambda family: len(family.columns) > 1)
    return not (long or numbered or (row.size == grid.size and margins.are_headings(cells, rest)))


def _is_header(grid: TextGrid, top: TextRow, body: list[TextRow], short: bool) -> bool:
    distinct = len(set(top.cells)) == len(top.cells)
    if not body:
        return top.wordy and distinct and (top.size > 1 or margins.are_headings(top.cells, []))
    if short and (top.wordy or (distinct and len(body) > 2)):
        return True
    if top.size != body[0].size and top.extent > grid.width and not top.wordy:
        return False  # a draw with a slip in it, which is named later
    quoted = top.line.text.endswith('"') and not body[0].line.text.rstrip().endswith('"')
    cornered = not top.cells[0] and top.size > 1 and are_keyed(body)
    first, *rest = grid.values([top, *body])
    if grid.reading.measured:  # 5 kg is a value above 7 kg, and a heading above 7
        columns = zip(first, *rest[:5], strict=False)
        if above := [cell for cell, *below in columns if cell and all(map(_has_unit, below))]:
            return not any(map(_has_unit, above))
    number, shown = top.line.number, some(top.cells, 4)
    return margins.is_header(
        first[: top.extent], rest, grid.reading, number, shown, quoted, cornered
    )


def _commented(grid: TextGrid, top: TextRow) -> list[str] | None:
    """The names in a comment just above the rows, as numpy.savetxt writes them."""
    if not (above := [line for line in grid.comments if line.number < top.line.number]):
        return None
    line, mark = above[-1], grid.dialect.delimiter
    names = grid.names(Line(0, line.text.rstrip(mark), "", line.mark))
    odd = re.compile("[ =:]" if mark != "\t" and PROSE.match(line.text) else "[=:]")
    prose = mark == SPACES and 2 * sum(map(str.isalpha, names)) > grid.width
    fits = len(set(names)) == len(names) == grid.width > 1
    if prose or not fits or any(is_numeric(name) or odd.search(name) for name in names):
        return None
    grid.comments.remove(line)
    return names


def _has_unit(cell: Cell) -> bool:
    return isinstance(cell, str) and amount(cell) is not None


def are_keyed(rows: list[TextRow]) -> bool:
    """Whether the first cells could name `rows`: they differ, and are no fractions."""
    names = {row.cells[0] for row in rows}
    fractions = sum(bool(re.fullmatch(r"-?\d*[.,]\d+", name)) for name in names)
    return len(names) == len(rows) >= 2 * fractions


def _above_list(rows: list[TextRow], length: int) -> tuple[int, bool]:
    """How many of the `rows` of a list are its title, and whether a heading follows."""
    extra = len(rows) - length
    if extra == 0 and length > 1 and any(map(headings.KEY.fullmatch, rows[0].cells)):
        extra = 1  # so that a list that is one short is refused
    cells = rows[extra - 1].cells if 0 < extra <= 10 else []
    known = any(map(headings.OF_NAMES.fullmatch, cells))
    if extra == 1 and not known and cells[0]:
        warn(
            InputWarning(
                "list_heading",
                f"The list has one line more than the {length:,} items, so the first "
                f"({some(cells, 3)}) was taken as a heading.",
            )
        )
    return (extra - 1, True) if known or extra == 1 else (0, False)
