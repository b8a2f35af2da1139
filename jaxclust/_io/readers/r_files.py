"""R's .rds, .rda and .RData.

The rdata package parses them. Its conversion to Python is not used, since it stops at the first
function or odd attribute, and a saved workspace is full of those.
"""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from jaxclust._io.objects import table
from jaxclust._io.readers.matrices import SparseArray
from jaxclust._io.readers.r_parser import parser_for
from jaxclust._io.source import Source, extra, parsing
from jaxclust._io.tree import Array
from jaxclust._runtime.errors import InputError

_LATIN1 = 4
_SPARSE = re.compile(r"[dlni](?P<shape>[gst])[CRT]Matrix")
"""The Matrix package's classes, such as dgCMatrix: general, symmetric or triangular."""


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
            return _convert(parsed.object, source)
    except MemoryError:
        raise
    except Exception as error:
        if not parser.file.read(1) and not isinstance(error, RecursionError):
            with parsing("R data"):
                raise
        raise InputError(
            "r_object",
            f"holds an object that the rdata package cannot read ({error!r:.100}). In R, save just "
            "the one that you need, as in saveRDS(z, 'z.rds').",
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


def _classes(attributes: dict[str, Any]) -> list[str]:
    return _strings(attributes.get("class")) or [""]


def _vector(node: Any, attributes: dict[str, Any]) -> np.ndarray | None:
    """An atomic vector's values, and a factor's levels in place of its codes."""
    if node.info.type.name == "STR":
        return np.array([*map(_text, node.value)], object)
    if node.info.type.name not in ("LGL", "INT", "REAL"):
        return None
    if node.info.type.name == "REAL" and "integer64" in _classes(attributes):
        whole = np.ascontiguousarray(node.value, np.float64).view(np.int64)  # the same 64 bits
        return np.ma.masked_equal(whole, np.iinfo(np.int64).min)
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


def _convert(node: Any, source: Source) -> Any:
    kind, attributes = node.info.type.name, _pairs(node.attributes)
    if kind == "S4" and (form := _SPARSE.fullmatch(_classes(attributes)[0])):
        return _sparse(attributes, form["shape"], source)
    if kind == "S4" and _classes(attributes)[0] in (
        "dgeMatrix",
        "lgeMatrix",
    ):  # Matrix's dense ones
        cells: Any = np.ma.asarray(_vector(attributes["x"], {})).reshape(
            attributes["Dim"].value, order="F"
        )
        return Array.of(cells, names=[*map(_strings, attributes["Dimnames"].value)], mixed=True)
    if kind in ("LIST", "S4"):
        members = _pairs(node) if kind == "LIST" else attributes
        return {name: _convert(member, source) for name, member in members.items()}
    names = _strings(attributes.get("names"))
    if kind == "VEC":
        if "data.frame" in _classes(attributes):
            return _frame(node, names, attributes, source)
        converted = [_convert(member, source) for member in node.value]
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


def _frame(node: Any, names: list[str] | None, attributes: dict[str, Any], source: Source) -> Any:
    """A data frame as a sheet, or as a list if its columns are themselves matrices or lists."""
    details = [_pairs(column.attributes) for column in node.value]
    columns = [_vector(*column) for column in zip(node.value, details, strict=True)]
    if (
        any(c is None or not len(c) for c in columns)
        or not columns
        or any("dim" in d for d in details)
    ):
        return dict(
            zip(names or (), (_convert(column, source) for column in node.value), strict=False)
        )
    factors = [n for n, d in zip(names or (), details, strict=False) if _classes(d) == ["factor"]]
    rows = _row_names(attributes.get("row.names"))
    return table(names, [c for c in columns if c is not None], rows=rows, categories=factors)


def _row_names(node: Any) -> list[str] | None:
    """Whole numbers name rows too, as Entrez IDs do, unless they only count them."""
    if node is None or node.info.type.name != "INT":
        return _strings(node)
    numbers = node.value.tolist()  # R stores 1 to n as NA and n
    counts = None in numbers or numbers == [*range(1, len(numbers) + 1)]
    return None if counts else [*map(str, numbers)]


def _sparse(slots: dict[str, Any], shape: str, source: Source) -> Array:
    """From its compressed columns (i, p), compressed rows (j, p) or triplets (i, j)."""
    from scipy import sparse

    i, j, p = (slots[name].value if name in slots else None for name in "ijp")
    size = tuple(slots["Dim"].value)
    x = _vector(slots["x"], {}) if "x" in slots else np.ones_like(j if i is None else i)
    x = np.ma.filled(np.ma.asarray(x, float), np.nan)
    if p is None:
        matrix = sparse.csr_array((x, (i, j)), size)
    else:
        matrix = (
            sparse.csr_array((x, j, p), size) if i is None else sparse.csc_array((x, i, p), size)
        )
        matrix.check_format()
    if shape == "s":  # only one triangle is stored
        matrix = matrix + matrix.T - sparse.diags_array(matrix.diagonal())
    elif shape == "t" and _strings(slots["diag"]) == ["U"]:  # nor is a diagonal of ones
        matrix = matrix + sparse.eye_array(size[0])
    names = [*map(_strings, slots["Dimnames"].value)]
    return SparseArray.holding(matrix, source.reserve, names=names, mixed=True)
