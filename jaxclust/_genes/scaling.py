"""Put the samples on one scale, as logs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._data.kinds import Scale, scale_of
from jaxclust._data.matrices import dense_part
from jaxclust._data.table import DataTable, row_title, titles
from jaxclust._genes.expression import values_above_zero
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted, true_or_false
from jaxclust._runtime.errors import InputError, Option, Place

FAINT_COUNT = 5.0
"""Below this, the noise of counting outweighs most biology. It is added before taking logs."""

FAINT_SHARE = 0.05
"""The same for amounts that are not counts, as a share of the median positive value."""

_LEAST_REFERENCE, _MOST_REFERENCE = 20, 2000
"""The number of genes on which samples are compared."""

_GENOME = 500
"""Fewer genes may have been picked because they go together."""

_FARTHEST = 20
"""The most that a log counts for in finding offsets, in median deviations from its gene."""

_SHALLOW, _ENOUGH = 0.5, 20
"""A sample is shallow below the first share of the median depth. It measures a gene well enough if
the gene's mean would give it the second number of counts."""


@dataclass(frozen=True)
class SampleScaling:
    """How a table's values become logs that can be compared across samples.

    Attributes:
        levels: (m,) each sample's depth, or its offset if the values are logs already.
        faint: What is added before taking logs.
        note: All this, as a sentence.
    """

    scale: Scale
    levels: np.ndarray
    faint: float
    note: str

    @property
    def faint_log(self) -> float:
        """What `logs` makes of a value that is just not faint."""
        return -np.inf if self.scale == "plain" else np.log2(2 * self.faint)

    def logs(self, block: np.ndarray) -> np.ndarray:
        """Those of some genes' (n, m) values."""
        if self.scale == "plain":
            return block - self.levels
        scaled = _topped_up(block, self.levels) if self.scale == "counts" else block / self.levels
        return np.log2(scaled + self.faint)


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
    if seen == "counts" and _are_shares(table.values):
        seen = "amounts"
    is_overruled = (seen == "counts" and counts is False) or (seen == "plain" and log)
    return "amounts" if is_overruled else seen


def _are_shares(values: Any) -> bool:
    """Whether every sample sums to a million, as TPM and CPM do."""
    return values.dtype.kind == "f" and np.allclose(values.sum(axis=0, dtype=float), 1e6, 1e-3)


def scaling_of(table: DataTable, scale: Scale) -> SampleScaling:
    """The scaling of a table whose genes are in rows."""
    every = np.arange(table.values.shape[0])
    if scale == "plain":
        return _of_logs(_reference(table.values, every), len(every) >= _GENOME)
    _refuse_negative(table)
    depths, faint = depths_of(table), FAINT_COUNT
    if scale == "amounts":
        some = _reference(table.values, every) / depths
        faint = FAINT_SHARE * float(np.median(values_above_zero(some)))
    note = (
        f"The values are {'counts' if scale == 'counts' else 'amounts, not yet logged'}. Each "
        f"sample was divided by its depth ({depths.min():.2g} to {depths.max():.2g} times the "
        f"median), and then log2(x + {faint:.2g}) was taken."
    )
    if scale == "counts" and (shallow := np.flatnonzero(depths < _SHALLOW)).size:
        note += (
            f" In {counted(len(shallow), 'sample')} of under half the median depth "
            f"({titles(table, shallow[np.argsort(depths[shallow])])}), low counts were drawn "
            "towards their genes' means."
        )
    return SampleScaling(scale, depths, faint, note)


def depths_of(table: DataTable) -> np.ndarray:
    """(m,) each sample's depth, over the median one.

    This is the median of ratios (Anders and Huber, 2010), which abundant genes cannot upset. It
    needs genes with no zero. Sparse counts have few, so there all but the abundant are summed.
    """
    n, m = table.values.shape
    blocks = spans(n, 2**20 // m)
    totals, is_seen, sums = np.empty(n), np.empty(n, bool), np.zeros(m)
    for rows in blocks:
        block = np.nan_to_num(given := dense_part(table.values, rows, slice(None)))
        totals[rows], sums = block.sum(axis=1), sums + block.sum(axis=0)
        is_seen[rows] = ~(given == 0).any(axis=1) & (2 * np.count_nonzero(block, axis=1) > m)
    if (empty := np.flatnonzero(sums == 0)).size:
        text = f"The sample {titles(table, empty)} has no counts. Leave it out."
        raise InputError("empty_sample", text, place=Place(column=int(empty[0])))

    if is_seen.sum() >= _LEAST_REFERENCE:
        depths = np.exp(_steady_medians(np.log(_reference(table.values, np.flatnonzero(is_seen)))))
    else:
        is_ordinary = totals <= np.quantile(totals[totals > 0], 0.95)
        parts = (np.nan_to_num(dense_part(table.values, rows, slice(None))) for rows in blocks)
        depths = np.sum([is_ordinary[b] @ part for b, part in zip(blocks, parts, strict=True)], 0)
        depths = np.maximum(depths, values_above_zero(depths).min())
    return depths / np.median(depths)


def _reference(values: Any, genes: np.ndarray) -> np.ndarray:
    """The values of evenly spaced `genes`. With very many samples, fewer are taken."""
    most = min(_MOST_REFERENCE, max(2**22 // values.shape[1], 500))
    return dense_part(values, genes[:: max(-(-len(genes) // most), 1)], slice(None))


def _steady_medians(logs: np.ndarray) -> np.ndarray:
    """(m,) how far each sample lies above the mean of a typical gene.

    A large module would pull the median, so it is taken again on the half that vary least.
    """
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


def _topped_up(counts: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """`counts / depths`, with a shallow sample's missing reads supplied at each gene's mean.

    Otherwise its zeros would look like low expression, and make a module of all the faint genes.
    """
    totals = np.nansum(counts, axis=1, keepdims=True)
    means = totals / np.maximum(~np.isnan(counts) @ depths, 1e-12)[:, None]
    needed = np.maximum(depths, _ENOUGH / np.maximum(means, _ENOUGH / _SHALLOW))
    return (counts + (needed - depths) * means) / needed


def _of_logs(logs: np.ndarray, is_genome: bool) -> SampleScaling:
    """Logs are left as they are, unless they were never normalized.

    The sign of that is that nearly every gene of a genome rises and falls with the rest.
    """
    logs = logs[np.fmax.reduce(logs, axis=1) > np.fmin.reduce(logs, axis=1)]
    if is_genome and len(logs) >= _LEAST_REFERENCE:
        # One sample on another scale, such as one not yet logged, would swamp each gene's mean.
        logs = logs - _medians(logs.T)[:, None]
        bound = _FARTHEST * np.median(values_above_zero(abs(logs)))
        logs = logs.clip(-bound, bound)
        offsets, centred = _steady_medians(logs), logs - np.nanmean(logs, axis=1, keepdims=True)
        if np.mean(np.nan_to_num(centred) @ offsets > 0) > 0.9:
            note = (
                "The values seem to be logs. Nearly all genes rose and fell together from sample "
                "to sample, as unnormalized values do, so each sample's offset was removed."
            )
            return SampleScaling("plain", offsets, 0, note)
    note = "The values were used as they are, as logs or the like."
    return SampleScaling("plain", np.zeros(logs.shape[1]), 0, note)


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
