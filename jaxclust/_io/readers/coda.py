"""The CODA files of JAGS and BUGS: one long column of values, and an index of its variables."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxclust._io.lines import Lines
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.source import Source, opened, parsing
from jaxclust._runtime.checks import some
from jaxclust._runtime.errors import InputError

_CHAIN = re.compile(
    r"(.*?)(?:[_. -]?chain)?[_. -]?\d*\.(?:txt|out)(?:\.(?:gz|bz2|xz))?", re.IGNORECASE
)
_FIRST_VALUE = re.compile(rb"(\xef\xbb\xbf)?\s*\d+[ \t]+[^\s,;]+[ \t]*[\r\n]")


def coda_index(file: Any) -> Path | None:
    """The index beside a chain such as CODAchain1.txt, coda1.txt.gz or jags.out, if it has one."""
    if not isinstance(file, str | bytes | os.PathLike):
        return None
    path = Path(os.fsdecode(file)).expanduser()
    if not (match := _CHAIN.fullmatch(path.name)):
        return None
    name = rf"{re.escape(match[1])}([_. -]?index\.txt|\.ind)(\.(gz|bz2|xz))?"
    with suppress(OSError):  # a folder that cannot be listed
        found = (p for p in sorted(os.listdir(path.parent)) if re.fullmatch(name, p, re.IGNORECASE))
        return next((path.with_name(index) for index in found), None)
    return None


def read_coda(source: Source, index: Path, reading: Reading) -> Sheet | None:
    """A column for each variable in `index`; None if that or `source` is no CODA file."""
    stream: Any = source.stream
    if not _FIRST_VALUE.match(stream.peek(99)):
        return None
    try:
        with opened(index, reading.memory_limit) as listed:
            lines = [line.text for line in Lines(listed, Reading()) if not line.mark]
    except ValueError:
        return None
    found = (re.fullmatch(r"\s*(.+?)\s+(\d+)\s+(\d+)\s*", line) for line in lines)
    matches = [match for match in found if match]
    if not lines or len(matches) < len(lines):
        return None
    entries = [(match[1], int(match[2]) - 1, int(match[3])) for match in matches]
    length = max(stop for _, _, stop in entries)
    source.reserve(24 * length, f"{length:,} values")
    with parsing("a CODA chain"):
        values = np.loadtxt(stream, usecols=1, ndmin=1, max_rows=length + 1)
    if len(values) != length:
        raise InputError(
            "cut_short",
            f"does not have the {length:,} lines that {index.name} lists. Give the chain and the "
            "index of one run.",
        )
    wanted = [entry for entry in entries if entry[0].partition("[")[0] == reading.variable]
    sizes = [stop - start for _, start, stop in wanted or entries]
    m = max(set(sizes), key=sizes.count)  # monitors may differ in thinning
    names = [name for name, start, stop in entries if stop - start == m]
    reading.notes.append(f"variables from {index.name}")
    if others := [name for name, start, stop in entries if stop - start != m]:
        reading.notes.append(f"left out {some(others)}, with other numbers of draws")
    columns = [values[start:stop] for _, start, stop in entries if stop - start == m]
    return Sheet(np.stack(columns).T, columns=names).coded()
