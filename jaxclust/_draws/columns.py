"""Find the columns of a table that hold labels, and the rows at which its chains start."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxclust._checks import some
from jaxclust._draws import headings
from jaxclust._draws.codes import FRACTION, GAP, WHOLE, WORD
from jaxclust._draws.headings import Family, families
from jaxclust._draws.sheet import NoLabels, Reading, Sheet, two_ways

EVERY_COLUMN = "*"
_CLUSTER_COUNT = ("K", "k", "Kplus", "K+")


@dataclass(frozen=True)
class Choice:
    """The items are the `columns` of `sheet`; each of `chains` indexes the rows of one chain."""

    sheet: Sheet
    columns: np.ndarray
    chains: list[slice | np.ndarray]


def choose(sheet: Sheet, reading: Reading) -> Choice:
    """Decide which way round `sheet` is, and which of its columns are items."""
    if sheet.codes is None and not reading.exclude and not reading.variable:
        sheet = sheet.transposed() if reading.items_in_rows and not sheet.oriented else sheet
        return Choice(sheet, np.arange(sheet.values.shape[1]), [slice(None)])
    sheet = with_row_names(sheet.coded(), reading)
    if not sheet.oriented and _items_in_rows(sheet, reading):
        sheet, reading = _turn(sheet, reading)
    kept = ~excluded(sheet, reading.exclude)
    counters: list[int] = []
    if reading.variable not in (None, EVERY_COLUMN):
        columns = _named(sheet, str(reading.variable), kept)
        counters = _counters(sheet, np.setdiff1d(np.flatnonzero(kept), columns), columns)
    elif reading.variable or sheet.oriented:
        columns = np.flatnonzero(kept)
    else:
        columns, counters = _unnamed(sheet, kept, reading)
    if len(left := np.setdiff1d(np.arange(len(kept)), columns)):
        reading.notes.append(f"left out {_listed(sheet, left)}")
    return Choice(sheet, columns, _chains(sheet, left, counters))


def _tally(sheet: Sheet) -> np.ndarray:
    assert sheet.codes is not None
    return sheet.codes.tally(sheet.values)


def with_row_names(sheet: Sheet, reading: Reading) -> Sheet:
    """A coded `sheet` whose first column, if it holds names, has become its row names."""
    if sheet.rows or sheet.lines is not None or sheet.oriented or sheet.values.shape[1] < 2:
        return sheet  # the text reader has decided already
    assert sheet.codes is not None
    words = sheet.codes.tally(sheet.values[:, :2])[WORD]
    first = sheet.values[:, 0]
    is_text = words[0] == len(first) and (not words[1] or len(np.unique(first)) == len(first) > 5)
    if reading.row_names is None and reading.items_in_rows and not words[0]:
        is_text = bool(sheet.columns and headings.are_names(first, sheet.values[:, 1:].T))
    if not (is_text if reading.row_names is None else reading.row_names):
        return sheet
    corner, *columns = sheet.columns or [""]
    rows = [str(sheet.codes.value(code)) for code in first]
    return replace(
        sheet,
        values=sheet.values[:, 1:],
        rows=rows,
        columns=columns or None,
        corner=corner,
        skipped=1,
    )


def _items_in_rows(sheet: Sheet, reading: Reading) -> bool:
    if reading.items_in_rows is not None:
        return reading.items_in_rows
    if reading.variable not in (None, EVERY_COLUMN):
        found = [{f.stem for f in families(names or [])} for names in (sheet.columns, sheet.rows)]
        return reading.variable not in found[0] and reading.variable in found[1]
    m, n = sheet.values.shape
    rows_are_draws = headings.names_draws(sheet.rows) or headings.BOOKKEEPING.fullmatch(
        sheet.corner
    )
    if rows_are_draws or headings.names_labels(sheet.columns):
        return False
    named_rows = any(name[:1].isalpha() for name in (sheet.rows or [])[:5])
    rows_are_items = headings.ITEM.fullmatch(sheet.corner) or headings.names_labels(sheet.rows)
    columns_are_draws = headings.names_draws(sheet.columns)
    if (rows_are_items and "cluster" not in (sheet.columns or ())) or (
        named_rows and columns_are_draws
    ):
        return True
    if named_rows or rows_are_items or columns_are_draws or n == 1 < m:
        raise two_ways(
            "the table" + (f", whose rows are named {some(sheet.rows, 2)}," if sheet.rows else ""),
            f"as {n:,} draws of {m:,} items with `items_in_rows=True` (--items-in-rows)",
            f"as {m:,} draws of {n:,} items with `items_in_rows=False` (--no-items-in-rows)",
        )
    return False


def _turn(sheet: Sheet, reading: Reading) -> tuple[Sheet, Reading]:
    """Transpose, without the columns that describe the items rather than cluster them."""
    own = {sheet.title(c) for c in range(sheet.values.shape[1])} if reading.exclude else set()
    own -= set(sheet.rows or ())
    drop = excluded(sheet, [name for name in reading.exclude if name in own])
    tally = _tally(sheet)
    foreign = (tally[WHOLE] == 0) & (tally[GAP] < len(sheet.values))
    if 2 * foreign.sum() <= len(foreign):
        drop |= foreign
    reading.notes.append("items are in rows")
    if drop.any():
        reading.notes.append(f"left out {_listed(sheet, np.flatnonzero(drop))}")
        kept = np.flatnonzero(~drop)
        sheet = replace(sheet, values=sheet.values[:, kept], columns=[*map(sheet.title, kept)])
    rest = [name for name in reading.exclude if name not in own]
    return sheet.transposed(), replace(reading, exclude=rest)


def excluded(sheet: Sheet, names: Sequence[str]) -> np.ndarray:
    """A mask of the columns given by name, by variable, or else by number from 1."""
    mask = np.zeros(sheet.values.shape[1], bool)
    if not names:
        return mask
    titles = np.array([sheet.title(column) for column in range(len(mask))])
    found = families(sheet.columns or [])
    for name in names:
        hits = np.flatnonzero(titles == name).tolist()
        hits = hits or [c for family in found if family.stem == name for c in family.columns]
        if not hits and name.isdigit() and 0 <= int(name) - 1 - sheet.skipped < len(mask):
            hits = [int(name) - 1 - sheet.skipped]
        if not hits and not (sheet.skipped and name in (sheet.corner, "1")):
            raise ValueError(f"`exclude` names {name!r}, but the columns are {some(titles, 8)}.")
        mask[hits] = True
    if mask.all():
        raise ValueError("`exclude` leaves no column. Name fewer.")
    return mask


def _named(sheet: Sheet, variable: str, kept: np.ndarray) -> np.ndarray:
    for family in families(sheet.columns or [], np.flatnonzero(kept)):
        if family.stem == variable:
            return np.array(family.columns)
    have = _listed(sheet, np.flatnonzero(kept)) if sheet.columns else "no column names"
    raise ValueError(
        f"`variable` is {variable!r}, but no columns are named like {variable}[1], {variable}.1 "
        f"or {variable}1. It has {have}."
    )


def _unnamed(sheet: Sheet, kept: np.ndarray, reading: Reading) -> tuple[np.ndarray, list[int]]:
    """The label columns where no variable was named, and the columns that count the draws."""
    tally, names = _tally(sheet), sheet.columns or [""] * len(kept)
    filled = len(sheet.values) - tally[GAP]
    parameter = kept & (2 * tally[FRACTION] > filled)
    usable = kept & ~parameter & ((filled > 0) | np.array([bool(name) for name in names]))
    for column in (c for c, name in enumerate(names) if headings.BOOKKEEPING.fullmatch(name)):
        usable[column] &= _is_namesake(names[column], sheet.values[:, column])
    text = usable & (tally[WORD] == filled) & (filled > 0)
    if 2 * text.sum() < usable.sum() and not reading.text_labels:
        usable &= ~text
    found = families(names, np.flatnonzero(kept)) if sheet.columns else []
    for family in found:  # a parameter's entry may be fixed, at 0 or 1
        if family.complete and 2 * parameter[family.columns].sum() >= len(family.columns):
            usable[family.columns] = False
    columns = np.flatnonzero(usable)
    counters = _counters(sheet, np.flatnonzero(kept & (tally[WHOLE] == len(sheet.values))), columns)
    if reading.row_names is False and 0 in counters and not sheet.skipped:
        counters.remove(0)
    usable[counters] = False
    for column in [c for c, name in enumerate(names) if name in _CLUSTER_COUNT and usable[c]]:
        usable[column] = False
        usable[column] = not _counts_clusters(sheet.values, column, usable)
    columns = np.flatnonzero(usable)
    if len(columns) < min(2, kept.sum()) or not len(columns):
        raise NoLabels(f"it has only {_listed(sheet, np.flatnonzero(kept))}")
    found = [replace(f, columns=[c for c in f.columns if usable[c]]) for f in found]
    found = [f for f in found if len(f.columns) > 1 and (f.complete or f.style == "bracket")]
    chosen = _family(sheet, found, columns, parameter.any())
    if chosen is not None:
        return np.array(chosen.columns), counters
    if parameter.sum() > len(columns) and not any(len(f.columns) == len(columns) for f in found):
        raise NoLabels(
            f"most columns hold fractions. If {_listed(sheet, columns)} are the items, leave the "
            "others out with `exclude` (--exclude)"
        )
    return columns, counters


def _is_namesake(name: str, cells: np.ndarray) -> bool:
    """Whether a column named like a counter, as the gene STEP is, behaves as an item."""
    if not (headings.DRAW.fullmatch(name) or name.lower() in ("index", "lp")) or len(cells) < 6:
        return False
    rises, falls = (cells[1:] > cells[:-1]).sum(), (cells[1:] < cells[:-1]).sum()
    return bool(name.isalpha() and rises <= falls + 1 and cells.min() >= 0)


def _family(sheet: Sheet, found: list[Family], columns: np.ndarray, sampler: bool) -> Family | None:
    """The variable that holds the labels; None if each of `columns` is an item."""
    covered = sum(len(family.columns) for family in found)
    indexed = [f for f in found if f.is_indexed]
    if 2 * covered > len(columns):
        indexed = found if sampler or indexed else [f for f in found if f.style == "dot"]
    else:
        indexed = [family for family in indexed if family.style == "bracket"]
    if not indexed:
        return None
    first, names = indexed[0], sheet.columns or []
    rest = [c for c in np.setdiff1d(columns, first.columns) if names[c] not in _CLUSTER_COUNT]
    if len(indexed) == 1 and (first.is_indexed or not rest):
        return first
    ways = [
        f"as the {len(f.columns):,} items of `variable={f.stem!r}` (--variable {f.stem})"
        for f in indexed[:4]
    ]
    raise two_ways(
        "the table",
        ", or ".join(ways),
        f"with all of {_listed(sheet, columns)} as items, with `variable='*'` (--variable '*')",
    )


def _counters(sheet: Sheet, among: np.ndarray, labels: np.ndarray) -> list[int]:
    """The columns `among` that count the rows."""
    head = sheet.values[:5, among]
    rising = among[(head[1:] > head[:-1]).all(axis=0) & (head[0] >= 0)]
    if len(sheet.values) < 6:  # so few rows rise by chance
        rising = rising[(rising == 0) & (sheet.lines is None) & (not sheet.columns)]
    if not 0 < len(rising) <= max(3, len(labels) // 4):
        return []
    others = sheet.values[:, np.setdiff1d(labels, rising)[:1000]]
    return [int(c) for c in rising if headings.counts_up(sheet.values[:, c].astype(int), others)]


def _counts_clusters(values: np.ndarray, column: int, items: np.ndarray) -> bool:
    rows = values[:: max(1, len(values) // 20)]
    return len(rows) > 2 and all(row[column] == len(np.unique(row[items])) for row in rows)


def _chains(sheet: Sheet, left: np.ndarray, counters: list[int]) -> list[slice | np.ndarray]:
    """Split by a `chain` column, or else where the header repeats or a counter starts again."""
    names = sheet.columns or []
    for column in (c for c in left if names and headings.CHAIN.fullmatch(names[c])):
        ids = sheet.values[:, column]
        return [as_index(np.flatnonzero(ids == chain)) for chain in dict.fromkeys(ids.tolist())]
    if sheet.rows and not sheet.flipped and headings.CHAIN.fullmatch(sheet.corner):
        ids = np.array(sheet.rows)
        return [as_index(np.flatnonzero(ids == chain)) for chain in dict.fromkeys(sheet.rows)]
    starts = {0, *sheet.starts, len(sheet.values)}
    for column in [*counters, *(c for c in left if names and headings.DRAW.fullmatch(names[c]))]:
        count = sheet.values[:, column]
        if len(count) > 1 and count[1] > count[0] >= 0:
            starts.update(np.flatnonzero(count == count[0]).tolist())
    if sheet.rows and sheet.rows[0].isdigit() and sheet.rows[1:2] != sheet.rows[:1]:
        starts.update(row for row, name in enumerate(sheet.rows) if name == sheet.rows[0])
    return [slice(start, stop) for start, stop in pairwise(sorted(starts))]


def as_index(positions: np.ndarray) -> slice | np.ndarray:
    """`positions` as a slice where they are adjacent, so that indexing copies nothing."""
    adjacent = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if adjacent else positions


def _listed(sheet: Sheet, columns: np.ndarray) -> str:
    """Columns for a message, each indexed variable as a range."""
    titles = {int(column): sheet.title(column) for column in columns}
    for family in families(sheet.columns or [], columns if sheet.columns else []):
        if len(family.columns) > 2:
            last = [titles.pop(column) for column in family.columns[1:]][-1]
            titles[family.columns[0]] += f"..{last}"
    more = f" and {len(titles) - 12:,} more" * (len(titles) > 12)
    return f"column{'s' * (len(columns) > 1)} {', '.join(list(titles.values())[:12])}{more}"
