"""The problems of a batch, from a list of files or from a manifest."""

import glob
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

from jaxclust._checks import naming, some
from jaxclust._io.cells import unprotect
from jaxclust._io.dialect import sniff
from jaxclust._io.lines import Line, Lines
from jaxclust._io.source import Source, opened

_OWN_COLUMNS = ("id", "draws", "truth")


@dataclass(frozen=True)
class Problem:
    """The files of one set of draws, a file a chain, and perhaps of its true clustering."""

    id: str
    draws: list[str]
    truth: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # for the summary, from the manifest


def _matches(pattern: str, folder: str = "") -> list[str]:
    """The files that `pattern` stands for. A missing one is kept, to be reported in its turn."""
    pattern = os.path.expanduser(pattern)
    exact = os.path.lexists(os.path.join(folder, pattern))
    found = [] if exact else glob.glob(pattern, root_dir=folder or None, recursive=True)
    return [os.path.join(folder, name) for name in sorted(found) or [pattern]]


def _path_id(path: str) -> str:
    """`path` from the working folder, unless it was given as an absolute path outside that."""
    given = Path(os.path.normpath(path))
    return (given.relative_to(Path.cwd()) if given.is_relative_to(Path.cwd()) else given).as_posix()


def from_files(patterns: Sequence[str]) -> list[Problem]:
    """A problem for each file, once, whose id is its path."""
    if "-" in patterns:
        raise ValueError("A batch cannot read standard input, since it could not resume from it.")
    paths = {_path_id(path): path for pattern in patterns for path in _matches(pattern)}
    return [Problem(name, [path]) for name, path in paths.items()]


def is_manifest(path: str) -> bool:
    """Whether `path` is a table whose header has both `id` and `draws`."""
    if not os.path.isfile(path):
        return False
    try:
        with opened(path, None) as source:
            header = next(_from_header(source), None)
    except (ValueError, OSError, MemoryError):
        return False
    return header is not None and {"id", "draws"} <= set(_cells(header, header, heading=True))


def _from_header(source: Source) -> Iterator[Line]:
    """The records of a manifest, without any title above its header."""
    lines = iter(Lines(source) if source.format == "text" else ())
    head = list(islice(lines, 8))
    headers = (
        row
        for row, line in enumerate(head)
        if len(line.text) < 10_000 and "draws" in _cells(line, line, heading=True)
    )
    return chain(head[next(headers, 0) :], lines)


def _cells(line: Line, header: Line, *, heading: bool = False) -> list[str]:
    delimiter = sniff([header.text[:10_000]], None, ".").delimiter
    cells = [unprotect(cell) for cell in sniff([], delimiter, ".").split(line.text)]
    while cells and not cells[-1]:
        cells.pop()
    return [c.lower() if heading and c.lower() in _OWN_COLUMNS else c for c in cells]


def from_manifest(path: str) -> list[Problem]:
    """A problem for each row. Paths start from the manifest's folder."""
    with naming(path), opened(path, None) as source:
        lines = list(_from_header(source))
        names = _cells(lines[0], lines[0], heading=True) if lines else []
        if "draws" not in names:
            raise ValueError(
                f"has no column `draws`; its header is {some(names) or 'missing'}. A manifest is a "
                "CSV file with the columns id, draws and perhaps truth."
            )
        if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
            raise ValueError(f"repeats the column {some(repeated)}. Give each its own name.")
        if len(lines) == 1:
            raise ValueError("lists no problem. Add a row for each.")
        problems, first_at = [], dict[str, int]()
        for line in lines[1:]:
            problem = _problem(line, _cells(line, lines[0]), names, os.path.dirname(path))
            if first_at.setdefault(problem.id, line.number) != line.number:
                raise ValueError(
                    f"lines {first_at[problem.id]} and {line.number} both have the id "
                    f"{problem.id!r}. Give each its own; for several chains, put a pattern such "
                    "as chain*.csv under `draws`."
                )
            problems.append(problem)
    return problems


def _portable(path: str, folder: str) -> str:
    """A path that was typed on Windows, as a cluster reads it."""
    return path if os.path.lexists(os.path.join(folder, path)) else path.replace("\\", "/")


def _problem(line: Line, cells: list[str], names: list[str], folder: str) -> Problem:
    if len(cells) > len(names):
        raise ValueError(
            f"line {line.number} has {len(cells)} cells, but the header has {len(names)}. Quote "
            "a cell that holds the separator."
        )
    row = dict(zip(names, cells + [""] * (len(names) - len(cells)), strict=True))
    row.pop("", None)  # the row names of R or pandas
    name = row.pop("id", row["draws"])
    draws, truth = (_portable(row.pop(key, ""), folder) for key in ("draws", "truth"))
    if not (name and draws):
        raise ValueError(f"line {line.number} has no {'id' if draws else 'draws'}. Fill it in.")
    known = truth not in ("", "NA")
    truth_path = os.path.join(folder, os.path.expanduser(truth)) if known else None
    return Problem(name, _matches(draws, folder), truth_path, row)
