"""A file that lists the items' names."""

import re
from typing import Any

from jaxclust._checks import naming, some, warn
from jaxclust._draws.finding.headings import KEY
from jaxclust._draws.finding.tree import Array, flatten, listing, named
from jaxclust._draws.item_names import repeats
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import SPACES, Dialect, sniff
from jaxclust._io.formats import binary_tree
from jaxclust._io.lines import Lines
from jaxclust._io.source import Source, name_of, opened

_DEFAULT_HEADINGS = re.compile(r"x|V1|0|value")
"""What R and pandas write above a vector that has no name."""


def read_names(file: Any, n_items: int, own: list[str] | None) -> list[str]:
    """`n_items` names: one a line, all on one line, a column of a table, or a vector.

    A table whose first column holds the items' `own` names, or counts them, has the new ones next.
    """
    with naming(name_of(file)), opened(file, None) as source:
        if source.format == "text":
            names = _from_rows(_rows(source), n_items, own)
        else:
            names = _vector(source, n_items)
        if len(names) != n_items:
            raise ValueError(
                f"lists {len(names):,} names ({some(names, 3)}), but the draws have {n_items:,} "
                "items. Give one name a line, in the order of the items."
            )
        if "" in names:
            raise ValueError(f"name {names.index('') + 1} is empty. Give each item a name.")
        if repeated := repeats(names):
            raise ValueError(f"repeats {some(repeated)}. Give each item its own name.")
    return names


def _rows(source: Source) -> list[list[str]]:
    """The cells of each line. In a list of one name a line, a name may hold commas and spaces."""
    lines = [line.text for line in Lines(source)]
    if not lines:
        return []
    dialect = sniff(lines[:60], None, ".")
    if len(lines) > 1 and not _is_table(lines, dialect):
        dialect = Dialect("\t")
    return [[*map(unprotect, dialect.split(line))] for line in lines]


def _is_table(lines: list[str], dialect: Dialect) -> bool:
    if dialect.delimiter == SPACES:
        return lines[-1].startswith('"')
    later = lines[min(10, len(lines) // 2) :]  # below any title
    return dialect.delimiter != "," or all(len(dialect.split(line)) > 1 for line in later)


def _from_rows(rows: list[list[str]], n_items: int, own: list[str] | None) -> list[str]:
    if len(rows) == 1 and n_items > 1:
        return [cell for cell in rows[0] if cell]
    header, rows = _split_header(rows, n_items)
    columns = [list(column) for column in zip(*rows, strict=False)]
    if len(columns) < 2 or not any(columns[1]):
        return columns[0] if columns else []
    if own and sorted(columns[0]) == sorted(own):
        given = dict(zip(columns[0], columns[1], strict=True))
        return [given[name] for name in own]
    counts = any(columns[0] == [*map(str, range(s, s + len(rows)))] for s in (0, 1))
    header = [""] * (len(columns) - len(header)) + header  # R gives row names no heading
    headed = [c for c in range(counts, len(columns)) if KEY.fullmatch(header[c])]
    return columns[headed[0] if headed else int(counts)]


def _split_header(rows: list[list[str]], n_items: int) -> tuple[list[str], list[list[str]]]:
    """The header, if any, and the rows below it. A title may stand above it."""
    above = len(rows) - n_items
    if above == 0 and n_items > 1 and any(map(KEY.fullmatch, rows[0])):
        above = 1  # so that a list that is one short is refused
    if not 0 < above <= 10:
        return [], rows
    header = rows[above - 1]
    known = any(KEY.fullmatch(cell) or _DEFAULT_HEADINGS.fullmatch(cell) for cell in header)
    if not known and above > 1:
        return [], rows
    if not known and header[0]:
        warn(
            f"The names have one line more than the {n_items:,} items, so the first "
            f"({some(header, 3)}) was taken as a heading."
        )
    return header, rows[above:]


def _vector(source: Source, n_items: int) -> list[str]:
    with binary_tree(source) as tree:
        variables = list(flatten(tree))
        found = named(variables, "item_names") or variables
        leaves = [v.leaves[0] for v in found if len(v.shape) == 1]
        if len(leaves) != 1 or not isinstance(leaves[0], Array):
            raise ValueError(
                f"must hold one vector of {n_items:,} names, but it holds {listing(variables)}."
            )
        return leaves[0].load().astype(str).tolist()
