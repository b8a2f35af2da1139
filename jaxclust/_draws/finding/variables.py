"""Find the variable that holds the draws among the many of a file or a fitted object."""

from dataclasses import replace
from typing import Any

from jaxclust._draws.finding.columns import EVERY_COLUMN, choose
from jaxclust._draws.finding.decode import ReadChain, decode
from jaxclust._io import headings
from jaxclust._io.codes import FRACTION
from jaxclust._io.doubts import is_similarity
from jaxclust._io.members import indicator_axis
from jaxclust._io.sheet import Reading, Sheet, no_labels
from jaxclust._io.tree import Array, Variable, flatten, listing, named
from jaxclust._io.variables import item_names, only
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, InputWarning

_MATRIX_FIX = (
    "Give the draws that it was made from; or, in Python, pass Similarity.from_matrix(matrix) to "
    "estimate with the loss 'pear_psm', 'binder' or 'vi_lb'."
)


def could_be_labels(variable: Variable) -> bool:
    """Whether a few rows of each chain hold no fractions, in two columns if they are named."""
    try:
        sheets = variable.sheets
    except InputError as error:
        if error.cause != "no_labels":
            raise
        return False
    for sheet in sheets[-8:]:
        sample = replace(sheet, values=sheet.values[:: -max(1, len(sheet.values) // 8)]).coded()
        fractions = sample.tally()[FRACTION]
        whole = 2 * fractions <= len(sample.values) if sheet.codes is None else fractions == 0
        names = sheet.columns if not sheet.oriented else None
        if names or (sheet.rows and not sheet.oriented):
            whole &= [not headings.BOOKKEEPING.fullmatch(name) for name in names or [""]]
            by_row = not names and len(variable.shape) == 2
            if whole.sum() < min(2, len(whole)) and not by_row:
                return False
        elif 2 * whole.sum() <= len(whole):
            return False
    return True


def find_draws(tree: Any, reading: Reading) -> list[ReadChain]:
    """The chains of labels in `tree`."""
    variables = list(flatten(tree))
    is_matrix = _is_similarity(named(variables, reading.variable or "") or variables)
    try:
        variable, reading = _pick(variables, reading)
        if variable.name:
            reading.notes.append(f"variable {variable.name}")
        parts = [p for sheet in variable.sheets for p in decode(choose(sheet, reading), reading)]
    except ValueError:
        if is_matrix:
            raise InputError(
                "similarity", f"holds a similarity matrix, not draws. {_MATRIX_FIX}"
            ) from None
        raise
    if is_matrix:
        warn(
            InputWarning(
                "similarity",
                f"The draws are square and symmetric. Are they a similarity matrix? {_MATRIX_FIX}",
            )
        )
    if len(parts[0].labels) > 1 and all(indicator_axis(part.labels) is not None for part in parts):
        warn(
            InputWarning(
                "membership",
                "The draws hold only 0 and 1, with one 1 to a row or column. If that is a "
                "membership matrix, give each item's cluster number instead.",
            )
        )
    reading.notes.extend(variable.notes)
    names = None if parts[0].names else item_names(variables, parts[0].labels.shape[1])
    return [replace(part, names=names) for part in parts] if names else parts


def _is_similarity(variables: list[Variable]) -> bool:
    """Whether the only matrix among `variables` looks like a PSM."""
    found = [variable for variable in variables if not variable.is_vector]
    if len(found) != 1 or len(found[0].shape) != 2 or len(set(found[0].shape)) != 1:
        return False
    return is_similarity(found[0].sheets[0])


def _pick(variables: list[Variable], reading: Reading) -> tuple[Variable, Reading]:
    """The variable to read, and the options for its columns."""
    wanted = reading.variable
    if wanted is None or wanted == EVERY_COLUMN:
        return only(_likely(variables)), reading
    parent, _, stem = wanted.replace("$", "/").rpartition("/")
    if found := named(variables, wanted):
        variable = only(found)
        if isinstance(variable.leaves[0], Array) and variable.is_vector and variable.leaves[0].axes:
            raise InputError(
                "no_labels", f"{variable} has one value for each draw, not one for each item."
            )
        if variable.sheets and not could_be_labels(variable):
            raise no_labels(f"{variable} holds fractions")
        return variable, replace(reading, variable=None)
    if found := [v for v in variables if f"/{wanted.replace('$', '/')}/" in f"/{v.name}"]:
        return only(_likely(found)), replace(reading, variable=None)
    if parent and (found := named(variables, parent)):
        return only(found), replace(reading, variable=stem)
    indexed = [v for v in variables if any(f.stem == wanted for f in headings.families(_names(v)))]
    if found := indexed or [v for v in variables if any(n.startswith(wanted) for n in _names(v))]:
        return only(found), reading
    if len(variables) == 1 and (not variables[0].name or _names(variables[0])):
        return variables[0], reading  # for the error that lists its columns
    raise InputError("no_variable", f"has no variable {wanted!r}. It holds {listing(variables)}.")


def _likely(variables: list[Variable]) -> list[Variable]:
    """The variables that could be draws of a clustering."""
    if len(variables) == 1 and isinstance(variables[0].leaves[0], Sheet):
        return variables
    pool = [v for v in variables if v.name == "draws"]
    pool = pool or [v for v in variables if v.name.startswith("posterior/")] or variables
    pool = [v for v in pool if not v.is_vector or (len(pool) == 1 and v.shape)]
    if not (found := [variable for variable in pool if could_be_labels(variable)]):
        _ = len(pool) == 1 and pool[0].sheets  # which may give a better reason
        raise no_labels(f"it holds {listing(variables)}")
    return found


def _names(variable: Variable) -> list[str]:
    """The names of the rows and columns."""
    leaf = variable.leaves[0]
    axes = (leaf.columns, leaf.rows) if isinstance(leaf, Sheet) else leaf.names
    return [name for axis in axes for name in axis or ()]
