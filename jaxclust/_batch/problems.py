"""The problems of a batch, from a list of files or from a manifest."""

import glob
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from jaxclust._io.layout import TextTable
from jaxclust._io.sheet import Reading
from jaxclust._io.source import Source, opened
from jaxclust._runtime.checks import naming, offering, some
from jaxclust._runtime.errors import InputError, Option, Place

_OWN_COLUMNS = ("id", "draws", "truth")


@dataclass(frozen=True)
class Problem:
    """The files of one set of draws, a file a chain, and perhaps of its true clustering."""

    id: str
    draws: list[str]
    truth: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # for the summary, from the manifest
    settings: dict[str, Any] = field(default_factory=dict)  # that its row puts in place of flags
    line: int = field(default=0, compare=False)  # of the manifest


Parsers = Mapping[str, Callable[[str], Any]]
"""For each setting that is taken from the rows, what reads a cell or raises a ValueError."""


def as_flag_name(column: str) -> str:
    """The option that a column seems to name.

    >>> as_flag_name("Split.cost"), as_flag_name("--max-clusters")
    ('split_cost', 'max_clusters')
    """
    return re.sub(r"[-. ]", "_", column.lstrip("-").lower())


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
            return {"id", "draws"} <= set(_table(source, Reading())[1])
    except (ValueError, OSError, MemoryError):
        return False


def _table(source: Source, reading: Reading) -> tuple[TextTable, list[str]]:
    """A manifest, and its headings."""
    if source.format != "text":
        raise ValueError("is no text file. Save the manifest as CSV.")
    table = TextTable(source, reading, heading="draws")
    return table, [n.lower() if n.lower() in _OWN_COLUMNS else n for n in table.header or ()]


def from_manifest(path: str, parsers: Parsers | None = None) -> list[Problem]:
    """A problem for each row. Paths start from the manifest's folder.

    Rows that have settings of their own may repeat an id, with the same files.
    """
    with naming(path), opened(path, None) as source:
        with offering(lambda _: None):  # the flags for reading are those of the draws
            table, names = _table(source, reading := Reading(row_names=True))
            lines = table.cells()
        if "draws" not in names:
            raise ValueError(
                f"has no column `draws`; its header is {some(names) or 'missing'}. A manifest is a "
                "CSV file with the columns id, draws and perhaps truth."
            )
        parsers = parsers or {}
        names = [as_flag_name(name) if as_flag_name(name) in parsers else name for name in names]
        if repeated := [name for name, times in Counter(names).items() if name and times > 1]:
            raise ValueError(f"repeats the column {some(repeated)}. Give each its own name.")
        if not lines:
            raise ValueError("lists no problem. Add a row for each.")
        problems, firsts = [], dict[str, Problem]()
        for line, cells in lines.items():
            problem = _problem(line, cells, names, os.path.dirname(path))
            first = firsts.setdefault(problem.id, problem)
            alike = (first.draws, first.truth) == (problem.draws, problem.truth)
            if first is not problem and not (parsers and alike):
                raise InputError(
                    "repeated_id",
                    f"lines {first.line} and {line} both have the id {problem.id!r}. "
                    "Give each its own.",
                    *(
                        (" Or, if they differ in their settings, add ", Option("per_row"), ".")
                        if alike
                        else (" For several chains, put a pattern such as chain*.csv under draws.",)
                    ),
                    place=Place(line=line),
                )
            problems.append(_with_settings(problem, parsers, table.dialect.delimiter != ","))
    if reading.notes:
        print(f"In {path}: {'; '.join(reading.notes)}.", file=sys.stderr)
    return problems


def _with_settings(problem: Problem, parsers: Parsers, decimal_comma: bool) -> Problem:
    """`problem` with the columns that `parsers` names as its settings. Empty cells set nothing."""
    columns, settings = dict(problem.columns), {}
    for name, parse in parsers.items():
        if (text := columns.pop(name, "")) not in ("", "NA", "NaN", "nan"):
            try:
                settings[name] = parse(text.replace(",", ".") if decimal_comma else text)
            except ValueError as error:
                fault = f"line {problem.line}, column {name!r}: {error}."
                raise InputError(
                    "bad_cell", fault, place=Place(line=problem.line, column=name)
                ) from None
    return replace(problem, columns=columns, settings=settings)


def _portable(path: str, folder: str) -> str:
    """A path that was typed on Windows, as a cluster reads it."""
    return path if os.path.lexists(os.path.join(folder, path)) else path.replace("\\", "/")


def _problem(line: int, cells: list[str], names: list[str], folder: str) -> Problem:
    if any(cells[len(names) :]):
        raise ValueError(
            f"line {line} has {len(cells)} cells, but the header has {len(names)}. Quote "
            "a cell that holds the separator."
        )
    row = dict(zip(names, cells + [""] * len(names), strict=False))
    row.pop("", None)  # the row names of R or pandas
    name = row.pop("id", row["draws"])
    draws, truth = (_portable(row.pop(key, ""), folder) for key in ("draws", "truth"))
    if not (name and draws):
        raise ValueError(f"line {line} has no {'id' if draws else 'draws'}. Fill it in.")
    known = truth not in ("", "NA")
    truth_path = os.path.join(folder, os.path.expanduser(truth)) if known else None
    return Problem(name, _matches(draws, folder), truth_path, row, line=line)
