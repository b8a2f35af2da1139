"""Write tables as text that a spreadsheet opens safely, and that our readers take back."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

from jaxclust._io.cells import protect
from jaxclust._io.write import PathLike, atomic_write

_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^[\s#]|\s$')


def separator(path: PathLike) -> str:
    """What parts the cells of a table at `path`: a tab for .tsv, and otherwise a comma."""
    return "\t" if os.fspath(path).lower().endswith((".tsv", ".tsv.gz")) else ","


def cell(value: Any) -> str:
    """One cell of a table. Text stays text in a spreadsheet, and numbers keep every digit.

    Semicolons, a leading # and outer spaces are quoted too, which the csv module would not do:
    readers take them for separators, comments and padding.

    >>> print(cell("=1+1"), cell('a "b", c'), cell(-0.1), cell(None) == "")
    '=1+1 "a ""b"", c" -0.1 True
    """
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = protect(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table whole or not at all. None is an empty cell."""
    join = separator(path).join
    with atomic_write(path) as file:
        file.writelines(join(map(cell, row)) + "\n" for row in chain([header], rows))


def write_labels(path: PathLike, fit: Any, extra_columns: Mapping[str, Any] | None = None) -> None:
    """Write the columns `item`, `cluster` and any others. Unnamed items are numbered from 0."""
    columns = {
        "item": fit.item_names or range(len(fit.labels)),
        "cluster": fit.labels,
        **(extra_columns or {}),
    }
    values = [c.tolist() if hasattr(c, "tolist") else c for c in columns.values()]
    write_csv(path, list(columns), zip(*values, strict=True))
