"""`read_labels`: one clustering or a stack of them, to score, compare or start from."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_draws
from jaxclust._draws.codes import GAP, GAP_CODE
from jaxclust._draws.columns import Choice, with_row_names
from jaxclust._draws.decode import Part, decode
from jaxclust._draws.headings import ITEM
from jaxclust._draws.pool import pool
from jaxclust._draws.sheet import Reading, Sheet
from jaxclust._draws.variables import (
    Variable,
    could_be_labels,
    find_draws,
    flatten,
    item_names,
    listing,
    named,
)
from jaxclust._io.formats import open_tree

_HEADINGS = ("cluster", "label", "labels", "truth", "class")


def read_labels(path: Any, variable: str | None = None, **options: Any) -> Draws:
    """The C clusterings of a file, as `Draws` with the file's item names. C is 1 for a single one.

    The file may be our own `item,cluster` table, a single column or row, or anything that
    `read_draws` takes. `variable` names a column or a variable, and `options` are those of
    `read_draws` that say how to read, such as `header`.

    >>> with open("best.csv", "w") as file:
    ...     print("item,cluster,confidence", "a,0,0.9", "b,1,0.8", "c,0,1.0", sep="\\n", file=file)
    >>> stack = read_labels("best.csv")
    >>> stack.item_names, stack.labels.tolist()
    (('a', 'b', 'c'), [[0, 1, 0]])
    """
    reading = Reading(variable=variable, **{"text_labels": True, **options})
    with open_tree(path, reading) as tree:
        variables = list(flatten(tree))
        parts = _single(variables, reading) or find_draws(tree, reading)
        chains, names, missing = pool(parts, reading)
        if missing is not None:
            return Draws(chains, item_names=names, missing=missing)
        stack = as_draws(chains, "labels", quiet=True)  # -1 is how many methods mark their noise
        names = names or item_names(variables, stack.n_items)
        stack.item_names = tuple(names) if names else None
        return stack


def _single(variables: list[Variable], reading: Reading) -> list[Part] | None:
    """The clustering, if the file holds just one, down a column or in a vector."""
    wanted = reading.variable
    if wanted:
        found = named(variables, wanted)
        parent, _, column = wanted.replace("$", "/").rpartition("/")
        if not found:
            tables = named(variables, parent) if parent else variables
            tables = [v for v in tables if len(v.shape) == 2 and column in (_columns(v) or ())]
            return (
                _down(tables[0].sheets[0], replace(reading, variable=column))
                if len(tables) == 1
                else None
            )
    elif len(variables) == 1:
        found = variables
    else:
        found = [v for v in variables if v.name in _HEADINGS[:3] and v.is_vector]
        if not found and all(variable.is_vector for variable in variables):
            found = [v for v in variables if np.prod(v.shape) > 1 and v.name != "item_names"]
            found = [variable for variable in found if could_be_labels(variable)]
        if len(found) > 1:
            raise ValueError(f"could be read from any of {listing(found)}. Choose with `variable`.")
    if len(found) != 1 or len(found[0].leaves) > 1 or len(found[0].shape) > 2:
        return None
    return _down(found[0].sheets[0], replace(reading, variable=None))


def _columns(variable: Variable) -> list[str] | None:
    leaf = variable.leaves[0]
    return leaf.columns if isinstance(leaf, Sheet) else leaf.along(1)


def _down(sheet: Sheet, reading: Reading) -> list[Part] | None:
    """One column of `sheet` as a clustering of its rows; None if its rows are clusterings."""
    if reading.items_in_rows is False or (sheet.codes is None and sheet.values.shape[1] > 1):
        return None
    sheet = sheet.coded()
    names = sheet.columns or []
    keyed = len(names) > 1 and (names[0].lower() == "id" or ITEM.fullmatch(names[0]))
    sheet = with_row_names(sheet, replace(reading, row_names=True) if keyed else reading)
    names = sheet.columns or []
    wanted = [reading.variable] if reading.variable else _HEADINGS
    column = next((names.index(name) for name in wanted if name in names), None)
    if column is None and sheet.values.shape[1] > 1:
        return None
    column = column or 0
    rows, order = sheet.rows, np.arange(len(sheet.values))
    if rows and all(row.isascii() and row.isdigit() for row in rows):
        numbers = np.array([*map(int, rows)])
        if numbers.min() <= 1 and np.array_equal(np.sort(numbers), order + numbers.min()):
            order = np.argsort(numbers)  # so that they also match unnamed draws, by position
            if not sheet.corner and (np.diff(numbers) == 1).all():
                sheet = replace(sheet, rows=None)  # the row numbers of R or pandas
    assert sheet.codes is not None
    if sheet.codes.tally(sheet.values[:, [column]])[GAP] and reading.missing is None:
        row = np.flatnonzero(sheet.values[:, column] == GAP_CODE)[0]
        raise ValueError(
            f"{sheet.where(row, column)} has no label. A clustering needs one for every item."
        )
    alone = replace(sheet, values=sheet.values[:, [column]], columns=names[column : column + 1])
    return decode(Choice(alone.transposed(), order, [slice(None)]), reading)
