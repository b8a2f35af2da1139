"""Choose among the variables of a file that holds several."""

import math
from dataclasses import replace
from typing import Any

from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.tree import SAMPLE_AXIS, Array, Variable, flatten, listing, named
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require


def tables_among(variables: list[Variable], reading: Reading) -> list[Variable]:
    """Those that `reading` names; or else the tables, or failing those all."""
    if reading.variable:
        return named(variables, reading.variable)
    return [v for v in variables if len(v.shape) == 2 and not v.is_vector] or variables


def find_table(tree: Any, reading: Reading) -> Sheet:
    """The table of measurements in `tree`."""
    variables = list(flatten(tree))
    found = tables_among(variables, reading)
    if not found or len((variable := only(found)).leaves) > 1 or len(variable.shape) not in (1, 2):
        wanted = f" {reading.variable!r}" * bool(reading.variable)
        raise InputError(
            "no_variable", f"has no table{wanted} of (n, d) numbers. It holds {listing(variables)}."
        )
    if variable.name:
        reading.notes.append(f"variable {variable.name}")
    require(16 * math.prod(variable.shape), reading.memory_limit, "reading the table")
    sheet = leaf if isinstance(leaf := variable.leaves[0], Sheet) else _sheet(leaf)
    if sheet.codes is not None or 0 in sheet.values.shape:
        raise InputError(
            "no_variable", f"has no table of (n, d) numbers. It holds {listing(variables)}."
        )
    return replace(sheet, rows=sheet.rows or item_names(variables, sheet.values.shape[0]))


def _sheet(array: Array) -> Sheet:
    """A vector is one column. An axis that is named for samples is that of the items."""
    if len(array.shape) == 1:
        return Sheet(array.load()[:, None], rows=array.along(0))
    sheet = Sheet(array.load(), columns=array.along(1), rows=array.along(0))
    return replace(sheet.transposed(), flipped=False) if array.axis(SAMPLE_AXIS) == 1 else sheet


def item_names(variables: list[Variable], n_items: int) -> list[str] | None:
    """The names in a variable called `item_names`, if there is one for each item."""
    for variable in named(variables, "item_names"):
        leaf = variable.leaves[0]
        if isinstance(leaf, Array) and leaf.shape == (n_items,):
            return leaf.load().astype(str).tolist()
    return None


def only(found: list[Variable]) -> Variable:
    if len(found) > 1:
        raise InputError(
            "several_variables",
            f"could be read from any of {listing(found)}. Choose one, as with ",
            Option("variable", found[0].name),
            ".",
        )
    return found[0]
