"""The parser of the rdata package, made to pass over what it cannot read and we never need.

A workspace holds compiled functions, promises and raw vectors beside its draws. R's format has no
sizes to skip by, so each must be walked to its end.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._io.source import Source, extra

# The numbers of R's types, as in "R Internals".
_NIL, _LIST, _LANG, _INT, _REAL, _BYTECODE, _WEAK, _RAW = 0, 2, 6, 13, 14, 21, 23, 24
_LIST_WITH_ATTRIBUTES, _LANG_WITH_ATTRIBUTES, _SEEN_BEFORE, _SEEN_AGAIN_LATER = 239, 240, 243, 244
_HAS_ATTRIBUTES = 1 << 9
_READ_AS = {247: 249, 248: 249, 250: 253, 252: 253}
"""Packages and markers that are stored just as a namespace or the global environment is."""

_PARSERS = {b"X": ("xdr", "XDR"), b"A": ("ascii", "ASCII"), b"B": ("binary", "Binary")}


class _Tolerant:
    """Goes before one of rdata's parsers."""

    _flags: int | None = None

    def parse_int(self: Any) -> int:
        flags, self._flags = self._flags, None
        return super().parse_int() if flags is None else flags  # type: ignore[misc]

    def parse_R_object(self: Any, known: list | None = None, *_: Any, **__: Any) -> Any:
        known, flags = [] if known is None else known, self.parse_int()
        if (kind := flags & 255) == _RAW:
            size = self.parse_int()
            for _line in range(size if self.is_text else 0):
                self.file.readline()
            self.file.read(0 if self.is_text else size)
        elif kind == _BYTECODE:
            self.parse_int()
            self._skip_code(known)
        elif kind == _WEAK:
            known.append(self._nothing())
        else:
            self._flags = _READ_AS.get(kind, flags)
            return super().parse_R_object(known)  # type: ignore[misc]
        if flags & _HAS_ATTRIBUTES:
            self.parse_R_object(known)
        return self._nothing()

    def _nothing(self: Any) -> Any:
        self._flags = _NIL
        return super().parse_R_object([])  # type: ignore[misc]

    def _skip_code(self: Any, known: list) -> None:
        self.parse_R_object(known)
        for _ in range(self.parse_int()):
            self._skip_constant(self.parse_int(), known)

    def _skip_constant(self: Any, kind: int, known: list) -> None:
        if kind == _SEEN_AGAIN_LATER:
            _, kind = self.parse_int(), self.parse_int()
        if kind == _BYTECODE:
            self._skip_code(known)
        elif kind == _SEEN_BEFORE:
            self.parse_int()
        elif kind in (_LIST, _LANG, _LIST_WITH_ATTRIBUTES, _LANG_WITH_ATTRIBUTES):
            for _ in range(1 if kind in (_LIST, _LANG) else 2):  # any attributes, and the tag
                self.parse_R_object(known)
            for _ in range(2):  # the first member, and the rest
                self._skip_constant(self.parse_int(), known)
        else:
            self.parse_R_object(known)


def parser_for(data: bytes, source: Source) -> Any:
    """A parser of the uncompressed `data` of an .rds or .RData file."""
    rdata = extra("rdata.parser", "r", "R's files")
    start = data.index(b"\n") + 1 if data.startswith(b"RD") else 0
    module, name = _PARSERS[data[start : start + 1]]
    base = getattr(extra(f"rdata.parser._{module}", "r", "R's files"), f"Parser{name}")
    parser_class = type("Parser", (_Tolerant, base), {"is_text": module == "ascii"})

    def info(kind: int) -> Any:
        return rdata.RObjectInfo(rdata.RObjectType(kind), False, False, False, 0, 0)

    def sequence(kind: int, dtype: type) -> Callable[[Any], Any]:
        def expand(state: Any) -> Any:  # rdata's own drops the end of a falling one, as 12:1
            length, first, step = state.value
            source.reserve(16 * length, f"a sequence of {length:,.0f} numbers")
            return info(kind), (first + step * np.arange(int(length))).astype(dtype)

        return expand

    def deferred(state: Any) -> Any:  # rdata's own writes the integer 100000 as 1e+05
        kind, strings = rdata.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        if (numbers := state.value[0]).info.type.name == "INT":
            texts = (None if n is None else b"%d" % n for n in numbers.value.tolist())
            strings = [replace(old, value=new) for old, new in zip(strings, texts, strict=True)]
        return kind, strings

    compact: dict[bytes, Any] = defaultdict(lambda: lambda _: (info(_NIL), None))
    compact |= rdata.DEFAULT_ALTREP_MAP
    compact[b"deferred_string"] = deferred
    compact[b"wrap_list"] = compact[b"wrap_real"]
    compact[b"compact_intseq"] = sequence(_INT, np.int32)
    compact[b"compact_realseq"] = sequence(_REAL, np.float64)
    body = memoryview(data)[data.index(b"\n", start) + 1 :]
    return parser_class(body, expand_altrep=True, altrep_constructor_dict=compact)
