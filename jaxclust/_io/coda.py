"""The CODA files of JAGS and BUGS: one long column of values, and an index of its variables."""

import re
from pathlib import Path

import numpy as np

from jaxclust._checks import some
from jaxclust._draws.finding.sheet import Reading, Sheet
from jaxclust._io.source import Source, parsing


def coda_index(path: str | None) -> Path | None:
    """The index beside a chain such as CODAchain1.txt, if that is what `path` is."""
    if path is None or not (match := re.fullmatch(r"(.*)chain\d+\.txt", Path(path).name)):
        return None
    index = Path(path).with_name(f"{match[1]}index.txt")
    return index if index.is_file() else None


def read_coda(source: Source, index: Path, reading: Reading) -> Sheet | None:
    """A column for each variable in `index`; None if that is no CODA index."""
    lines = index.read_text("utf-8-sig", "replace").strip().splitlines()
    found = (re.fullmatch(r"\s*(.+?)\s+(\d+)\s+(\d+)\s*", line) for line in lines)
    matches = [match for match in found if match]
    if not lines or len(matches) < len(lines):
        return None
    entries = [(match[1], int(match[2]) - 1, int(match[3])) for match in matches]
    length = max(stop for _, _, stop in entries)
    source.reserve(24 * length, f"{length:,} values")
    with parsing("a CODA chain"):
        values = np.loadtxt(source.stream, usecols=1, ndmin=1, max_rows=length + 1)
    if len(values) != length:
        raise ValueError(
            f"does not have the {length:,} lines that {index.name} lists. Give the chain and the "
            "index of one run."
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
