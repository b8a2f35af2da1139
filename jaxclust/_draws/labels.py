"""`read_labels`: one clustering or a stack of them, to score, compare or start from."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_draws
from jaxclust._draws.annotated import read_runs
from jaxclust._draws.finding.columns import Choice
from jaxclust._draws.finding.decode import ReadChain, decode
from jaxclust._draws.finding.long_form import per_sample, widened
from jaxclust._draws.finding.row_names import spare_names, warn_of_series_heading, with_row_names
from jaxclust._draws.finding.variables import could_be_labels, find_draws, item_names, only
from jaxclust._draws.numbering import absent
from jaxclust._draws.pool import pool
from jaxclust._io.codes import GAP, GAP_CODE, WHOLE, WORD
from jaxclust._io.doubts import warn_of_totals
from jaxclust._io.formats import open_tree
from jaxclust._io.headings import CLUSTERING, is_count
from jaxclust._io.readers.annotated import Annotated
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.tree import Variable, flatten, named
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, InputWarning, Option

_HEADINGS = ("cluster", "label", "labels", "truth", "class", "cluster_id")


class SpareNames(tuple[str, ...]):
    """Names from a column that is not marked as such. The other side need not know them."""


def read_labels(
    path: Any, variable: str | None = None, notes: list[str] | None = None, **options: Any
) -> Draws:
    """The C clusterings of a file, as `Draws` with the file's item names. C is 1 for a single one.

    The file may be our own `item,cluster` table, a single column or row, or anything that
    `read_draws` takes. `variable` names a column or a variable, and `options` are those of
    `read_draws` that say how to read, such as `header`. What is left out is added to `notes`.

    >>> with open("best.csv", "w") as file:
    ...     print("item,cluster,confidence", "a,0,0.9", "b,1,0.8", "c,0,1.0", sep="\\n", file=file)
    >>> stack = read_labels("best.csv")
    >>> stack.item_names, stack.labels.tolist()
    (('a', 'b', 'c'), [[0, 1, 0]])
    """
    reading = Reading(
        variable=variable, notes=[] if notes is None else notes, **{"text_labels": True, **options}
    )
    with open_tree(path, reading) as tree:
        variables = list(flatten(tree))
        if isinstance(tree, Annotated):
            parts = [read_runs(tree, reading, one=True)]
        else:
            parts = _single(variables, reading) or find_draws(tree, reading)
        chains, names, missing = pool(parts, reading)
        if missing is not None:
            stack = with_gaps(np.concatenate(chains), missing, names)
        else:
            stack = as_draws(chains, "labels", quiet=True)  # -1 is how many methods mark noise
            names = names or item_names(variables, stack.n_items)
        kind = SpareNames if parts[0].has_spare_names else tuple
        stack.item_names = kind(names) if names else None
        return stack


def with_gaps(labels: np.ndarray, missing: Any, names: Any) -> Draws:
    """Clusterings that leave items unassigned. Unlike draws, they may all leave out the same."""
    gaps = absent(labels, missing)
    held = np.full(len(labels), labels.shape[1]) if gaps is None else (~gaps).sum(axis=1)
    if held.min() < 2:
        raise ValueError(f"clustering {held.argmin()} (from 0) labels fewer than 2 of the items.")
    filler = labels[0, 0 if gaps is None else gaps[0].argmin()]
    whole = np.concatenate([labels, np.full_like(labels[:1], filler)])  # so that no item is lost
    return Draws(whole, item_names=names, missing=missing).select(slice(-1))


def _single(variables: list[Variable], reading: Reading) -> list[ReadChain] | None:
    """The clustering, if the file holds just one, down a column or in a vector."""
    found, column = _find(variables, reading.variable)
    if len(found) != 1 or len(found[0].leaves) > 1 or len(found[0].shape) > 2:
        return None
    sheet = found[0].sheets[0]
    if reading.items_in_rows is False or (sheet.codes is None and sheet.values.shape[1] > 1):
        return None
    sheet = sheet.coded()
    if widened(sheet, replace(reading, variable="*", notes=[])) is not sheet:
        return None  # a row for each draw and item
    sheet = with_row_names(sheet, reading)
    if (position := _column(sheet, column, reading)) is None:
        return None
    warn_of_totals(sheet)
    if wide := per_sample(sheet, position, reading):
        choice = Choice(wide.transposed(), np.arange(len(wide.values)), [slice(None)])
        return decode(choice, reading) if wide.values.shape[1] > 1 else _down(wide, 0, reading)
    return _down(sheet, position, reading)


def _find(variables: list[Variable], wanted: str | None) -> tuple[list[Variable], str | None]:
    """The variables that could be meant, and the column if `wanted` names one."""
    if wanted:
        if found := named(variables, wanted):
            return found, None
        parent, _, column = wanted.replace("$", "/").rpartition("/")
        tables = named(variables, parent) if parent else variables
        return [v for v in tables if len(v.shape) == 2 and column in (_columns(v) or ())], column
    if len(variables) == 1:
        return variables, None
    found = [v for v in variables if v.name in _HEADINGS[:3] and v.is_vector]
    if not found and all(variable.is_vector for variable in variables):
        found = [v for v in variables if np.prod(v.shape) > 1 and v.name != "item_names"]
        found = [variable for variable in found if could_be_labels(variable)]
    return found and [only(found)], None


def _columns(variable: Variable) -> list[str] | None:
    leaf = variable.leaves[0]
    return leaf.columns if isinstance(leaf, Sheet) else leaf.along(1)


def _column(sheet: Sheet, wanted: str | None, reading: Reading) -> int | None:
    """The column that clusters the rows; None if there are several, or the rows are clusterings."""
    kept = set(sheet.kept_before_turning(reading)[0].tolist())
    names = [name * (column in kept) for column, name in enumerate(sheet.columns or ())]
    if wanted in names:
        return names.index(str(wanted))
    folded = [name.lower() for name in names]
    if not wanted and (known := [name for name in _HEADINGS if name in folded]):
        return folded.index(known[0])
    if sheet.values.shape[1] == 1:
        return 0
    likely = [column for column, name in enumerate(names) if CLUSTERING.fullmatch(name)]
    if reading.items_in_rows or len(likely) != 1 or not sheet.rows:
        return None
    warn(
        InputWarning(
            "one_column",
            f"Only the column {names[likely[0]]} was read. Choose another with ",
            Option("variable"),
            ".",
        )
    )
    return likely[0]


def _down(sheet: Sheet, column: int, reading: Reading) -> list[ReadChain]:
    """One column of `sheet` as a clustering of its rows."""
    cells, counts = sheet.values[:, column], sheet.tally([column])[:, 0]
    if counts[GAP] and reading.missing is None:
        row = int((cells == GAP_CODE).argmax())
        raise InputError(
            "gap",
            f"{sheet.where(row, column)} has no label. Give it one. To leave out the items that "
            "are unassigned, pass ",
            Option("missing", np.nan),
            ".",
            place=sheet.place(row, column),
        )
    if counts[WORD] == 1 and counts[WHOLE] > 1 and reading.missing is None:
        row = int(cells.argmin())
        warn(
            InputWarning(
                "text",
                f"The only word among the labels, at {sheet.where(row, column)}, counts as a "
                "cluster. Is it a slip?",
                place=sheet.place(row, column),
            )
        )
    warn_of_series_heading(sheet, cells)
    rows, order = sheet.item_names(reading), np.arange(len(cells))
    is_unnamed, position = not rows, column
    if rows and all(row.isascii() and row.isdigit() for row in rows):
        if is_count(sorted(numbers := [*map(int, rows)])):
            order = np.argsort(numbers)  # so that they also match unnamed draws, by position
            is_unnamed = not sheet.corner
        if not sheet.corner and is_count(numbers):
            rows = None  # the row numbers of R or pandas
    spare = spare_names(sheet, reading) if is_unnamed else None
    if spare is not None and spare != column:
        reading.notes.append(f"column {sheet.title(spare)} names the rows")
        sheet = sheet.keyed_by(spare)
        rows, column = sheet.rows, column - (spare < column)
    alone = replace(sheet.taking(np.array([column]), reading), rows=rows)
    (part,) = decode(Choice(alone.transposed(), order, [slice(None)]), reading)
    return [replace(part, has_spare_names=spare not in (None, position))]
