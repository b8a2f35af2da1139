"""What Stan writes above its draws: the warm-up if `save_warmup` is on, and the mean of ADVI."""

import re
from dataclasses import replace

import numpy as np

from jaxclust._io.lines import Line
from jaxclust._io.sheet import Reading, Sheet
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError

_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")


def without_warmup(sheet: Sheet, comments: list[Line], reading: Reading) -> Sheet:
    """`sheet` without the rows of each chain that the `comments` show to be no draws."""
    settings = {m[1]: m[2] for line in comments if (m := _SETTING.search(line.text))}
    ends = [line.number for line in comments if "Adaptation terminated" in line.text]
    if "lp__" not in (sheet.columns or ()) or sheet.lines is None:
        return sheet
    length, thin = settings.get("num_warmup", settings.get("warmup", "")), settings.get("thin", "1")
    saved = settings.get("save_warmup") in ("1", "true") and (length + thin).isdecimal()
    saved &= "fixed_param" not in map(str.lower, settings.values())  # which has no warm-up
    keep = np.ones(len(sheet.values), bool)
    for rows in np.split(np.arange(len(keep)), sheet.starts):
        lines = sheet.lines[rows]
        if own := [end for end in ends if len(rows) and lines[0] < end < lines[-1]]:
            keep[rows] = lines > own[0]
        elif saved and length and len(rows) and lines[0] - 1 not in _adapted(ends, comments):
            keep[rows[: -(-int(length) // max(1, int(thin)))]] = False  # without adaptation
    what = "Stan's warm-up"
    if (means := _means(sheet, settings.get("method") == "variational")).any():
        keep, what = ~means, "ADVI's means"
    if keep.all():
        return sheet
    if not keep.any():
        raise InputError(
            "empty", f"holds only {what}, and no draws. Let the sampler run to its end."
        )
    reading.notes.append(f"left out {counted(int((~keep).sum()), 'row')} of {what}")
    kept = np.flatnonzero(keep).tolist()
    return replace(
        sheet,
        values=sheet.values[keep],
        lines=sheet.lines[keep],
        rows=sheet.rows and [sheet.rows[row] for row in kept],
        texts={column: [cells[row] for row in kept] for column, cells in sheet.texts.items()},
        starts=tuple(int(keep[:start].sum()) for start in sheet.starts),
    )


def _means(sheet: Sheet, is_variational: bool) -> np.ndarray:
    """ADVI heads each run with the mean of its approximation, to which it gives densities of 0."""
    is_mean, columns = np.zeros(len(sheet.values), bool), sheet.columns or []
    if {"log_p__", "log_g__"} <= {*columns}:
        densities = sheet.values[:, [columns.index("log_p__"), columns.index("log_g__")]]
        is_mean = (densities == 0).all(axis=1)
    elif is_variational:  # before Stan 2.19, there were no densities
        is_mean = np.isin(np.arange(len(is_mean)), [0, *sheet.starts])
    return is_mean


def _adapted(ends: list[int], comments: list[Line]) -> set[int]:
    """The comments that report on adaptation. Rows right below them are past any warm-up."""
    found = set(ends)
    for line in comments:
        if line.number - 1 in found:
            found.add(line.number)
    return found
