"""`Table`: named columns that print well and turn into a data frame."""

import math
from collections import namedtuple
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_index

_SHOWN = 20
"""The most rows that are printed."""

_SPELLING = "\u00a0\u2009\u202f\u3000\u200b\u200c\u200d\u200e\u200f"
"""Spaces and joiners that scripts need, though Python does not call them printable."""


def cell_text(value: Any) -> str:
    """A value for a person to read.

    >>> [cell_text(value) for value in (0.5, 0.99996, 2e-5, 1234.5, 7, None, "a\\nb")]
    ['0.500', '0.999', '2.0e-05', '1234', '7', '', 'a\\\\nb']
    """
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return "".join(
            c if c.isprintable() or c in _SPELLING else repr(c)[1:-1] for c in str(value)
        )
    if 0 < abs(value) < 5e-4:
        return f"{value:.1e}"
    if 0.999 < value < 1 - 1e-9:  # nearly sure is not sure
        return "0.999"
    return f"{value:.3f}" if abs(value) < 100 else f"{value:.0f}"


class Table:
    """Named columns of equal length, each a NumPy array.

    `table["name"]` or `table.name` is a column. A slice, a mask or positions select rows, and
    iterating gives each row as a named tuple.

    >>> table = Table({"item": ["a", "b", "c"], "support": [0.9, 0.4, 1.0]})
    >>> table[table.support < 0.95].sort("support")
    item  support
       b    0.400
       a    0.900
    """

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns = {name: np.asarray(values) for name, values in columns.items()}
        shapes = {name: values.shape for name, values in self._columns.items()}
        if len(set(shapes.values())) != 1 or any(len(shape) != 1 for shape in shapes.values()):
            raise ValueError(f"`columns` must be 1-D and of one length, got the shapes {shapes}.")

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names."""
        return tuple(self._columns)

    def to_dict(self) -> dict[str, np.ndarray]:
        """The columns by name, as pandas, Polars and Arrow take them."""
        return dict(self._columns)

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`."""
        try:
            import pandas
        except ImportError:
            raise ImportError("A data frame needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns)

    def sort(self, column: str) -> "Table":
        """The rows in rising order of `column`; equals keep their order."""
        return self[np.argsort(self[column], kind="stable")]

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            rows: Any = key if isinstance(key, slice) else np.atleast_1d(as_index(key))
            rows = rows if isinstance(rows, slice) or rows.size else slice(0)  # [] is of floats
            return Table({name: values[rows] for name, values in self._columns.items()})
        if key not in self._columns:
            raise KeyError(f"No column {key!r}. Choose from {', '.join(self._columns)}.")
        return self._columns[key]

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in (columns := vars(self).get("_columns", {})):
            raise AttributeError(f"No column {name!r}. Choose from {', '.join(columns)}.")
        return columns[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._columns]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[Any]:
        row = namedtuple("row", self.columns, rename=True)  # type: ignore[misc]
        for span in spans(len(self), 2**12):
            yield from map(row, *(values[span].tolist() for values in self._columns.values()))

    def _text(self, most: int) -> list[list[str]]:
        if len(self) <= most:
            return [[cell_text(value) for value in row] for row in self]
        ends = self[: most // 4]._text(most), self[-(most // 4) :]._text(most)
        return [*ends[0], ["..."] * len(self._columns), *ends[1]]

    def __repr__(self) -> str:
        rows = [list(self._columns), *self._text(_SHOWN)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        return "\n".join(lines + [f"[{len(self):,} rows]"] * (len(self) > _SHOWN))

    def _repr_html_(self, most: int = _SHOWN) -> str:
        def line(tag: str, cells: Any) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "\n".join(line("td", row) for row in self._text(most))
        count = f"<p>{len(self):,} rows</p>" * (len(self) > most)
        return (
            f"<table><thead>{line('th', self._columns)}</thead><tbody>{body}</tbody></table>{count}"
        )


class Printed:
    """A result that shows as its `_parts`, text and tables, in a terminal and in Jupyter."""

    def _parts(self) -> list[str | Table]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return "\n".join(
            part._repr_html_() if isinstance(part, Table) else f"<p>{escape(part)}</p>"
            for part in self._parts()
        )
