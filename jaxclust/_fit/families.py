"""Choose the components for a table: normal, count, binary, categorical, or some of each."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from jaxclust import models
from jaxclust._data.kinds import column_kinds
from jaxclust._data.matrices import dense
from jaxclust._data.table import DataTable
from jaxclust._runtime.checks import counted, some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place
from jaxclust.models._sample import default_family

NORMAL = {"spherical": models.Spherical, "diagonal": models.Diagonal, "full": models.Full}
DISCRETE = {
    "counts": models.NegativeBinomial,
    "binary": models.Bernoulli,
    "categorical": models.Categorical,
}

_MOST_CATEGORIES = 20
"""A column with more values than this, each in under 2 items on average, holds no categories."""

_SPARSE_ROWS = 500
"""A sparse matrix is judged by at most so many of its rows."""

_AS_CATEGORIES = (
    " Name it in ",
    Option("categorical"),
    ". Or leave it out with ",
    Option("exclude", call="read_table"),
    ".",
)


def model_for_numbers(table: DataTable, model: str, may_choose: bool) -> str:
    """`model`; or if it `may_choose`, "counts" or "binary" for a table that normals fit badly."""
    for name, words in table.levels.items():
        text = f"Column {name!r} holds text: {some(words)}."
        raise InputError("text", text, *_AS_CATEGORIES, place=Place(column=name))
    if (n := table.values.shape[0]) < 2:
        return model
    is_dense = isinstance(table.values, np.ndarray)
    kinds = column_kinds(
        table.values if is_dense else dense(table.values[:: 1 + n // _SPARSE_ROWS])
    )
    if not (kinds.counts or kinds.binary.all()):
        return model
    better, what = ("counts", "raw counts") if kinds.counts else ("binary", "only 0 and 1")
    if may_choose:
        return better
    text = f"The table seems to hold {what}, which normal components fit badly. Use "
    warn(InputWarning("not_normal", text, Option("model", better), ", or `cluster`."))
    return model


def joined_family(
    table: DataTable, model: str, named: Mapping[str, Any]
) -> tuple[models.Family, list[str]]:
    """A family for each kind of column, and notes on them. `model` is for those not `named`."""
    groups, notes = _groups(table, model, named), []
    families = [_family(table, kind, columns) for kind, columns in groups.items()]
    for (kind, columns), family in zip(groups.items(), families, strict=True):
        how = type(family).__name__
        if isinstance(family, models.NegativeBinomial):
            how += f", {'with' if family.size_factors else 'without'} a size factor for each item"
        names = some([table.column_names[j] for j in columns])
        what = kind if kind in DISCRETE else "measurements"
        notes.append(f"Took {counted(len(columns), 'column')} as {what} ({how}): {names}.")
    is_one = len(families) == 1
    return families[0] if is_one else models.Joined(families, list(groups.values())), notes


def _groups(table: DataTable, model: str, named: Mapping[str, Any]) -> dict[str, list[int]]:
    """The columns of each kind."""
    names = table.column_names
    kinds: dict[str, str] = {}
    for kind, given in named.items():
        for pattern in map(str, np.ravel([] if given is None else given)):
            found = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern)]
            if not found:
                text = f" names {pattern!r}, but the columns are {some(names)}."
                raise InputError("no_column", Option(kind), text, place=Place(column=pattern))
            for name in found:
                if kinds.setdefault(name, kind) != kind:
                    both = Option(kinds[name]), " and ", Option(kind), "."
                    text, place = f"Column {name!r} is in both ", Place(column=name)
                    raise InputError("option_conflict", text, *both, place=place)
    rest = [j for j, name in enumerate(names) if name not in kinds]
    declared = {j: "categorical" for j in rest if model == "auto" and names[j] in table.coded}
    guesses = _guessed(table, rest) if model == "mixed" else declared
    groups: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        groups.setdefault(kinds.get(name) or guesses.get(j, model), []).append(j)
    return groups


def _guessed(table: DataTable, columns: list[int]) -> dict[int, str]:
    """Text is categorical, and 0 and 1 binary. The other whole numbers may together be counts.

    A column that is none of these is a measurement, and is left out.
    """
    kinds = {j: "categorical" for j in columns if table.kinds[j] == "category"}
    whole = [j for j in columns if j not in kinds and not (table.values[:, j] % 1 > 0).any()]
    if whole:
        found = column_kinds(table.values[:, whole])
        for j, is_binary in zip(whole, found.binary, strict=True):
            if is_binary or found.counts:
                kinds[j] = "binary" if is_binary else "counts"
    return kinds


def _family(table: DataTable, kind: str, columns: list[int]) -> models.Family:
    """That of one group, whose faults are named here by the column's name."""
    for j in columns:
        name, values = table.column_names[j], table.values[:, j]
        if fault := _fault(kind, values[~np.isnan(values)], table.levels.get(name)):
            cause, *parts = fault
            raise InputError(cause, f"Column {name!r} holds ", *parts, place=Place(column=name))
    values, classes = np.ascontiguousarray(table.values[:, columns]), NORMAL | DISCRETE
    return (classes[kind]() if kind in classes else default_family(values)).for_data(values)


def _fault(kind: str, seen: np.ndarray, words: tuple[str, ...] | None) -> tuple[Any, ...] | None:
    """If a column cannot be of its kind: the cause, what the column holds, and the fix."""
    distinct = np.unique(seen)
    if kind == "categorical":
        if words is None and len(distinct) > max(_MOST_CATEGORIES, len(seen) / 2):
            text = f"{len(distinct):,} different numbers, so they are no categories. Use "
            return "not_categories", text, Option("model", "mixed"), "."
    elif words is not None:
        if kind != "binary" or len(words) > 2:
            return "text", f"text: {some(words)}.", *_AS_CATEGORIES
    elif kind == "binary":
        if len(bad := np.setdiff1d(distinct, [0, 1])):
            return "not_binary", f"{bad[0]:g}, but a binary column holds 0 and 1.", *_AS_CATEGORIES
    elif kind == "counts" and len(bad := distinct[(distinct < 0) | (distinct % 1 > 0)]):
        text = f"{bad[0]:g}, which is no count. Name only raw counts, in "
        return "not_counts", text, Option("counts"), "."
    return None
