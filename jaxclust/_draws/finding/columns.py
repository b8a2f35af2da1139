"""Find the columns of a table that hold labels, and the rows at which its chains start."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from jaxclust._draws.finding.long_form import widened
from jaxclust._draws.finding.orient import items_are_rows
from jaxclust._draws.finding.row_names import with_item_names
from jaxclust._io import headings
from jaxclust._io.codes import FRACTION, GAP, GAP_CODE, WHOLE, WORD
from jaxclust._io.doubts import (
    warn_of_non_clusterings,
    warn_of_non_items,
    warn_of_totals,
)
from jaxclust._io.headings import Indexed
from jaxclust._io.margins import counts_up
from jaxclust._io.sheet import Reading, Sheet, no_labels, two_ways
from jaxclust._runtime.errors import InputError, Option

EVERY_COLUMN = "*"
_CLUSTER_COUNT = re.compile(
    r"k(_?plus|\+)?|(n|num)?[._]?(clusters|components|groups)", re.IGNORECASE
)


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
    sheet = with_item_names(widened(sheet.coded(), reading), reading)
    warn_of_totals(sheet)
    if items_are_rows(sheet, reading):
        sheet, reading = _turned(sheet, reading)
    columns = np.flatnonzero(~sheet.excluded(reading.exclude))
    if reading.variable not in (None, EVERY_COLUMN):
        columns = _named(sheet, str(reading.variable), columns)
    elif not reading.variable and not sheet.oriented:
        columns = _unnamed(sheet, columns, reading)
    left = np.setdiff1d(np.arange(sheet.values.shape[1]), columns)
    if (keyed := bool(sheet.taken) and not sheet.flipped) or len(left):
        reading.notes.append(f"left out {sheet.listed(left, with_key=keyed)}")
    return Choice(sheet, columns, _chains(sheet, left, columns))


def _turned(sheet: Sheet, reading: Reading) -> tuple[Sheet, Reading]:
    """The transpose, without the columns that describe the items; and the options left to apply."""
    kept, exclude = sheet.kept_before_turning(reading)
    if reading.variable and len(runs := _starting(sheet, reading.variable, kept)):
        kept, reading = runs, replace(reading, variable=None)
    prefix = "" if reading.variable == EVERY_COLUMN else reading.variable
    if prefix and not any(row.startswith(prefix) for row in sheet.rows or ()):
        raise _lacking(sheet, prefix, kept)
    fractional, text = (mask[kept] for mask in _kinds(sheet))
    drop = fractional | text if 2 * (fractional | text).sum() <= len(kept) else fractional
    if not reading.text_labels and sheet.columns and not (fractional | text).all():
        drop |= text & [not headings.is_clustering(title) for title in sheet.titles(kept)]
    kept = kept if drop.all() else kept[~drop]
    warn_of_non_clusterings(sheet, kept)
    reading.notes.append("items are in rows")
    sheet = replace(sheet.taking(kept, reading), rows=sheet.item_names(reading))
    return sheet.transposed(), replace(reading, exclude=exclude)


def _kinds(sheet: Sheet) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the columns that are mostly fractions, and of those that are all words."""
    tally = sheet.tally()
    filled = len(sheet.values) - tally[GAP]
    return 2 * tally[FRACTION] > filled, (tally[WHOLE] == 0) & (tally[WORD] > 0)


def _starting(sheet: Sheet, prefix: str, kept: np.ndarray) -> np.ndarray:
    """Those `kept` that `prefix` starts; in the order of their numbers, if that is all they add."""
    found = [c for c in kept.tolist() if sheet.columns and sheet.columns[c].startswith(prefix)]
    whole = [f.columns for f in sheet.families(found) if len(f.columns) == len(found)]
    return np.array(
        whole[0] if whole and not headings.is_setting(sheet.title(found[0])) else found, int
    )


def _named(sheet: Sheet, variable: str, kept: np.ndarray) -> np.ndarray:
    """The columns of an indexed variable, or else those that `variable` starts."""
    family = next((f for f in sheet.families(kept) if f.stem == variable), None)
    found = np.sort(_starting(sheet, variable, kept))
    if family:  # z takes no zeta, but leiden takes leiden_0.5 beside leiden_1 and leiden_2
        is_sure = family.is_indexed or (family.complete and family.style == "dot")
        more = re.compile(rf"{re.escape(variable)}([_. ]\d.*|\d+\.\d+)")
        found = np.array([c for c in found if not is_sure and more.fullmatch(sheet.title(c))], int)
        found = np.setdiff1d(found, family.columns)
    found = found[~_kinds(sheet)[0][found]] if len(found) else found
    if family or len(found):
        return np.r_[family.columns, found] if family else found
    raise _lacking(sheet, variable, kept)


def _lacking(sheet: Sheet, variable: str, kept: np.ndarray) -> InputError:
    return InputError(
        "no_variable",
        Option("variable"),
        f" is {variable!r}, but no columns are named like {variable}[1], {variable}.1 or "
        f"{variable}1. It has {sheet.listed(kept) if sheet.columns else 'no column names'}.",
    )


def _unnamed(sheet: Sheet, kept: np.ndarray, reading: Reading) -> np.ndarray:
    """Those of the columns `kept` that hold labels, where no variable was named."""
    found, among = sheet.families(kept), np.isin(np.arange(sheet.values.shape[1]), kept)
    fractional, text = (among & mask for mask in _kinds(sheet))
    usable = among & ~fractional & ~_about_the_draws(sheet)
    text &= usable
    if 2 * text.sum() < usable.sum() and not reading.text_labels:
        usable &= ~text
    may_count = usable & (sheet.values.min(axis=0) >= 0)
    may_count[0] &= reading.row_names is not False
    for family in found:
        may_count[family.columns] &= not family.is_indexed
        if family.complete and 2 * fractional[family.columns].sum() >= len(family.columns):
            usable[family.columns] = False  # a parameter's entry may be fixed, at 0 or 1
    for counter in _counters(sheet, np.flatnonzero(may_count), np.flatnonzero(usable)):
        usable[counter] = False
        usable[counter - 1] &= not (counter and _numbers_chains(sheet, counter - 1))
    for column in [c for c, n in enumerate(sheet.columns or ()) if _CLUSTER_COUNT.fullmatch(n)]:
        usable[column] &= not _counts_clusters(sheet.values, column, usable)

    columns = np.flatnonzero(usable)
    if len(columns) < min(2, len(kept)):
        fault = f", and {fractional.sum():,} of them hold fractions" * bool(fractional.any())
        raise no_labels(f"it has only {sheet.listed(kept)}{fault}")
    found = [replace(f, columns=[c for c in f.columns if usable[c]]) for f in found]
    found = [f for f in found if len(f.columns) > 1 and (f.complete or f.style == "bracket")]
    if chosen := _variable(sheet, found, columns, beside_parameters=fractional.any()):
        return np.array(chosen.columns)
    if fractional.sum() > len(columns) and not any(len(f.columns) == len(columns) for f in found):
        raise no_labels(
            f"most columns hold fractions. If {sheet.listed(columns)} are the items, leave the "
            "others out with ",
            Option("exclude", sheet.titles(fractional)),
        )
    warn_of_non_items(sheet, columns, by_size=reading.missing is None)
    return columns


def _about_the_draws(sheet: Sheet) -> np.ndarray:
    """A mask of the columns whose heading says that they are no items, and of empty spacers."""
    mask = np.zeros(sheet.values.shape[1], bool)
    for column, name in enumerate(sheet.columns or ()):
        if not name:
            mask[column] = (sheet.values[:, column] == GAP_CODE).all()
        elif headings.BOOKKEEPING.fullmatch(name):
            mask[column] = not _is_namesake(name, sheet.values[:, column])
    return mask


def _is_namesake(name: str, cells: np.ndarray) -> bool:
    """Whether a column named like a counter, as the gene STEP is, behaves as an item."""
    if not (headings.DRAW.fullmatch(name) or name.lower() in ("index", "lp")) or len(cells) < 6:
        return False
    rises, falls = (cells[1:] > cells[:-1]).sum(), (cells[1:] < cells[:-1]).sum()
    return bool(name.isalpha() and rises <= falls + 1 and falls and cells.min() >= 0)


def _variable(
    sheet: Sheet, found: list[Indexed], columns: np.ndarray, beside_parameters: bool
) -> Indexed | None:
    """The indexed variable that holds the labels; None if each of `columns` is an item."""
    if not found:
        return None
    strays = [*map(sheet.title, np.setdiff1d(columns, found[0].columns))]
    if len(found[0].columns) > len(strays) and all(map(headings.PARAMETER.fullmatch, strays)):
        return found[0]
    if 2 * sum(len(family.columns) for family in found) <= len(columns):
        found = [family for family in found if family.style == "bracket"]
    elif not (beside_parameters or any(f.is_indexed for f in found)) and found[0].style != "dot":
        return None  # genes come in families too: AGO1, AGO2
    if not found or (len(found) == 1 and found[0].is_indexed):
        return found[0] if found else None
    ways = {
        family.stem: f"the {len(family.columns):,} items of {family.stem}" for family in found[:4]
    }
    raise two_ways(
        "the table", "variable", ways | {"*": f"an item in each of {sheet.listed(columns)}"}
    )


def _counters(sheet: Sheet, among: np.ndarray, labels: np.ndarray) -> list[int]:
    """The columns `among` that count the rows."""
    head = sheet.values[:5, among]
    rising = among[(head[1:] > head[:-1]).all(axis=0) & (head[0] >= 0)]
    if len(sheet.values) < 6 or not 0 < len(rising) <= max(3, len(labels) // 4):
        return []  # a few rows rise by chance, and some samplers never use a label twice
    others = sheet.values[:, np.setdiff1d(labels, rising)[:1000]]
    return [int(c) for c in rising if counts_up(sheet.values[:, c].astype(int), others)]


def _numbers_chains(sheet: Sheet, column: int) -> bool:
    """Whether `column` rises just where the counter beside it starts again."""
    own, counter = np.diff(sheet.values[:, column : column + 2].astype(int), axis=0).T
    return bool(own.any() and (own == (counter < 0)).all())


def _counts_clusters(values: np.ndarray, column: int, usable: np.ndarray) -> bool:
    items = usable & (np.arange(len(usable)) != column)
    rows = values[:: max(1, len(values) // 20)]
    return len(rows) > 2 and all(row[column] == len(np.unique(row[items])) for row in rows)


def _chains(sheet: Sheet, left: np.ndarray, labels: np.ndarray) -> list[slice | np.ndarray]:
    """Split by a `chain` column, or else where the header repeats or a counter starts again."""
    about = {sheet.title(column): sheet.values[:, column] for column in left}
    if sheet.rows and not sheet.flipped:
        about[sheet.corner] = np.array(sheet.rows)
    for ids in (cells for name, cells in about.items() if headings.CHAIN.fullmatch(name)):
        return [as_index(np.flatnonzero(ids == chain)) for chain in dict.fromkeys(ids.tolist())]
    counters = {*map(sheet.title, _counters(sheet, left, labels))}
    if sheet.rows and any(map(str.isdigit, sheet.rows[0])):
        counters.add(sheet.corner)
    starts = {0, *sheet.starts, len(sheet.values)}
    for name, count in about.items():
        if (name in counters or headings.DRAW.fullmatch(name)) and len(set(count[:2])) > 1:
            starts.update(np.flatnonzero(count == count[0]).tolist())
    return [slice(start, stop) for start, stop in pairwise(sorted(starts))]


def as_index(positions: np.ndarray) -> slice | np.ndarray:
    """`positions` as a slice where they are adjacent, so that indexing copies nothing."""
    adjacent = (np.diff(positions) == 1).all()
    return slice(int(positions[0]), int(positions[-1]) + 1) if adjacent else positions
