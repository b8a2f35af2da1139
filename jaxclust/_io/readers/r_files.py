"""R's .rds, .rda and .RData.

The rdata package parses them. Its conversion to Python is not used, since it stops at the first
function or odd attribute, and a saved workspace is full of those.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxclust._io.objects import table
from jaxclust._io.readers.r_parser import parser_for
from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.tree import Array

_LATIN1 = 4


def read_r(source: Source) -> Any:
    """The file's objects as a tree."""
    extra("rdata.parser", "r", "R's files")
    with parsing("R data"):
        parser = parser_for(source.read(copies=3), source)
    try:
        with warnings.catch_warnings(), _deep_recursion():
            warnings.simplefilter("ignore")  # about tags on functions
            parsed = parser.parse_all()
            parser.check_complete()
            return _convert(parsed.object)
    except MemoryError:
        raise
    except Exception as error:
        if not parser.file.read(1) and not isinstance(error, RecursionError):
            with parsing("R data"):
                raise
        raise ValueError(
            f"holds an object that the rdata package cannot read ({error!r:.100}). In R, save just "
            "the one that you need, as in saveRDS(z, 'z.rds')."
        ) from error


@contextmanager
def _deep_recursion() -> Iterator[None]:
    """The parser takes two Python frames for each object of a workspace."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 40_000))
    try:
        yield
    finally:
        sys.setrecursionlimit(limit)


def _resolved(node: Any) -> Any:
    while node.info.type.name == "REF":
        node = node.referenced_object
    return node


def _text(node: Any) -> str | None:
    if node.value is None:
        return None
    try:
        return str(node.value.decode("cp1252" if node.info.gp & _LATIN1 else "utf-8"))
    except UnicodeDecodeError:
        return str(node.value.decode("latin-1"))


def _pairs(node: Any) -> dict[str, Any]:
    """The members of a pairlist, by name."""
    members: dict[str, Any] = {}
    while node is not None and node.info.type.name == "LIST":
        name = _text(_resolved(node.tag).value) if node.tag else None
        members[name or str(len(members) + 1)], node = node.value
    return members


def _strings(node: Any) -> list[str] | None:
    if node is None or node.info.type.name != "STR":
        return None
    return ["NA" if text is None else text for text in map(_text, node.value)]


def _vector(node: Any, attributes: dict[str, Any]) -> np.ndarray | None:
    """An atomic vector's values, and a factor's levels in place of its codes."""
    if node.info.type.name == "STR":
        return np.array([*map(_text, node.value)], object)
    if node.info.type.name not in ("LGL", "INT", "REAL"):
        return None
    if node.info.type.name == "REAL":  # R's NA is a signalling NaN, of which NumPy would warn
        node.value[np.isnan(node.value)] = np.nan
    levels = _strings(attributes.get("levels"))
    if levels is None or node.info.type.name != "INT":
        return node.value
    codes = np.ma.filled(node.value, 0)
    if all(
        level.isascii() and level.isdigit() and str(int(level)) == level and len(level) < 18
        for level in levels
    ):
        return np.ma.masked_array(np.array([0, *map(int, levels)])[codes], codes == 0)
    return np.array([None, *levels], object)[codes]


def _convert(node: Any) -> Any:
    kind, attributes = node.info.type.name, _pairs(node.attributes)
    if kind in ("LIST", "S4"):
        members = _pairs(node) if kind == "LIST" else attributes
        return {name: _convert(member) for name, member in members.items()}
    names = _strings(attributes.get("names"))
    if kind == "VEC":
        if "data.frame" in (_strings(attributes.get("class")) or ()):
            return _frame(node, names, attributes)
        converted = [*map(_convert, node.value)]
        if names and all(names) and len(set(names)) == len(names):
            return dict(zip(names, converted, strict=True))
        return converted
    if (values := _vector(node, attributes)) is None:
        return None
    if "dim" not in attributes:
        return Array.of(values, names=[names], mixed=True)
    dim, dimnames = attributes["dim"], attributes.get("dimnames")
    axes = [_strings(_pairs(a.attributes).get("names")) for a in (dim, dimnames) if a is not None]
    return Array.of(
        values.reshape([*map(int, dim.value)], order="F"),
        axes=next(filter(None, axes), ()),
        names=[*map(_strings, dimnames.value)] if dimnames else (),
        mixed=True,
    )


def _frame(node: Any, names: list[str] | None, attributes: dict[str, Any]) -> Any:
    """A data frame as a sheet, or as a list if its columns are themselves matrices or lists."""
    details = [_pairs(column.attributes) for column in node.value]
    columns = [_vector(*column) for column in zip(node.value, details, strict=True)]
    if (
        any(c is None or not len(c) for c in columns)
        or not columns
        or any("dim" in d for d in details)
    ):
        return dict(zip(names or (), map(_convert, node.value), strict=False))
    return table(
        names, [c for c in columns if c is not None], rows=_strings(attributes.get("row.names"))
    )
