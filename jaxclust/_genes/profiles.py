"""From expression to profiles: each gene's logs, less known effects, at unit length.

The product of two profiles is the correlation of their genes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._data.kinds import Scale, scale_of
from jaxclust._data.matrices import dense_part
from jaxclust._data.table import DataTable, row_title, titles
from jaxclust._genes.design import Design
from jaxclust._genes.expression import values_above_zero
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted, true_or_false
from jaxclust._runtime.errors import InputError, Option, Place
from jaxclust._runtime.memory import require

FAINT_COUNT = 5.0
"""Below this, the noise of counting outweighs most biology. It is added before taking logs."""

FAINT_SHARE = 0.05
"""The same for amounts that are not counts, as a share of the median positive value."""

LEAST_SEEN = 3
"""A gene must rise above the faint level, and leave its usual value, in so many samples."""

_CELLS = 2**20
"""The values in a block of genes."""

_LEAST_REFERENCE = 20
"""The fewest genes whose median ratio gives a sample's depth."""

_SHALLOW, _ENOUGH = 0.5, 20
"""A sample is shallow below the first share of the median depth. It measures a gene well enough if
the gene's mean would give it the second number of counts."""


@dataclass(frozen=True)
class GeneProfiles:
    """The n genes that can be judged, in m samples.

    Attributes:
        values: (n, m) float32 profiles. A gap is 0, which is the gene's mean.
        gaps: (n, m) where the gaps are, or None.
        spreads: (n,) the lengths of the profiles before they were made 1.
        left_out: For every gene of the table, "" or why it is not among the n.
        notes: Each step, as a sentence.
    """

    values: np.ndarray
    gaps: np.ndarray | None
    spreads: np.ndarray
    left_out: np.ndarray
    notes: tuple[str, ...]

    @property
    def rows(self) -> np.ndarray:
        """(n,) the genes' rows in the table."""
        return np.flatnonzero(self.left_out == "")


def chosen_scale(table: DataTable, counts: bool | None, log: bool | None) -> Scale:
    """What the values are, by the user's word or else by their look."""
    counts = None if counts is None else true_or_false(counts, "counts")
    log = None if log is None else true_or_false(log, "log")
    if counts and log is False:
        parts = Option("counts", True), " takes logarithms. Leave out ", Option("log", False), "."
        raise InputError("conflict", *parts)
    if counts or log is False:
        return "counts" if counts else "plain"
    seen = scale_of(table.values.T)
    return (
        "amounts" if (seen == "counts" and counts is False) or (seen == "plain" and log) else seen
    )


def profiles_of(
    table: DataTable, scale: Scale, design: Design, memory_limit: float | None
) -> GeneProfiles:
    """Prepare a table whose genes are in rows. It is read in blocks, and never changed."""
    n, m = table.values.shape
    require(10 * n * m, memory_limit, f"The profiles of {n:,} genes in {m:,} samples")
    reference = dense_part(table.values, slice(None, None, -(-n * m // (4 * _CELLS))), slice(None))
    if scale == "plain":
        offsets, note = _sample_offsets(reference)
    else:
        _refuse_negative(table)
        depths = _checked_depths(table, reference)
        faint = FAINT_COUNT
        if scale == "amounts":
            faint = FAINT_SHARE * float(np.median(values_above_zero(reference / depths)))
        note = (
            f"The values are {'counts' if scale == 'counts' else 'amounts, not yet logged'}. Each "
            "sample was divided by its depth, judged from the steadiest genes "
            f"({depths.min():.2g} to {depths.max():.2g} times the median), and then "
            f"log2(x + {faint:.2g}) was taken."
        )
        if scale == "counts" and (shallow := np.flatnonzero(depths < _SHALLOW)).size:
            note += (
                f" In {counted(len(shallow), 'sample')} of under half that depth "
                f"({titles(table, shallow[np.argsort(depths[shallow])])}), low counts were drawn "
                "towards their genes' means."
            )

    values, gaps = np.empty((n, m), np.float32), np.zeros((n, m), bool)
    spreads, left_out, size = np.empty(n, np.float32), np.zeros(n, "U5"), 0
    for rows in spans(n, _CELLS // m):
        block, reasons = dense_part(table.values, rows, slice(None)), left_out[rows]
        is_gap, is_flat = np.isnan(block), _is_flat(block)
        if scale == "plain":
            block = block - offsets
        else:
            block = _topped_up(block, depths) if scale == "counts" else block / depths
            reasons[(block >= faint).sum(axis=1) < LEAST_SEEN] = "faint"
            block = np.log2(block + faint)
        block, lengths = _residuals(block, is_gap, design)
        reasons[(is_flat | (lengths == 0)) & (reasons == "")] = "flat"
        reasons[2 * is_gap.sum(axis=1) > m] = "gaps"
        kept = reasons == ""
        place = slice(size, size := size + int(kept.sum()))
        values[place], spreads[place] = block[kept] / lengths[kept, None], lengths[kept]
        if is_gap.any():
            gaps[place] = is_gap[kept]

    n_gaps = np.count_nonzero(gaps)
    notes = [note, *_left_out_notes(left_out)]
    notes += [f"{counted(n_gaps, 'gap')} took the mean of their genes."] * bool(n_gaps)
    notes += [f"The effects of {design.title} were removed from each gene."] * bool(design.title)
    return GeneProfiles(
        values[:size], gaps[:size] if n_gaps else None, spreads[:size], left_out, (*notes,)
    )


def depths_of(counts: np.ndarray) -> np.ndarray:
    """(m,) each sample's depth, up to a factor, from some genes' (n, m) counts.

    This is the median of ratios (Anders and Huber, 2010), which abundant genes cannot upset. A
    large module still pulls it, so it is taken again on the half of the genes that vary least.
    """
    is_seen = ~(counts == 0).any(axis=1) & (2 * np.isnan(counts).sum(axis=1) < counts.shape[1])
    if is_seen.sum() < _LEAST_REFERENCE:  # sparse counts: sum all but the most abundant genes
        totals = np.nansum(counts, axis=1)
        ordinary = np.nansum(counts[totals <= np.quantile(totals[totals > 0], 0.95)], axis=0)
        return np.where(ordinary > 0, ordinary, np.nansum(counts, axis=0).clip(max=1))
    return np.exp(_steady_medians(np.log(counts[is_seen])))


def _steady_medians(logs: np.ndarray) -> np.ndarray:
    """(m,) how far each sample lies above the mean of a typical steady gene."""
    ratios = logs - np.nanmean(logs, axis=1, keepdims=True)
    medians = _medians(ratios)
    for _ in range(2 * (len(ratios) >= 2 * _LEAST_REFERENCE)):
        spreads = np.nanvar(ratios - medians, axis=1)
        medians = _medians(ratios[spreads <= np.median(spreads)])
    return medians


def _medians(values: np.ndarray) -> np.ndarray:
    """Those of the columns, past any gaps. A column of gaps has 0."""
    if not np.isnan(values).any():
        return np.median(values, axis=0)
    return np.ma.median(np.ma.masked_invalid(values), axis=0).filled(0)


def _checked_depths(table: DataTable, reference: np.ndarray) -> np.ndarray:
    totals = np.nansum(reference, axis=0)
    if (empty := np.flatnonzero(totals == 0)).size:
        raise InputError(
            "empty_sample",
            f"The sample {titles(table, empty)} has no counts. Leave it out.",
            place=Place(column=int(empty[0])),
        )
    depths = depths_of(reference)
    return depths / np.median(depths)


def _topped_up(counts: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """`counts / depths`, with a shallow sample's missing reads supplied at each gene's mean.

    Otherwise its zeros would look like low expression, and make a module of all the faint genes.
    """
    totals = np.nansum(counts, axis=1, keepdims=True)
    means = totals / np.maximum(~np.isnan(counts) @ depths, 1e-12)[:, None]
    needed = np.maximum(depths, _ENOUGH / np.maximum(means, _ENOUGH / _SHALLOW))
    return (counts + (needed - depths) * means) / needed


def _sample_offsets(logs: np.ndarray) -> tuple[np.ndarray, str]:
    """What to take from each sample's logs: nothing, unless they were never normalized.

    The sign of that is that nearly every one of many genes rises and falls with the rest.
    """
    logs = logs[~_is_flat(logs)]
    if len(logs) >= 500:
        offsets = _steady_medians(logs)
        if (np.nansum(logs * (offsets - offsets.mean()) * ~np.isnan(logs), 1) > 0).mean() > 0.9:
            return offsets, (
                "The values seem to be logs. Nearly all genes rose and fell together from sample "
                "to sample, as unnormalized values do, so each sample's offset was removed."
            )
    return np.zeros(logs.shape[1]), "The values were used as they are, as logs or the like."


def _refuse_negative(table: DataTable) -> None:
    rows, columns = (table.values < 0).nonzero()
    if len(rows):
        raise InputError(
            "negative",
            f"Logarithms cannot be taken, since {row_title(table, rows[0])} is negative in "
            f"{titles(table, columns[:1])}. If the values are logs already, pass ",
            Option("log", False),
            ".",
            place=Place(row=int(rows[0]), column=int(columns[0])),
        )


def _is_flat(block: np.ndarray) -> Any:
    """Whether all but a few of a gene's values are one value, such as a floor of detection."""
    known = (~np.isnan(block)).sum(axis=1)
    ends = (end.reduce(block, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    return known - np.maximum(*((block == end).sum(axis=1) for end in ends)) < LEAST_SEEN


def _residuals(logs: np.ndarray, is_gap: np.ndarray, design: Design) -> tuple[np.ndarray, ...]:
    """The logs less their fit to `design`, with 0 in the gaps, and their lengths."""
    known = np.maximum((~is_gap).sum(axis=1, keepdims=True), 1)
    logs = np.where(is_gap, 0, logs - np.nansum(logs, axis=1, keepdims=True) / known)
    before = np.linalg.norm(logs, axis=1)
    residuals = design.removed_from(logs, is_gap)
    lengths = np.linalg.norm(residuals, axis=1)
    return residuals, np.where(lengths > 1e-5 * before, lengths, 0)


def _left_out_notes(left_out: np.ndarray) -> list[str]:
    reasons = {
        "faint": "too faint",
        "flat": "too flat",
        "gaps": "missing in over half of the samples",
    }
    found = {text: int((left_out == key).sum()) for key, text in reasons.items()}
    listed = ", ".join(f"{number:,} as {text}" for text, number in found.items() if number)
    return [f"Of {counted(len(left_out), 'gene')}, these were left out: {listed}."] * bool(listed)
