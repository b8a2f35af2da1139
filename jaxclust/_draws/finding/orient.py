"""Decide which way round a table of labels is, and turn it so that each row is a draw."""

from dataclasses import replace

import numpy as np

from jaxclust._checks import some, warn
from jaxclust._draws.finding import headings
from jaxclust._draws.finding.codes import FRACTION, GAP, WHOLE
from jaxclust._draws.finding.doubts import warn_of_non_clusterings
from jaxclust._draws.finding.sheet import Reading, Sheet, two_ways

_IF_ITEMS = "If each row is an item, pass `items_in_rows=True` (--items-in-rows)."


def items_are_rows(sheet: Sheet, reading: Reading) -> bool:
    """Whether each row is an item: as the user says, or else as the names show."""
    if sheet.oriented or reading.items_in_rows is not None:
        return bool(reading.items_in_rows) and not sheet.oriented
    (m, n), rows, columns = sheet.values.shape, sheet.rows or [], sheet.columns or []
    variable = None if reading.variable == "*" else reading.variable
    if variable and variable in _stems(rows) - _stems(columns):
        return True
    named = any(map(headings.NAME.search, rows[:5]))
    # pandas calls any names of rows "index", and so does many an AnnData's `obs`.
    counts = headings.BOOKKEEPING.fullmatch(sheet.corner) and not (
        named and sheet.corner == "index"
    )
    if headings.names_draws(rows) or counts:
        return bool(variable and headings.ITEM.fullmatch(sheet.corner))
    own = [name for name in columns if name.startswith(variable or "")]
    settings = 2 * sum(map(headings.is_setting, own[:200])) > len(own[:200])
    items = headings.ITEM.fullmatch(sheet.corner) or (headings.names_labels(rows) and not variable)
    distinct = named and m > 2 and len(set(rows)) == m
    ways = (
        f"as {n:,} draw(s) of {m:,} items with `items_in_rows=True` (--items-in-rows)",
        f"as {m:,} draws of {n:,} item(s) with `items_in_rows=False` (--no-items-in-rows)",
    )
    doubt = two_ways("the table" + f", whose rows are named {some(rows, 2)}," * bool(rows), *ways)
    numbered = headings.mostly(
        rows, lambda f: len(f.columns) > 2 and not headings.ITEM.fullmatch(f.stem)
    )
    samples = headings.mostly(rows, lambda f: f.stem.lower() == "sample")  # of tissue, or MCMC's?
    if headings.names_labels(own) and not headings.ITEM.fullmatch(sheet.corner):
        # z[1] is an item, but cluster_1 beside the names of genes may as well be a draw.
        if not named or headings.mostly(own, lambda family: family.style == "bracket"):
            return False
        if numbered and (not distinct or headings.mostly(own, lambda f: f.stem[0] in "zZxa")):
            if distinct and not samples:
                warn(f"Each row, such as {rows[0]!r}, was read as a draw. {_IF_ITEMS}")
            return False
        if not (variable or numbered or items or (distinct and m > n)):
            raise doubt
    if "cluster" in columns and not variable and (items or named) and not headings.names_draws(own):
        raise doubt  # one estimate, and what is known of it
    if items or (named and (settings or headings.names_draws(own) or (variable and not numbered))):
        return True
    indexed = variable and headings.mostly(own, lambda family: family.complete)
    if distinct and rows != columns and not (samples and indexed):
        if not headings.mostly(rows, lambda f: headings.ITEM.fullmatch(f.stem)):
            warn(
                f"Each row, such as {rows[0]!r}, was read as an item, since it has a name. If each "
                "is a draw, pass `items_in_rows=False` (--no-items-in-rows)."
            )
        return True
    if not variable and (named or headings.names_draws(columns) or n == 1 < m):
        raise doubt
    if distinct:
        warn(f"Each row, such as {rows[0]!r}, was read as a draw. {_IF_ITEMS}")
    elif settings or (variable and headings.names_draws(own)):
        warn(f"The columns, {some(own, 3)}, look like runs, but were read as items. {_IF_ITEMS}")
    return False


def _stems(names: list[str]) -> set[str]:
    return {family.stem for family in headings.families(names)}


def starting(sheet: Sheet, prefix: str) -> np.ndarray:
    """The columns that `prefix` starts; in the order of their numbers, if that is all they add."""
    found = [c for c, name in enumerate(sheet.columns or ()) if name.startswith(prefix)]
    whole = [f.columns for f in sheet.families(found) if len(f.columns) == len(found)]
    return np.array(
        whole[0] if whole and not headings.is_setting(sheet.title(found[0])) else found, int
    )


def turned(sheet: Sheet, reading: Reading) -> tuple[Sheet, Reading]:
    """The transpose, without the columns that describe the items; and the options left to apply."""
    kept, exclude = sheet.kept_before_turning(reading)
    if reading.variable and len(runs := starting(sheet, reading.variable)):
        kept, reading = runs[np.isin(runs, kept)], replace(reading, variable=None)
    tally = sheet.tally(kept)
    filled = len(sheet.values) - tally[GAP]
    fractional, foreign = 2 * tally[FRACTION] > filled, (tally[WHOLE] == 0) & (filled > 0)
    drop = fractional | foreign if 2 * (fractional | foreign).sum() <= len(kept) else fractional
    if not reading.text_labels and (tally[WHOLE] > 0)[~fractional].any() and sheet.columns:
        drop |= foreign & [not headings.is_clustering(sheet.title(column)) for column in kept]
    kept = kept if drop.all() else kept[~drop]
    if not len(kept):
        raise ValueError("`exclude` leaves no column. Name fewer.")
    warn_of_non_clusterings(sheet, kept)
    reading.notes.append("items are in rows")
    rows = None if sheet.excludes_key(reading.exclude) else sheet.item_names()
    sheet = replace(sheet.taking(kept, reading), rows=rows)
    return sheet.transposed(), replace(reading, exclude=exclude)
