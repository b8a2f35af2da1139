"""A file that lists the items' names."""

from collections.abc import Sequence
from typing import Any

from jaxclust._io import headings
from jaxclust._io.formats import read_format
from jaxclust._io.item_names import are_names, note_repeats, repeats
from jaxclust._io.layout import TextTable
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source, name_of, opened
from jaxclust._io.tree import Array, flatten, listing, named
from jaxclust._runtime.checks import naming, offering, some
from jaxclust._runtime.errors import InputError


def read_names(file: Any, n_items: int, own: list[str] | None, notes: list[str]) -> list[str]:
    """`n_items` names: one a line, all on one line, a column of a table, or a vector.

    A table whose first column holds the items' `own` names, or counts them, has the new ones next.
    """
    reading = Reading()
    with offering(lambda option: None), naming(name_of(file)), opened(file, None) as source:
        if source.format == "text":
            names = _from_table(
                TextTable(source, reading, length=n_items), n_items, own, reading.notes
            )
        else:
            names = _vector(source, n_items)
        if len(names) != n_items:
            raise InputError(
                "other_items",
                f"lists {len(names):,} names ({some(names, 3)}), but the draws have {n_items:,} "
                "items. Give one name a line, in the order of the items.",
            )
        if "" in names:
            raise InputError(
                "no_name", f"name {names.index('') + 1} is empty. Give each item a name."
            )
        if not are_names(names):
            raise InputError(
                "repeated_names", f"repeats {some(repeats(names))}. Give each item its own name."
            )
        note_repeats(names, reading.notes)
    notes += [f"in {name_of(file)}, {note}" for note in reading.notes]
    return names


def _from_table(
    table: TextTable, n_items: int, own: list[str] | None, notes: list[str]
) -> list[str]:
    rows, header = list(table.cells().values()), table.header or []
    if len(rows) == 1 and n_items > 1:
        return [cell for cell in rows[0] if cell]
    columns = [list(column) for column in zip(*rows, strict=False)][: table.width]
    if len(columns) < 2 or not any(columns[1]):
        return columns[0] if columns else []
    if own and sorted(columns[0]) == sorted(own):
        given = dict(zip(columns[0], columns[1], strict=True))
        return [given[name] for name in own]
    column = _column_of_names(header, columns)
    notes.append(f"the names are column {column + 1} of {len(columns)}")
    return columns[column]


def _vector(source: Source, n_items: int) -> list[str]:
    variables = list(flatten(read_format(source, Reading())))
    found = named(variables, "item_names") or variables
    leaves = [v.leaves[0] for v in found if len(v.shape) == 1]
    if len(leaves) != 1 or not isinstance(leaves[0], Array):
        fault = f"must hold one vector of {n_items:,} names, but it holds {listing(variables)}."
        raise InputError("no_variable", fault)
    return leaves[0].load().astype(str).tolist()


def _column_of_names(header: Sequence[str], columns: Sequence[Sequence[str]]) -> int:
    """Which of two or more `columns` of a list holds the names."""
    header = [""] * (len(columns) - len(header)) + [*header]  # R gives row names no heading
    is_index = any(header) and not header[0] and all(map(str.isdigit, columns[0]))
    first = int(headings.is_count(columns[0]) or (is_index and not "".join(columns[1]).isdigit()))
    return next((c for c in range(first, len(columns)) if headings.KEY.fullmatch(header[c])), first)
