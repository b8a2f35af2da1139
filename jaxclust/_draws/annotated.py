"""Runs of a clustering from an AnnData: columns of `obs` or `var`, or an entry of `obsm`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from jaxclust._data.matrices import dense
from jaxclust._draws.finding.columns import Choice
from jaxclust._draws.finding.decode import ReadChain, decode
from jaxclust._io.codes import FRACTION, GAP_CODE, Codes, narrow
from jaxclust._io.readers.annotated import Annotated, find_path
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputError, Option

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def read_runs(source: Annotated, reading: Reading, *, one: bool = False) -> ReadChain:
    """The runs that `reading.variable` names. With `one`, a column's full name means only it."""
    wanted = reading.variable
    for side in source.sides(reading.items_in_rows) if wanted else ():
        assert wanted is not None
        if path := find_path(source.entries(side), wanted):
            reading.notes.append(f"variable {path}")
            columns = _columns_of(source, path)
        else:
            names = named_columns(source.columns(side), wanted.removeprefix(f"{side}/"), one)
            columns = {name: source.column(side, name) for name in names}
        if columns:
            return replace(runs_of(columns, reading)[0], names=source.item_names(side))
    raise _no_runs(source, reading)


def runs_by_keys(
    source: Annotated, keys: Any, side: str, missing: Any, skipped: Sequence[str] = ()
) -> tuple[ReadChain, list[str]]:
    """The runs that `keys` lists or starts, and their keys. A prefix takes none of `skipped`."""
    reading, headings = Reading(missing=missing), source.columns(side)
    entry = keys[0] if isinstance(keys, list) and len(keys) == 1 else keys
    if isinstance(entry, str) and (path := find_path(source.entries(side), entry)):
        return runs_of(_columns_of(source, path), reading)[0], [path]
    is_prefix = isinstance(keys, str)
    names = columns_by_keys([h for h in headings if not (is_prefix and h in skipped)], keys)
    runs, used = runs_of({name: source.column(side, name) for name in names}, reading)
    if not is_prefix and (odd := [name for name in names if name not in used]):
        raise InputError(
            "no_labels", Option("keys"), f" names {some(odd)}, which holds no labels. Leave it out."
        )
    return runs, used


def columns_by_keys(headings: Sequence[str], keys: Any) -> list[str]:
    """The headings that `keys` lists, or that it starts."""
    if isinstance(keys, str):
        found, lacking = named_columns(headings, keys) if keys else [], [keys]
    elif isinstance(keys, Iterable):
        found = [*dict.fromkeys(map(str, keys))]
        lacking = [name for name in found if name not in headings]
        found = [] if lacking else found
    else:
        raise TypeError(f"`keys` must be a list of columns or their prefix, got {keys!r:.60}.")
    if not found:
        raise InputError(
            "no_column",
            Option("keys"),
            f" finds no column {some(lacking)}. Give a list of these, or the start of their "
            f"names: {some(headings, 12)}.",
        )
    return found


def named_columns(headings: Sequence[str], wanted: str, one: bool = False) -> list[str]:
    """The headings that `wanted` starts, or matches as a pattern, or lists with commas between.

    >>> [named_columns(["a", "a_1", "b"], wanted) for wanted in ("a", "*_?", "b,a", "c")]
    [['a', 'a_1'], ['a_1'], ['b', 'a'], []]
    """
    if one and wanted in headings:
        return [wanted]
    found = [name for name in headings if name.startswith(wanted) or fnmatchcase(name, wanted)]
    listed = wanted.split(",")
    return found or (listed if set(listed) <= set(headings) else [])


def _columns_of(source: Annotated, path: str) -> dict[str, Any]:
    array = source.array(path)
    if hasattr(array, "iloc"):
        return {str(name): column.values for name, column in array.items()}
    with source.reading():
        array = dense(array[:])
    return {str(k + 1): column for k, column in enumerate(array.reshape(len(array), -1).T)}


def runs_of(columns: dict[str, Any], reading: Reading) -> tuple[ReadChain, list[str]]:
    """A run from each column that holds labels, and their names. A gap is an absent item."""
    headings = Sheet(np.empty((0, len(columns))), columns=[*columns])
    codes, runs, fractional = Codes(), {}, []
    for name, unwanted in zip(columns, headings.excluded(reading.exclude), strict=True):
        if not unwanted:
            cells = _coded(columns[name], codes)
            if codes.tally(cells[:, None])[FRACTION, 0]:
                fractional.append(name)
            elif (cells != GAP_CODE).any():
                runs[name] = cells
    if not runs:
        what = "fractions" if fractional else "only gaps"
        raise InputError(
            "no_labels",
            f"found no cluster labels, but {what}, in {counted(len(columns), 'column')}: "
            f"{some(columns)}. To cluster measurements, use `jaxclust cluster` or tl.cluster.",
        )
    taken = np.array([name in runs for name in columns])
    if not all(map(str.isdigit, columns)):
        reading.notes.append(f"runs from {headings.listed(taken)}")
    if not taken.all():
        reading.notes.append(f"left out {headings.listed(~taken)}")
    cells = narrow(np.stack([*runs.values()]))
    sheet = Sheet(cells, codes, oriented=True, subsampled=bool((cells == GAP_CODE).any()))
    choice = Choice(sheet, np.arange(cells.shape[1]), [slice(None)])
    (part,) = decode(choice, replace(reading, text_labels=True))
    return replace(part, independent=True), [*runs]


def _coded(column: Any, codes: Codes) -> np.ndarray:
    """Each distinct value is looked at once. scanpy writes cluster 7 as the text "7"."""
    import pandas

    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return codes.encode(column[None])[0]
    places, values = pandas.factorize(column)
    known = [
        codes.code(int(value) if isinstance(value, str) and _WHOLE.fullmatch(value) else value)
        if not isinstance(value, str) or value
        else GAP_CODE
        for value in values.tolist()
    ]
    return narrow(np.array([*known, GAP_CODE]))[places]


def _no_runs(source: Annotated, reading: Reading) -> InputError:
    held, stems = [], list[str]()
    for side in source.sides(reading.items_in_rows):
        names, entries = source.columns(side), source.entries(side)
        held += [f"{side} has {some(names, 12)}"] * bool(names)
        held += [f"{side}m has {some([path[5:] for path in entries], 8)}"] * bool(entries)
        stems += [stem for name in names if name != (stem := name.rstrip("0123456789._-")) and stem]
    example = max(stems, key=stems.count, default="leiden")
    wanted = reading.variable
    fault = f"has no runs called {wanted!r}" if wanted else "does not say which columns are runs"
    return InputError(
        "no_variable",
        f"{fault}: {'; '.join(held) or 'it holds no column'}. Name the start of the columns that "
        "hold clusterings, or an entry of obsm, as with ",
        Option("variable", example),
        ".",
    )
