"""From expression to profiles: each gene's logs, less known effects, at unit length.

The product of two profiles is the correlation of their genes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._core.kernels.native import aligned_zeros
from jaxclust._data.kinds import Scale
from jaxclust._data.matrices import dense_part
from jaxclust._data.table import DataTable, titles
from jaxclust._genes.design import SampleDesign
from jaxclust._genes.scaling import scaling_of
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted, warn
from jaxclust._runtime.errors import InputWarning, Place
from jaxclust._runtime.memory import require

_CELLS = 2**20
"""The values in a block of genes."""

LEAST_SEEN = 3
"""A gene must rise above the faint level, and leave its usual value, in so many samples."""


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


def profiles_of(
    table: DataTable, scale: Scale, design: SampleDesign, memory_limit: float | None
) -> GeneProfiles:
    """Prepare a table whose genes are in rows. It is read in blocks, and never changed."""
    n, m = table.values.shape
    require(10 * n * m, memory_limit, f"The profiles of {n:,} genes in {m:,} samples")
    scaling = scaling_of(table, scale)

    values, gaps = aligned_zeros((n, m), np.float32, clear=False), np.zeros((n, m), bool)
    spreads, left_out, size = np.empty(n, np.float32), np.zeros(n, "U5"), 0
    for rows in spans(n, _CELLS // m):
        block, reasons = dense_part(table.values, rows, slice(None)), left_out[rows]
        is_gap, is_flat = np.isnan(block), _is_flat(block)
        block = scaling.logs(block)
        reasons[(block >= scaling.faint_log).sum(axis=1) < LEAST_SEEN] = "faint"
        block, lengths = _residuals(block, is_gap, design)
        reasons[(is_flat | (lengths == 0)) & (reasons == "")] = "flat"
        reasons[2 * is_gap.sum(axis=1) > m] = "gaps"
        kept = reasons == ""
        place = slice(size, size := size + int(kept.sum()))
        values[place], spreads[place] = block[kept] / lengths[kept, None], lengths[kept]
        if is_gap.any():
            gaps[place] = is_gap[kept]

    n_gaps = int(np.count_nonzero(gaps))
    notes = [scaling.note, *_left_out_notes(left_out)]
    notes += [f"{counted(n_gaps, 'gap')} took the mean of their genes."] * bool(n_gaps)
    notes += _outlier_notes(values[:size], table)
    notes += [f"The effects of {design.title} were removed from each gene."] * bool(design.title)
    return GeneProfiles(
        values[:size], gaps[:size] if n_gaps else None, spreads[:size], left_out, (*notes,)
    )


def _is_flat(block: np.ndarray) -> Any:
    """Whether all but a few of a gene's values are one value, such as a floor of detection."""
    known = (~np.isnan(block)).sum(axis=1)
    ends = (end.reduce(block, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    return known - np.maximum(*((block == end).sum(axis=1) for end in ends)) < LEAST_SEEN


def _residuals(
    logs: np.ndarray, is_gap: np.ndarray, design: SampleDesign
) -> tuple[np.ndarray, ...]:
    """The logs less their fit to `design`, with 0 in the gaps, and their lengths."""
    known = np.maximum((~is_gap).sum(axis=1, keepdims=True), 1)
    logs = np.where(is_gap, 0, logs - np.nansum(logs, axis=1, keepdims=True) / known)
    before = np.linalg.norm(logs, axis=1)
    residuals = design.removed_from(logs, is_gap)
    lengths = np.linalg.norm(residuals, axis=1)
    return residuals, np.where(lengths > 1e-5 * before, lengths, 0)


def _outlier_notes(values: np.ndarray, table: DataTable) -> list[str]:
    """Warn of a sample that is unlike all the others. Only the user can tell why it is."""
    shares = np.einsum("ij,ij->j", values, values) / max(len(values), 1)
    if shares.max() < max(0.25, 5 / len(shares)):
        return []
    text = (
        f"The sample {titles(table, [shares.argmax()])} holds {shares.max():.0%} of the genes' "
        "variance, so it shapes every module. If it has failed or is no sample, leave it out."
    )
    warn(InputWarning("outlying_sample", text, place=Place(column=int(shares.argmax()))))
    return [text]


def _left_out_notes(left_out: np.ndarray) -> list[str]:
    reasons = {
        "faint": "too faint",
        "flat": "too flat",
        "gaps": "missing in over half of the samples",
    }
    found = {text: int((left_out == key).sum()) for key, text in reasons.items()}
    listed = ", ".join(f"{number:,} as {text}" for text, number in found.items() if number)
    return [f"Of {counted(len(left_out), 'gene')}, these were left out: {listed}."] * bool(listed)
