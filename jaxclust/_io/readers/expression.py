"""Tables of gene expression with more than a header: GCT, GEO's, Cluster 3.0's, featureCounts."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

from jaxclust._io.dialect import Dialect
from jaxclust._io.lines import EMPTY, Line
from jaxclust._io.sheet import Reading
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, Option

_GCT = re.compile(r'"?#1\.([23])"?[\s,;]*')
_GEO = re.compile(r'"?(\^(DATABASE|DATASET|SERIES|PLATFORM|SAMPLE) =|!(Series|series|dataset)_)')
_GEO_TABLE = re.compile(r'"?!(series_matrix|dataset)_table_(begin|end)', re.IGNORECASE)
_QUOTED = re.compile(r'"([^"]|"")*"')
_ABOUT_ARRAYS = re.compile(r'"?(AID|EWEIGHT|EORDER)"?[\t,;]')
_ABOUT_GENES = ("GID", "NAME", "GWEIGHT", "GORDER")
_FEATURE = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_EXTRA_ATTRIBUTES = re.compile(r'--extraAttributes[" =]+([^"\s]+)')
"""In the command that featureCounts records on its first line."""


@dataclass(frozen=True)
class Format:
    """Column `key` names the rows. The columns `annotations` describe them, and measure nothing."""

    delimiter: str
    annotations: list[int]
    key: int = 0


def recognise(lines: Iterator[Line], reading: Reading) -> tuple[Iterator[Line], Format | None]:
    """The header and rows among `lines`, if they are in one of these formats; or else all."""
    if not reading.measured:
        return lines, None
    start = list(islice(lines, 8))
    filled, lines = [line for line in start if line.mark != EMPTY], chain(start, lines)
    plain = [line for line in filled if not line.mark]
    if not plain:
        return lines, None
    if _GCT.fullmatch(filled[0].text) and (sizes := _sizes(plain[0])) and len(plain) > 1:
        return _gct(_after(lines, plain[0]), sizes, reading)
    if _GEO.match(plain[0].text):
        return _geo(lines, reading)
    mark, names = _header(plain[0])
    if names[:6] == _FEATURE:
        reading.notes.append("as featureCounts writes it")
        asked = _EXTRA_ATTRIBUTES.search(filled[0].text)
        about = [*_FEATURE[1:], *(asked[1].split(",") if asked else ())]
        return lines, Format(mark, [c for c, name in enumerate(names) if name in about])
    extra = [line for line in plain[1:4] if _ABOUT_ARRAYS.match(line.text)]
    if names[0] != "GID" and "GWEIGHT" not in names and not any("EWEIGHT" in x.text for x in extra):
        return lines, None
    last = max((c for c, name in enumerate(names) if name.upper() in _ABOUT_GENES), default=0)
    key = int(names[0] == "GID")
    if last <= key and not extra:
        return lines, None
    reading.notes.append("as Cluster 3.0 writes it")
    _note_rows(extra, reading)
    form = Format(mark, [column for column in range(last + 1) if column != key], key)
    return (line for line in lines if line not in extra), form


def _after(lines: Iterator[Line], last: Line) -> Iterator[Line]:
    return (line for line in lines if line.number > last.number and line.mark != EMPTY)


def _header(line: Line) -> tuple[str, list[str]]:
    """The delimiter and the names. A spreadsheet may have saved the file with commas."""
    mark = next((mark for mark in "\t;" if mark in line.text), ",")
    return mark, Dialect(mark).split([line.text])[0]


def _note_rows(lines: list[Line], reading: Reading) -> None:
    if names := [_header(line)[1][0] for line in lines]:
        reading.notes.append(f"left out the row{'s' * (len(names) > 1)} {', '.join(names)}")


def _sizes(line: Line) -> list[int] | None:
    """GCT's rows and columns of data; then its columns and rows of annotations."""
    cells = re.split(r"[\s,;]+", line.text.replace('"', "").strip("\t ,;"))
    if len(cells) not in (2, 4) or not all(map(str.isdecimal, cells)):
        return None
    return [*map(int, cells), 1, 0][:4]


def _gct(
    lines: Iterator[Line], sizes: list[int], reading: Reading
) -> tuple[Iterator[Line], Format]:
    n_rows, n_columns, about_rows, about_columns = sizes
    header = next(lines)
    mark, names = _header(header)
    reading.notes.append("GCT")
    _note_rows(list(islice(lines, about_columns)), reading)

    def check(count: int) -> None:
        found = count, sum(map(bool, names[1 + about_rows :]))
        if found != (n_rows, n_columns):
            warn(
                f"The GCT file says that it has {n_rows:,} rows and {n_columns:,} columns of data, "
                f"but has {found[0]:,} and {found[1]:,}. It may be cut short."
            )

    return chain([header], _counting(lines, check)), Format(mark, [*range(1, 1 + about_rows)])


def _counting(lines: Iterator[Line], check: Callable[[int], None]) -> Iterator[Line]:
    count = 0
    for line in lines:
        count += 1
        yield _row(line)
    check(count)


def _row(line: Line) -> Line:
    """Each line of these formats is one row, even if a description opens a quote and leaves it."""
    text = line.text
    if '"' in text and "\t" in text:
        cells = text.split("\t")
        text = "\t".join(c if _QUOTED.fullmatch(c) else c.lstrip('"') for c in cells)
    return replace(line, text=text, mark="")


def _geo(lines: Iterator[Line], reading: Reading) -> tuple[Iterator[Line], Format]:
    begin = next((line for line in lines if _GEO_TABLE.match(line.text)), None)
    start = list(islice(lines := _after(lines, begin), 2)) if begin else []
    if not begin or len(start) < 2 or _GEO_TABLE.match(start[1].text):
        raise InputError(
            "no_variable",
            "is a file from GEO with no table of genes by samples. Give the series matrix or the "
            "data set (GDS); for sequencing, the counts are among the supplementary files.",
        )
    reading.notes.append(f"GEO's table, below line {begin.number}")
    mark, names = _header(start[0])
    samples = [c for c, name in enumerate(names) if re.fullmatch(r"GSM\d+", name)]
    about = [
        c
        for c, name in enumerate(names)
        if c and (c not in samples if samples else name == "IDENTIFIER")
    ]

    def rows() -> Iterator[Line]:
        for line in chain(start, lines):
            if _GEO_TABLE.match(line.text):
                return
            yield _row(line)
        if not reading.skip_incomplete:
            raise InputError(
                "cut_short",
                "lacks the line that ends GEO's table, so it may be cut short. Fetch it again. Or "
                "pass ",
                Option("skip_incomplete", True),
                " to read what there is.",
            )

    return rows(), Format(mark, about)
