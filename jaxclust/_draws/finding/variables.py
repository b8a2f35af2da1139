"""Find the variable that holds the draws among the many of a file or a fitted object.

A reader gives a tree of dicts and lists, whose leaves are arrays, `Array`s and `Sheet`s.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._draws.finding import headings
from jaxclust._draws.finding.codes import FRACTION, GAP_CODE, Codes
from jaxclust._draws.finding.columns import EVERY_COLUMN, choose
from jaxclust._draws.finding.decode import Part, decode
from jaxclust._draws.finding.sheet import NoLabels, Reading, Sheet
from jaxclust._draws.item_names import repeats

_SAMPLE_AXIS = re.compile(rf"{headings.DRAW.pattern}|_*samples?_*", re.IGNORECASE)


@dataclass(frozen=True)
class Array:
    """An array that `load` reads when it is needed.

    Attributes:
        axes: The names of its axes, if it has any.
        names: For each axis, the names along it or None.
        mixed: Whether, as in R and MATLAB, parameters may stand beside labels in its columns, and
            any axis may be the chains'.
    """

    shape: tuple[int, ...]
    load: Callable[[], np.ndarray]
    axes: Sequence[str] = ()
    names: Sequence[list[str] | None] = ()
    mixed: bool = False

    @staticmethod
    def of(array: np.ndarray, **details: Any) -> "Array":
        return Array(array.shape, lambda: array, **details)

    def along(self, axis: int) -> list[str] | None:
        return self.names[axis] if self.names else None

    def axis(self, pattern: re.Pattern[str]) -> int | None:
        return next((a for a, name in enumerate(self.axes) if pattern.fullmatch(name)), None)


@dataclass
class Variable:
    """One quantity of a source: a leaf for each of its chains."""

    name: str
    leaves: list[Array | Sheet]
    notes: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        leaf = self.leaves[0]
        return leaf.values.shape if isinstance(leaf, Sheet) else leaf.shape

    @property
    def is_vector(self) -> bool:
        """Whether it lacks an axis of draws or one of items."""
        leaf = self.leaves[0]
        if isinstance(leaf, Array) and leaf.axis(_SAMPLE_AXIS) is not None:
            return len(leaf.shape) < 2 + (leaf.axis(headings.CHAIN) is not None)
        return sum(length > 1 for length in self.shape) < 2

    @cached_property
    def sheets(self) -> list[Sheet]:
        return [sheet for leaf in self.leaves for sheet in _sheets(leaf, self.notes)]

    def __str__(self) -> str:
        chains = f"{len(self.leaves)} of " * (len(self.leaves) > 1)
        return f"{self.name or 'an array'} ({chains}{' x '.join(map(str, self.shape)) or 'scalar'})"


def _sheets(leaf: Array | Sheet, notes: list[str]) -> list[Sheet]:
    """One table for each chain."""
    if isinstance(leaf, Sheet):
        return [leaf]
    array, chain, draw = leaf.load(), leaf.axis(headings.CHAIN), leaf.axis(_SAMPLE_AXIS)
    if array.size == 0:
        raise ValueError(f"the array is empty: its shape is {array.shape}.")
    if array.ndim < 2:
        column = array.reshape(-1, 1)
        return [Sheet(column, rows=leaf.along(0) if array.ndim else None).coded()]
    if chain is None and array.ndim == 3 and (draw is None or (draw > 0 and not leaf.mixed)):
        chain = int(np.argmin(array.shape)) if leaf.mixed else 0
        notes.append(f"axis {chain + 1} of {array.shape} taken as the chains")
    rest = [axis for axis in range(array.ndim) if axis not in (chain, draw)]
    if len(rest) != 2 - (draw is not None):
        raise NoLabels(f"the shape {array.shape} is neither (M, n) nor (chains, M, n)")
    rows, columns = rest if draw is None else (draw, rest[0])
    array = array.transpose([axis for axis in (chain, rows, columns) if axis is not None])
    named = draw is not None and not leaf.mixed
    sheets = [
        Sheet(part, columns=leaf.along(columns), rows=leaf.along(rows), oriented=named)
        for part in (array if chain is not None else [array])
    ]
    coded = leaf.mixed or np.ma.isMaskedArray(array)
    return [sheet.coded() for sheet in sheets] if coded else sheets


def flatten(tree: Any, name: str = "") -> Iterator[Variable]:
    """The variables of `tree`, named by their paths."""
    if isinstance(tree, np.ndarray):
        tree = Array.of(tree)
    if isinstance(tree, Array | Sheet):
        yield Variable(name, [tree])
    elif isinstance(tree, Mapping):
        yield from _members({str(key): value for key, value in tree.items()}, name)
    elif isinstance(tree, list):
        alike: dict[str, list[Variable]] = {}
        for member in tree:
            for variable in flatten(member, name):
                alike.setdefault(variable.name, []).append(variable)
        for variables in alike.values():
            yield from _join(variables)


def _members(tree: dict[str, Any], name: str) -> Iterator[Variable]:
    """The variables of a dict. Members that are only numbered, as chain1 and chain2, are a list."""
    keys, values = list(tree), list(tree.values())
    if len(keys) > 1 and (all(map(str.isdigit, keys)) or _subsamples(values)):
        yield from flatten(values, name)
        return
    for family in headings.families(keys):
        runs = [keys[column] for column in family.columns]
        if len(runs) > 1 and headings.names_draws(runs):
            path = name if len(runs) == len(keys) else _path(name, family.stem)
            yield from flatten([*map(tree.pop, runs)], path)
    for key, value in tree.items():
        yield from flatten(value, _path(name, key))


def _path(parent: str, key: str) -> str:
    return f"{parent}/{key}" if parent else key


def _subsamples(values: list[Any]) -> bool:
    """Whether these are many vectors that each name their items."""
    named = [isinstance(v, Array) and len(v.shape) == 1 and bool(v.along(0)) for v in values]
    return len(values) > 4 and all(named)


def _join(members: list[Variable]) -> Iterator[Variable]:
    """The members of a list: matrices are chains, and vectors are draws."""
    name, leaves = members[0].name, [leaf for member in members for leaf in member.leaves]
    vectors = [v for v in leaves if isinstance(v, Array) and len(v.shape) == 1]
    if len(members) == 1:
        yield members[0]
    elif len(vectors) == len(leaves) and all(vector.along(0) for vector in vectors):
        yield Variable(name, [_by_name(vectors)])
    elif len(vectors) == len(leaves) and len({vector.shape for vector in vectors}) == 1:
        shape = (len(vectors), *vectors[0].shape)
        stack = Array(shape, lambda: np.ma.stack([v.load() for v in vectors]), ("draw", "item"))
        yield Variable(name, [stack])
    elif not vectors and any(len({m.shape[axis:][:1] for m in members}) == 1 for axis in (0, -1)):
        yield Variable(name, leaves)
    else:
        for number, member in enumerate(members, 1):
            yield Variable(_path(name, str(number)), member.leaves)


def _by_name(vectors: list[Array]) -> Sheet:
    """Draws that each name their own items. If those differ, the columns are in sorted order."""
    names = [vector.along(0) or [] for vector in vectors]
    items = sorted(set().union(*names))
    if all(len(own) == len(items) for own in names):
        items = names[0]
    position, codes = {item: i for i, item in enumerate(items)}, Codes()
    cells = np.full((len(vectors), len(items)), GAP_CODE)
    for row, (vector, own) in enumerate(zip(vectors, names, strict=True)):
        if repeats(own):  # `decode` reports them, should this variable be chosen
            return Sheet(codes.encode(vector.load()[None]), codes, own, oriented=True)
        cells[row, [position[item] for item in own]] = codes.encode(vector.load()[None])[0]
    subsampled = any(len(own) < len(items) for own in names)
    return Sheet(cells, codes, items, oriented=True, subsampled=subsampled)


def named(variables: list[Variable], name: str) -> list[Variable]:
    """The variables whose path is `name`, or else ends with it. `a$b` and `a.b` mean `a/b`."""
    paths = {name, re.sub("[$.@]", "/", name), name.replace("$", "/")}
    return (
        [v for v in variables if v.name in paths]
        or [v for v in variables if v.name in {f"posterior/{path}" for path in paths}]
        or [v for v in variables if v.name.endswith(tuple(f"/{path}" for path in paths))]
    )


def listing(variables: list[Variable]) -> str:
    more = f" and {len(variables) - 10:,} more" * (len(variables) > 10)
    return (", ".join(map(str, variables[:10])) + more) or "no array"


def could_be_labels(variable: Variable) -> bool:
    """Whether a few rows of each chain hold no fractions, in two columns if they are named."""
    try:
        sheets = variable.sheets
    except NoLabels:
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


def find_draws(tree: Any, reading: Reading) -> list[Part]:
    """The chains of labels in `tree`."""
    variables = list(flatten(tree))
    variable, reading = _pick(variables, reading)
    if variable.name:
        reading.notes.append(f"variable {variable.name}")
    parts = [part for sheet in variable.sheets for part in decode(choose(sheet, reading), reading)]
    reading.notes.extend(variable.notes)
    names = None if parts[0].names else item_names(variables, parts[0].labels.shape[1])
    return [replace(part, names=names) for part in parts] if names else parts


def item_names(variables: list[Variable], n_items: int) -> list[str] | None:
    """The names in a variable called `item_names`, if there is one for each item."""
    for variable in named(variables, "item_names"):
        leaf = variable.leaves[0]
        if isinstance(leaf, Array) and leaf.shape == (n_items,):
            return leaf.load().astype(str).tolist()
    return None


def _pick(variables: list[Variable], reading: Reading) -> tuple[Variable, Reading]:
    """The variable to read, and the options for its columns."""
    wanted = reading.variable
    if wanted is None or wanted == EVERY_COLUMN:
        return _only(_likely(variables)), reading
    parent, _, stem = wanted.replace("$", "/").rpartition("/")
    if found := named(variables, wanted):
        variable = _only(found)
        if isinstance(variable.leaves[0], Array) and variable.is_vector and variable.leaves[0].axes:
            raise ValueError(f"{variable} has one value for each draw, not one for each item.")
        if not could_be_labels(variable):
            raise NoLabels(f"{variable} holds fractions or has too many axes")
        return variable, replace(reading, variable=None)
    if found := [v for v in variables if f"/{wanted.replace('$', '/')}/" in f"/{v.name}"]:
        return _only(_likely(found)), replace(reading, variable=None)
    if parent and (found := named(variables, parent)):
        return _only(found), replace(reading, variable=stem)
    if found := [v for v in variables if wanted in _stems(v)]:
        return _only(found), reading
    if len(variables) == 1 and (not variables[0].name or _stems(variables[0])):
        return variables[0], reading  # for the error that lists its columns
    raise ValueError(f"has no variable {wanted!r}. It holds {listing(variables)}.")


def _likely(variables: list[Variable]) -> list[Variable]:
    """The variables that could be draws of a clustering."""
    if len(variables) == 1 and isinstance(variables[0].leaves[0], Sheet):
        return variables
    pool = [v for v in variables if v.name == "draws"]
    pool = pool or [v for v in variables if v.name.startswith("posterior/")] or variables
    pool = [v for v in pool if not v.is_vector or (len(pool) == 1 and v.shape)]
    if not (found := [variable for variable in pool if could_be_labels(variable)]):
        raise NoLabels(f"it holds {listing(variables)}")
    return found


def _only(found: list[Variable]) -> Variable:
    if len(found) > 1:
        raise ValueError(
            f"could be read from any of {listing(found)}. Choose with `variable`, as in "
            f"variable={found[0].name!r} (--variable {found[0].name})."
        )
    return found[0]


def _stems(variable: Variable) -> set[str]:
    """The indexed variables among the names of the rows and columns."""
    leaf = variable.leaves[0]
    axes = (leaf.columns, leaf.rows) if isinstance(leaf, Sheet) else leaf.names
    return set().union(*map(headings.stems, axes))
