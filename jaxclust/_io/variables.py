"""Choose among the variables of a file that holds several."""

from dataclasses import replace
from typing import Any

from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.tree import Array, Variable, flatten, listing, named
from jaxclust._io.wording import advice
from jaxclust._runtime.memory import require


def find_table(tree: Any, reading: Reading) -> Sheet:
    """The table of measurements in `tree`."""
    variables = list(flatten(tree))
    if reading.variable:
        found = named(variables, reading.variable)
    else:
        found = [v for v in variables if len(v.shape) == 2 and not v.is_vector] or variables
    if not found or len((variable := only(found)).leaves) > 1 or len(variable.shape) not in (1, 2):
        wanted = f" {reading.variable!r}" * bool(reading.variable)
        raise ValueError(f"has no table{wanted} of (n, d) numbers. It holds {listing(variables)}.")
    if variable.name:
        reading.notes.append(f"variable {variable.name}")
    sheet = variable.sheets[0]
    require(16 * sheet.values.size, reading.memory_limit, "reading the table")
    sheet = sheet if sheet.values.dtype.kind in "biuf" else sheet.coded()
    return replace(sheet, rows=sheet.rows or item_names(variables, len(sheet.values)))


def item_names(variables: list[Variable], n_items: int) -> list[str] | None:
    """The names in a variable called `item_names`, if there is one for each item."""
    for variable in named(variables, "item_names"):
        leaf = variable.leaves[0]
        if isinstance(leaf, Array) and leaf.shape == (n_items,):
            return leaf.load().astype(str).tolist()
    return None


def only(found: list[Variable]) -> Variable:
    if len(found) > 1:
        raise ValueError(
            f"could be read from any of {listing(found)}. Choose one, as with "
            f"{advice('variable', found[0].name)}."
        )
    return found[0]
