"""A file that lists the items' names."""

from collections import Counter
from typing import Any

from jaxclust._checks import some
from jaxclust._draws.pool import naming
from jaxclust._draws.variables import Array, flatten, listing, named
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import Dialect, sniff
from jaxclust._io.formats import binary_tree
from jaxclust._io.lines import Lines
from jaxclust._io.source import Source, name_of, opened

_HEADINGS = {"x", "v1", "id", "name", "names", "item", "items", "gene", "genes", "cell", "barcode"}


def read_names(file: Any, n_items: int, own: list[str] | None) -> list[str]:
    """`n_items` names: one a line, all on one line, the first column of a table, or a vector.

    A table whose first column holds the items' `own` names, or counts them, has the new ones next.
    """
    with naming(name_of(file)), opened(file, None) as source:
        names = _text(source, n_items, own) if source.format == "text" else _vector(source, n_items)
        if len(names) != n_items:
            raise ValueError(
                f"lists {len(names):,} names ({some(names, 3)}), but the draws have {n_items:,} "
                "items. Give one name a line, in the order of the items."
            )
        if "" in names:
            raise ValueError(f"name {names.index('') + 1} is empty. Give each item a name.")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"repeats {some(repeated)}. Give each item its own name.")
    return names


def _text(source: Source, n_items: int, own: list[str] | None) -> list[str]:
    lines = [line.text for line in Lines(source)]
    if not lines:
        return []
    dialect = sniff(lines[:60], None, ".")
    if len(lines) > 1 and dialect.delimiter == " " and not lines[-1].startswith('"'):
        dialect = Dialect("\t")  # a name may have spaces
    rows = [dialect.split(line.rstrip(dialect.delimiter)) for line in lines]
    if len(rows) == 1 and n_items > 1:
        return [*map(unprotect, rows[0])]
    if len(rows) == n_items + 1 or (
        len(rows) == n_items and rows[0][-1].lower() in _HEADINGS - {"x", "v1"}
    ):
        rows = rows[1:]
    firsts = [unprotect(row[0]) for row in rows]
    if all(len(row) > 1 for row in rows):
        if own and sorted(firsts) == sorted(own):
            given = {first: unprotect(row[1]) for first, row in zip(firsts, rows, strict=True)}
            return [given[name] for name in own]
        if any(firsts == [*map(str, range(start, start + len(rows)))] for start in (0, 1)):
            return [unprotect(row[1]) for row in rows]
    elif dialect.delimiter == ",":  # one column, some of whose names have commas
        return [
            unprotect(row[0] if len(row) == 1 else line.strip())
            for row, line in zip(rows, lines[-len(rows) :], strict=True)
        ]
    return firsts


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
