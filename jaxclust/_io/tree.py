"""What a reader gives, and its variables.

That is a tree of dicts and lists, whose leaves are arrays, `Array`s and `Sheet`s.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._io import headings
from jaxclust._io.codes import GAP_CODE, Codes
from jaxclust._io.doubts import is_one_hot
from jaxclust._io.item_names import repeats
from jaxclust._io.members import from_matrices, from_members, indicator_axis
from jaxclust._io.sheet import Sheet, no_labels
from jaxclust._runtime.errors import InputError

SAMPLE_AXIS = re.compile(rf"{headings.DRAW.pattern}|_*samples?_*", re.IGNORECASE)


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
        if isinstance(leaf, Array) and leaf.axis(SAMPLE_AXIS) is not None:
            over_draws = leaf.axis(SAMPLE_AXIS), leaf.axis(headings.CHAIN)
            return all(n < 2 for axis, n in enumerate(leaf.shape) if axis not in over_draws)
        return sum(length > 1 for length in self.shape) < 2

    @cached_property
    def sheets(self) -> list[Sheet]:
        """The tables in which to look for labels, one for each chain."""
        return [sheet for leaf in self.leaves for sheet in _sheets(leaf, self.notes)]

    def __str__(self) -> str:
        chains = f"{len(self.leaves)} of " * (len(self.leaves) > 1)
        return f"{self.name or 'an array'} ({chains}{' x '.join(map(str, self.shape)) or 'scalar'})"


def _sheets(leaf: Array | Sheet, notes: list[str]) -> list[Sheet]:
    """One table for each chain."""
    if isinstance(leaf, Sheet):
        return [leaf.coded()]
    array, chain, draw = leaf.load(), leaf.axis(headings.CHAIN), leaf.axis(SAMPLE_AXIS)
    if array.size == 0:
        raise InputError("empty", f"the array is empty: its shape is {array.shape}.")
    if array.ndim == 3 and chain is draw is None and not leaf.mixed:
        if is_one_hot(array):
            raise no_labels(f"the array {array.shape} holds indicators of 0 and 1")
        array = array[..., 0] if array.shape[2] == 1 and not leaf.names else array
    if array.ndim == 3 and leaf.mixed and indicator_axis(array) is not None:
        raise no_labels(f"the array {array.shape} holds membership matrices of 0 and 1")
    if array.ndim > 2 and leaf.mixed and headings.mostly(leaf.along(1), lambda f: f.stem == "R"):
        notes.append(f"the axes {array.shape} taken as diceR's: items, runs, methods and k")
        runs = array.reshape(len(array), -1, order="F").T
        return [Sheet(runs, columns=leaf.along(0), oriented=True, subsampled=True).coded()]
    if array.ndim < 2:
        column = array.reshape(-1, 1)
        return [Sheet(column, rows=leaf.along(0) if array.ndim else None).coded()]
    if chain is None and array.ndim == 3 and (draw is None or (draw > 0 and not leaf.mixed)):
        chain = int(np.argmin(array.shape)) if leaf.mixed else 0
        notes.append(f"axis {chain + 1} of {array.shape} taken as the chains")
    rest = [axis for axis in range(array.ndim) if axis not in (chain, draw)]
    if len(rest) != 2 - (draw is not None):
        raise no_labels(f"the shape {array.shape} is neither (M, n) nor (chains, M, n)")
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
    elif found := _by_cluster(tree, name):
        yield found
    elif isinstance(tree, Mapping):
        yield from _members({str(key): value for key, value in tree.items()}, name)
    elif isinstance(tree, list):
        alike: dict[str, list[Variable]] = {}
        for member in tree:
            for variable in flatten(member, name):
                alike.setdefault(variable.name, []).append(variable)
        for variables in alike.values():
            yield from _join(variables)


def _values(tree: Any) -> list[Any]:
    if isinstance(tree, Mapping):
        return list(tree.values())
    return tree if isinstance(tree, list) else []


def _are_arrays(values: list[Any], *ranks: int) -> bool:
    """Whether `values` are all R's or MATLAB's arrays, with one of those numbers of axes."""
    return bool(values) and all(
        isinstance(v, Array) and v.mixed and len(v.shape) in ranks for v in values
    )


def _by_cluster(tree: Any, name: str) -> Variable | None:
    """The draws, if each is stored as a membership matrix, or as lists of members."""
    runs = _values(tree)
    if len(runs) > 1 and _are_arrays(runs, 2):
        kind, draws = "membership matrices", from_matrices((r.load(), r.names) for r in runs)
    else:
        is_one = isinstance(tree, list) and _are_arrays(runs, 0, 1)
        runs = [runs] if is_one else [*map(_values, runs)]
        if not all(_are_arrays(run, 0, 1) for run in runs) or max(map(len, runs), default=0) < 2:
            return None
        kind, draws = "lists of members", from_members([c.load() for c in run] for run in runs)
    vectors = [Variable(name, [Array.of(labels, names=[names])]) for names, labels in draws]
    joined = list(_join(vectors)) if vectors else []
    return Variable(name, joined[0].leaves, [f"labels from {kind}"]) if len(joined) == 1 else None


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
