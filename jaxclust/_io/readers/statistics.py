"""The tables of statistics packages, which declare their categories: Stata, SPSS and Weka."""

import re
from typing import Any

import numpy as np

from jaxclust._io.lines import Lines
from jaxclust._io.objects import table
from jaxclust._io.readers.matrices import NamedMatrix, Side
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._io.source import Source, extra, parsing
from jaxclust._runtime.checks import some

_READERS = {"stata": "read_dta", "spss": "read_sav", "portable": "read_por"}
_ATTRIBUTE = re.compile(r"""(?i)\s*@attribute\s+('[^']*'|"[^"]*"|[^\s{]+)\s*(\{.*\}|\w+).*""")


def read_labelled(source: Source) -> Sheet:
    """Stata's .dta, or SPSS's .sav or .por. A column of labelled values holds categories."""
    pyreadstat = extra("pyreadstat", "stats", "Stata and SPSS files")
    read = getattr(pyreadstat, _READERS[source.format])
    source = source.held(copies=8)
    with parsing("a Stata file" if source.format == "stata" else "an SPSS file"):
        columns, about = read(source.path or source.stream, output_format="dict")
    categories = []
    for name, labels in about.variable_value_labels.items():
        if name in columns and all(_is_gap(x) or x in labels for x in columns[name]):
            columns[name] = [labels.get(x) for x in columns[name]]
            categories.append(name)
    return table([*columns], map(_column, columns.values()), categories=categories)


def read_arff(source: Source, reading: Reading) -> Sheet | NamedMatrix:
    """Weka's ARFF, whose rows may be sparse."""
    arff = extra("arff", "stats", "ARFF files")
    texts = [line.text for line in Lines(source, reading)]
    source.reserve(16 * sum(map(len, texts)), "the file")
    is_sparse = (
        next((t for t in texts[::-1] if t.strip()[:1] not in ("", "%")), "").lstrip()[:1] == "{"
    )
    is_sparse &= reading.measured
    with parsing("an ARFF file"):
        found = arff.load(map(_strict, texts), return_type=arff.LOD if is_sparse else arff.DENSE)
    names = [name for name, _ in found["attributes"]]
    if is_sparse:
        return _sparse(found["data"], found["attributes"])
    categories = [name for name, kind in found["attributes"] if isinstance(kind, list)]
    columns = [
        _column([*map(_number_if_whole, cells)] if name in categories else cells)
        for name, cells in zip(names, zip(*found["data"], strict=True), strict=False)
    ]
    return table(names, columns, categories=categories)


def _strict(line: str) -> str:
    """A line of ARFF as the library takes it. Weka also takes dates, ranges and tabs."""
    if found := _ATTRIBUTE.fullmatch(line):
        return f"@attribute {found[1]} {'string' if found[2].lower() == 'date' else found[2]}"
    if line.lstrip().lower().startswith("@relation"):
        return "@relation table"
    return line if "," in line or "{" in line else re.sub(r"\t+", ",", line.strip())


def _sparse(rows: list[dict[int, Any]], attributes: list[tuple[str, Any]]) -> NamedMatrix:
    """The numbers, with any attribute of 0 and 1. The other attributes describe the items."""
    from scipy.sparse import coo_array

    kinds = [kind for _, kind in attributes]
    kept = [j for j, kind in enumerate(kinds) if kind in ("NUMERIC", "REAL", "INTEGER", ["0", "1"])]
    place = {j: k for k, j in enumerate(kept)}
    cells = [(i, place[j], x) for i, row in enumerate(rows) for j, x in row.items() if j in place]
    i, j, values = np.array(cells, float).reshape(-1, 3).T
    matrix = coo_array((values, (i.astype(int), j.astype(int))), (len(rows), len(kept))).tocsr()
    about = {
        name: _column([row.get(j, kind[0] if isinstance(kind, list) else None) for row in rows])
        for j, (name, kind) in enumerate(attributes)
        if j not in place
    }
    notes = [f"left out {some(about)}, which a sparse table cannot hold"] * bool(about)
    var = Side([attributes[j][0] for j in kept])
    return NamedMatrix({"X": lambda: matrix}, matrix.shape, Side(columns=about), var, notes)


def _is_gap(cell: Any) -> bool:
    return cell is None or cell == "" or cell != cell


def _number_if_whole(cell: str | None) -> Any:
    return int(cell) if cell and re.fullmatch(r"0|-?[1-9]\d{0,14}", cell) else cell


def _column(cells: Any) -> np.ndarray:
    """Floats if they are all numbers or gaps; else numbers and text. A date is text."""
    cells = [None if _is_gap(x) else x if isinstance(x, int | float) else str(x) for x in cells]
    return np.array(cells, object if any(isinstance(x, str) for x in cells) else float)
