"""Measurements from an AnnData: `X`, a layer or an entry of `obsm`, for cells or for genes."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._data.matrices import dense
from jaxclust._data.reading.gap_codes import refuse_gap_codes
from jaxclust._data.reading.measurements import chosen_on_both_axes, listed_missing
from jaxclust._io.item_names import note_repeats
from jaxclust._io.readers.annotated import Annotated, find_path
from jaxclust._io.readers.matrices import NamedMatrix
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require

_BLOCK = 2**22
"""The entries that are read at once."""


def read_frame(source: Annotated, reading: Reading) -> tuple[Any, Reading] | None:
    """The data frame that `reading.variable` names, if it names one, and how to read on."""
    wanted, rest = reading.variable or "X", replace(reading, variable=None, items_in_rows=True)
    if wanted in ("obs", "var"):
        import pandas

        headings = source.columns(wanted)
        names = np.array(headings)[_wanted(headings, reading)[0]].tolist()
        columns = {name: source.column(wanted, name) for name in names}
        rest = replace(rest, columns=names if reading.columns else (), exclude=())
        return pandas.DataFrame(columns, source.item_names(wanted)), rest
    if (path := _path(source, reading)) in source.matrices():
        return None
    array = source.array(path)
    return (array, rest) if hasattr(array, "iloc") else None


def read_matrix(source: Annotated, reading: Reading) -> tuple[Any, Any, tuple[str, ...]]:
    """The (n, d) values, which stay sparse if they are, and the names of items and columns."""
    path = _path(source, reading)
    array, genes = source.array(path), "raw/var" if path == "raw/X" else "var"
    with source.reading():
        dtype, n_stored = np.dtype(array.dtype), source.n_stored(path)
    if len(array.shape) != 2 or dtype.kind not in "biuf":
        raise InputError(
            "not_numbers", f"{path} must be a table of numbers, got {dtype} of {array.shape}."
        )
    reading.notes.extend(source.notes)
    if not isinstance(source, NamedMatrix) or len(source.matrices()) > 1:
        reading.notes.append(f"variable {path}")
    if path in source.matrices():
        turned = reading.items_in_rows is False
        items, headings = (genes, source.names("obs")) if turned else ("obs", source.names(genes))
    else:
        turned, items, stem = False, path[:3], path.partition("/")[2].removeprefix("X_")
        headings = [f"{stem}{k + 1}" for k in range(array.shape[1])]
    names = source.item_names(items)
    if turned:  # as in a file with its items in columns, the options may pick either
        sheet = Sheet(np.broadcast_to(0, array.shape), columns=names, rows=headings)
        rows, columns = wanted, kept = chosen_on_both_axes(sheet, reading)
        names = names and np.array(names)[kept].tolist()
        sheet = sheet.transposed()
    else:
        wanted, sheet = _wanted(headings, reading)
        rows, columns = np.ones(array.shape[0], bool), wanted
    if not wanted.all():
        reading.notes.append(f"left out {sheet.listed(~wanted)}")
    values: Any
    if n_stored is None:
        require(8 * int(rows.sum()) * int(columns.sum()), reading.memory_limit, f"reading {path}")
        with source.reading():
            values = _dense_part(array, rows, columns)
        values = np.ascontiguousarray(values.T) if turned else values
    else:
        require(24 * n_stored * wanted.mean(), reading.memory_limit, f"reading {path}")
        with source.reading():
            values = _sparse_part(array, rows, columns, n_stored)
        values = (values.T if turned else values).tocsr()
    titles = np.array(headings)[wanted].tolist()
    cells, missing = values if n_stored is None else values.data, listed_missing(reading.missing)
    if codes := [code for code in missing if not isinstance(code, str)]:
        cells[np.isin(cells, codes)] = np.nan
    if n_stored is None and path in source.matrices() and not np.isnan(codes).any():
        refuse_gap_codes(Sheet(values, columns=titles), np.ones(len(titles), bool), missing)
    note_repeats(names or (), reading.notes)
    return values, names and tuple(names), tuple(titles)


def _path(source: Annotated, reading: Reading) -> str:
    sides = source.sides(reading.items_in_rows)
    paths = source.matrices() + [path for side in sides for path in source.entries(side)]
    if path := find_path(paths, reading.variable or "X"):
        return path
    fix = (" Choose one, as with ", Option("variable", paths[-1]), ".") if paths else ()
    fault = f"has no table {reading.variable or 'X'!r}. It holds {some(paths, 12) or 'none'}."
    raise InputError("no_variable", fault, *fix)


def _wanted(headings: list[str], reading: Reading) -> tuple[np.ndarray, Sheet]:
    """A mask of the columns that the options leave, and a sheet of the headings alone."""
    sheet = Sheet(np.empty((0, len(headings))), columns=headings)
    wanted = sheet.chosen(reading.columns) & ~sheet.excluded(reading.exclude)
    if not wanted.any():
        raise InputError("nothing_left", "has no column of measurements left.")
    return wanted, sheet


def _dense_part(array: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    values, done = np.empty((rows.sum(), columns.sum())), 0
    for span in spans(len(rows), _BLOCK // len(columns)):
        if count := rows[span].sum():
            values[done : done + count] = dense(array[span])[np.ix_(rows[span], columns)]
            done += count
    return values


def _sparse_part(array: Any, rows: np.ndarray, columns: np.ndarray, n_stored: int) -> Any:
    """Read along the axis by which it is stored, so that what is unwanted is never held whole."""
    from scipy import sparse

    by_column = array.format == "csc"
    along, across = (columns, rows) if by_column else (rows, columns)
    blocks = []
    for span in spans(len(along), _BLOCK * len(along) // max(n_stored, 1)):
        if along[span].any():
            block = sparse.csr_array(array[:, span].T if by_column else array[span], dtype=float)
            blocks.append(block[along[span]][:, across])
    values = sparse.vstack(blocks, "csr")
    return values.T if by_column else values
