"""From expression to profiles: each gene's logs, less known effects, at unit length.

The product of two profiles is the correlation of their genes.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._core.kernels.native import aligned_zeros
from jaxclust._data.kinds import Scale
from jaxclust._data.matrices import dense_part
from jaxclust._data.table import DataTable, titles
from jaxclust._genes.design import SampleDesign, span_of
from jaxclust._genes.expression import LEAST_SAMPLES
from jaxclust._genes.outliers import outlier_weights
from jaxclust._genes.replicates import averaged, replicate_groups
from jaxclust._genes.scaling import scaling_of
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option, Place
from jaxclust._runtime.memory import require

_CELLS = 2**20
"""The values in a block of genes."""

_DAMPING_ROUNDS = 3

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
        replicates: (m,) for each sample, the first of its technical replicates, or else itself.
        notes: Each step, as a sentence.
    """

    values: np.ndarray
    gaps: np.ndarray | None
    spreads: np.ndarray
    left_out: np.ndarray
    replicates: np.ndarray
    notes: tuple[str, ...]

    @property
    def rows(self) -> np.ndarray:
        """(n,) the genes' rows in the table."""
        return np.flatnonzero(self.left_out == "")


def profiles_of(
    table: DataTable,
    scale: Scale,
    design: SampleDesign,
    memory_limit: float | None,
    find_replicates: bool = False,
) -> GeneProfiles:
    """Prepare a table whose genes are in rows. It is read in blocks, and never changed."""
    n, m = table.values.shape
    require(10 * n * m, memory_limit, f"Preparing {n:,} genes in {m:,} samples")
    scaling = scaling_of(table, scale)

    values, gaps = aligned_zeros((n, m), np.float32, clear=False), np.zeros((n, m), bool)
    spreads, left_out, size = np.empty(n, np.float32), np.zeros(n, "U5"), 0
    levels = np.empty(n)
    for rows in spans(n, _CELLS // m):
        block, reasons = dense_part(table.values, rows, slice(None)), left_out[rows]
        is_gap, is_flat = np.isnan(block), _is_flat(block)
        block = scaling.logs(block)
        levels[rows] = block.sum(axis=1, where=~is_gap) / (~is_gap).sum(axis=1).clip(1)
        reasons[(block >= scaling.faint_log).sum(axis=1) < LEAST_SEEN] = "faint"
        block, lengths = _unit_residuals(block, is_gap, design)
        reasons[(is_flat | (lengths == 0)) & (reasons == "")] = "flat"
        reasons[2 * is_gap.sum(axis=1) > m] = "gaps"
        kept = reasons == ""
        place = slice(size, size := size + int(kept.sum()))
        values[place], spreads[place] = block[kept], lengths[kept]
        if is_gap.any():
            gaps[place] = is_gap[kept]

    n_gaps = int(np.count_nonzero(gaps))
    notes = [scaling.note, *_left_out_notes(left_out)]
    notes += [f"{counted(n_gaps, 'gap')} took the mean of their genes."] * bool(n_gaps)
    notes += [f"The effects of {design.title} were removed from each gene."] * bool(design.title)
    values, spreads = values[:size], spreads[:size]
    replicates = (
        replicate_groups(values, levels[left_out == ""], design)
        if find_replicates
        else np.arange(m)
    )
    notes += _replicate_notes(replicates, table)
    notes += _outlier_notes(_damp_outliers(values, spreads, gaps[:size], replicates, design), table)
    return GeneProfiles(
        values, gaps[:size] if n_gaps else None, spreads, left_out, replicates, (*notes,)
    )


def independent_part(
    profiles: GeneProfiles, design: SampleDesign, memory_limit: float | None
) -> tuple[GeneProfiles, SampleDesign]:
    """The profiles and their design, with one sample for each group of technical replicates."""
    (n, m), groups = profiles.values.shape, profiles.replicates
    if (size := len(np.unique(groups))) == m:
        return profiles, design
    design = replace(design, basis=span_of(averaged(design.basis.T, groups).T))
    if design.n_free < LEAST_SAMPLES - 1:
        raise InputError(
            "few_samples",
            f"Some of the {m} samples are copies of each other, or nearly. That leaves "
            f"the worth of {design.n_free + 1}, and modules need {LEAST_SAMPLES}. If they are "
            "separate biological samples, pass ",
            Option("average_replicates", False),
            ".",
        )
    require(5 * n * (m + 2 * size), memory_limit, f"Averaging the replicates of {n:,} genes")
    values, spreads = aligned_zeros((n, size), np.float32, clear=False), profiles.spreads.copy()
    gaps = np.zeros((n, size), bool)
    for rows in spans(n, _CELLS // m):
        block = averaged(profiles.values[rows], groups)
        if profiles.gaps is not None:
            known = averaged(~profiles.gaps[rows], groups)
            block, gaps[rows] = block / np.where(known, known, 1), known == 0
        values[rows], lengths = _unit_residuals(block, gaps[rows], design)
        spreads[rows] *= lengths
    profiles = replace(profiles, values=values, spreads=spreads, replicates=np.arange(size))
    return replace(profiles, gaps=gaps if gaps.any() else None), design


def _is_flat(block: np.ndarray) -> Any:
    """Whether all but a few of a gene's values are one value, such as a floor of detection."""
    known = (~np.isnan(block)).sum(axis=1)
    ends = (end.reduce(block, axis=1, keepdims=True) for end in (np.fmin, np.fmax))
    return known - np.maximum(*((block == end).sum(axis=1) for end in ends)) < LEAST_SEEN


def _unit_residuals(
    logs: np.ndarray, is_gap: np.ndarray, design: SampleDesign
) -> tuple[np.ndarray, ...]:
    """The logs less their fit to `design`, with 0 in the gaps, at unit length; and the lengths."""
    known = np.maximum((~is_gap).sum(axis=1, keepdims=True), 1)
    logs = np.where(is_gap, 0, logs - np.nansum(logs, axis=1, keepdims=True) / known)
    before = np.linalg.norm(logs, axis=1)
    residuals = design.removed_from(logs, is_gap)
    lengths = np.linalg.norm(residuals, axis=1)
    lengths = np.where(lengths > 1e-5 * before, lengths, 0)
    return residuals / np.where(lengths, lengths, np.inf)[:, None], lengths


def _damp_outliers(
    values: np.ndarray,
    spreads: np.ndarray,
    gaps: np.ndarray,
    replicates: np.ndarray,
    design: SampleDesign,
) -> np.ndarray:
    """Draw wild samples towards what the others predict, in place, and return the (m,) weights.

    The wildest may hide others, so they are sought again.
    """
    (n, m), total = values.shape, np.ones(values.shape[1])
    for _ in range(_DAMPING_ROUNDS):
        weights = outlier_weights(values, replicates)
        if not (wild := np.flatnonzero(weights < 1)).size:
            break
        total *= weights
        # Takes their residuals to those from a fit that leaves them out.
        unfitted = np.linalg.pinv(
            np.eye(len(wild)) - design.basis[wild] @ design.basis[wild].T, 1e-6
        )
        for rows in spans(n, _CELLS // m):
            block = values[rows].astype(float)
            own = block[:, wild] @ unfitted
            block[:, wild] -= own
            bound = 2 * block.std(axis=1, keepdims=True)  # a weight cannot tame the very largest
            block[:, wild] += (own * weights[wild]).clip(-bound, bound)
            block[gaps[rows]] = np.nan
            values[rows], lengths = _unit_residuals(block, gaps[rows], design)
            spreads[rows] *= lengths
    return total


def _outlier_notes(weights: np.ndarray, table: DataTable) -> list[str]:
    """Warn of the wild samples. Only the user can tell why they are."""
    wild = np.argsort(weights)[: (weights < 1).sum()]
    if not wild.size:
        return []
    text = (
        f"In {counted(len(wild), 'sample')} unlike any other ({titles(table, wild)}), the values "
        "were drawn towards their genes' means, so as not to shape every module. Check whether "
        "such a sample has failed."
    )
    warn(InputWarning("outlying_sample", text, place=Place(column=int(wild[0]))))
    return [text]


def _replicate_notes(replicates: np.ndarray, table: DataTable) -> list[str]:
    sizes = np.bincount(replicates)
    if sizes.max() == 1:
        return []
    example = titles(table, np.flatnonzero(replicates == sizes.argmax()))
    return [
        f"{sizes[sizes > 1].sum():,} samples repeat one another as technical replicates do, in "
        f"{counted(int((sizes > 1).sum()), 'group')} (such as {example}). Each group was averaged, "
        "and counts as one sample in finding modules and testing traits."
    ]


def _left_out_notes(left_out: np.ndarray) -> list[str]:
    reasons = {
        "faint": "too faint",
        "flat": "too flat",
        "gaps": "missing in over half of the samples",
    }
    found = {text: int((left_out == key).sum()) for key, text in reasons.items()}
    listed = ", ".join(f"{number:,} as {text}" for text, number in found.items() if number)
    return [f"Of {counted(len(left_out), 'gene')}, these were left out: {listed}."] * bool(listed)
