"""Tables with a row for each draw and item, as ggmcmc, tidybayes and `melt` make them."""

import re
from itertools import permutations

import numpy as np

from jaxclust._io import headings
from jaxclust._io.codes import FRACTION, GAP, GAP_CODE, Codes
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require

_ROLES = {
    "chain": headings.CHAIN,
    "draw": re.compile(rf"{headings.DRAW.pattern}|run|rep(licate)?|resample", re.IGNORECASE),
    "item": re.compile(rf"{headings.KEY.pattern}|i|obs|parameter|\.?variable", re.IGNORECASE),
    "label": re.compile(rf"{headings.LABELS.pattern}|\.?value", re.IGNORECASE),
}
_SAMPLE = re.compile(
    r"(sample|time(point)?|condition|visit|batch)([_. ]?(id|name))?", re.IGNORECASE
)


def widened(sheet: Sheet, reading: Reading) -> Sheet:
    """A coded `sheet` with a row for each draw, if it is in long form. Otherwise `sheet` itself."""
    found, codes = _columns_by_role(sheet), sheet.codes
    if codes is None or not {"draw", "item", "label"} <= set(found):
        if reading.variable is None and _is_grid(sheet):
            raise InputError(
                "two_ways",
                "the table can be read two ways: with a row for each draw and item, if you head "
                "its columns draw, item and label, or with a row for each draw. For the latter, "
                "pass ",
                Option("variable", "*"),
                ".",
            )
        return sheet
    draws = np.stack([found.get("chain", np.zeros_like(found["draw"])), found["draw"]], axis=1)
    draws, row = np.unique(draws, axis=0, return_inverse=True)
    if len(draws) == len(sheet.values):  # no draw has two rows
        return sheet
    names, column = _items(found["item"], codes)
    shape, labels = (len(draws), len(names)), found["label"]
    require(len(draws) * len(names) * labels.itemsize, reading.memory_limit, f"a table of {shape}")
    _, first = np.unique(row * len(names) + column, return_index=True)
    if len(first) < len(labels):
        again = np.setdiff1d(np.arange(len(labels)), first)[0]
        raise InputError(
            "second_label",
            f"{sheet.where(again)} gives item {names[column[again]]!r} a second label in draw "
            f"{codes.quote(found['draw'][again])}. If these are several chains, number them in a "
            "column `chain`.",
            place=sheet.place(again),
        )
    cells = np.full(shape, GAP_CODE, labels.dtype)
    cells[row, column] = labels
    reading.notes.append("a row for each draw and item")
    return Sheet(cells, codes, names, starts=tuple(np.flatnonzero(np.diff(draws[:, 0])) + 1))


def per_sample(sheet: Sheet, label: int, reading: Reading) -> Sheet | None:
    """Where each item has a row for each sample, its labels in column `label`, a row an item.

    They are one column if the samples agree, and otherwise a column for each sample.
    """
    if sheet.rows and len(set(sheet.rows)) == len(sheet.rows):
        return None
    tally, m = sheet.tally(), len(sheet.values)
    texts = {sheet.corner: sheet.rows} if sheet.rows else {}
    for place in range(min(20, len(tally[0]))):
        if place != label and not tally[FRACTION, place] and not tally[GAP, place]:
            texts[sheet.title(place)] = sheet.written(place)
    keys = {title: np.unique_all(cells) for title, cells in texts.items()}
    keys = {title: key for title, key in keys.items() if 1 < len(key[0]) < m}
    for item, sample in permutations(keys, 2):
        (names, first, row, _), (samples, _, column, _) = keys[item], keys[sample]
        is_sample = _SAMPLE.fullmatch(sample) and not _SAMPLE.fullmatch(item)
        is_item = item == sheet.corner or headings.IDENTIFIER.fullmatch(item)
        is_grid = len(names) > len(samples) and 2 * m > len(names) * len(samples)
        is_once = len(np.unique(row * len(samples) + column)) == m
        if not (is_item and (is_sample or is_grid) and is_once):
            continue
        labels, order = sheet.values[:, label], np.argsort(first)
        if (labels == labels[first][row]).all():
            cells, titles = labels[first, None], [sheet.title(label)]
        else:
            require(len(names) * len(samples) * 8, reading.memory_limit, "a column for each sample")
            cells, titles = np.full((len(names), len(samples)), GAP_CODE), samples.tolist()
            cells[row, column] = labels
        reading.notes.append(f"a row for each {item or 'item'} and {sample}")
        lines = None if sheet.lines is None else sheet.lines[first[order]]
        return Sheet(cells[order], sheet.codes, titles, names[order].tolist(), "item", lines)
    return None


def _is_grid(sheet: Sheet) -> bool:
    """Whether the first two of three columns each repeat, but never together."""
    columns, m = list(sheet.values.T[:4]), len(sheet.values)
    if len(columns) == 2 and sheet.rows:
        columns.insert(0, np.unique(sheet.rows, return_inverse=True)[1])
    if len(columns) != 3 or m < 30 or sheet.oriented:
        return False
    repeat = all(2 < len(np.unique(column)) <= m / 2 for column in columns[:2])
    return repeat and len(np.unique(np.column_stack(columns[:2]), axis=0)) == m


def _columns_by_role(sheet: Sheet) -> dict[str, np.ndarray]:
    """The first column in each role; nothing if some column has none."""
    if sheet.codes is None or not sheet.columns or len(sheet.columns) > 5:
        return {}
    roles = [*map(_role, sheet.columns)]
    if "item" not in roles and roles.count(None) == 1:  # named after an xarray's axis
        roles[roles.index(None)] = "item"
    if None in roles or roles.count("label") != 1:
        return {}
    found = {role: sheet.values[:, roles.index(role)] for role in roles if role}
    if sheet.rows and (role := _role(sheet.corner)):
        values = (int(name) if name.isdecimal() else name for name in sheet.rows)
        found[role] = np.array([*map(sheet.codes.code, values)])
    return found


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if pattern.fullmatch(name)), None)


def _items(cells: np.ndarray, codes: Codes) -> tuple[list[str], np.ndarray]:
    """The items' names, by number or else as they first appear, and the item of each row."""
    items, first, column = np.unique(cells, return_index=True, return_inverse=True)
    order = np.argsort(first if items[0] < 0 else items)
    return [str(codes.value(item)) for item in items[order]], np.argsort(order)[column]
