"""Known effects on the samples, such as batch, and the space that is left without them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable, titles
from jaxclust._genes.expression import LEAST_SAMPLES
from jaxclust._genes.samples import sample_table
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import counted
from jaxclust._runtime.errors import InputError, Option, Place


@dataclass(frozen=True)
class SampleDesign:
    """The mean and the covariates.

    Attributes:
        basis: (m, q) orthonormal columns that span them.
        title: The covariates' names, for a sentence. Empty if there are none.
    """

    basis: np.ndarray
    title: str = ""

    @property
    def n_free(self) -> int:
        """The degrees of freedom that a gene has left, m - q."""
        return self.basis.shape[0] - self.basis.shape[1]

    def removed_from(self, centred: np.ndarray, is_gap: np.ndarray) -> np.ndarray:
        """The residuals of (n, m) centred rows, each fitted to the samples that it has."""
        if self.basis.shape[1] == 1:
            return centred
        effects = centred @ self.basis
        (m, q), gappy = self.basis.shape, np.flatnonzero(is_gap.any(axis=1))
        for block in spans(len(gappy), max(2**21 // (m * q), 1)):
            rows = gappy[block]
            grams = (self.basis.T * ~is_gap[rows, None]) @ self.basis + 1e-9 * np.eye(q)
            effects[rows] = np.linalg.solve(grams, effects[rows, :, None])[..., 0]
        return np.where(is_gap, 0, centred - effects @ self.basis.T)

    def to_free(self, vectors: np.ndarray) -> np.ndarray:
        """(m, k) residuals in m - q free coordinates, with their lengths and angles kept.

        Residuals depend on each other: in a batch of two, one is minus the other. The free
        coordinates are independent, and each is nearly one sample (Theil's BLUS residuals). So
        one that a run holds out tells it nothing.
        """
        q = self.basis.shape[1]
        return vectors[q:] - self.basis[q:] @ (self._turn @ vectors[:q])

    def from_free(self, vectors: np.ndarray) -> np.ndarray:
        """The transpose of `to_free`: (m - q, k) weights, as weights on the m samples."""
        q = self.basis.shape[1]
        return np.vstack([-self._turn.T @ (self.basis[q:].T @ vectors), vectors])

    @cached_property
    def _turn(self) -> np.ndarray:
        left, values, right = np.linalg.svd(self.basis[: self.basis.shape[1]])
        return (right.T / (1 + values)) @ left.T


def design_of(given: Any, expression: DataTable) -> SampleDesign:
    """The design of the samples of `expression`, from the user's covariates, if any."""
    n_samples = expression.values.shape[1]
    columns, names = [np.ones((n_samples, 1))], []
    if given is None:
        return SampleDesign(span_of(columns[0]))
    covariates = sample_table(given, "covariates", expression.column_names, n_samples)
    for j, kind in enumerate(covariates.kinds):
        column = covariates.values[:, j].astype(float)
        if n_gaps := int(np.isnan(column).sum()):
            raise InputError(
                "covariate_gap",
                Option("covariates"),
                f" has no {titles(covariates, [j])} for {counted(n_gaps, 'sample')}. Fill the "
                "gaps, or leave those samples out of the expression table.",
                place=Place(column=j),
            )
        kind = "category" if _looks_coded(column) else kind
        columns.append(regressors(column, kind))
        how = counted(columns[-1].shape[1], "group") if kind == "category" else "as a line"
        names.append(f"{titles(covariates, [j])} ({how})")
    design = SampleDesign(span_of(np.hstack(columns)), ", ".join(names))
    if design.n_free < LEAST_SAMPLES - 1:
        raise InputError(
            "few_samples",
            Option("covariates"),
            f" has {counted(design.basis.shape[1] - 1, 'effect')}, which leaves the worth of "
            f"{design.n_free + 1} of the {n_samples} samples, and modules need {LEAST_SAMPLES}. "
            "Give only the columns to remove, such as batch.",
        )
    return design


def _looks_coded(column: np.ndarray) -> bool:
    """Whether whole numbers may stand for groups, as batches 1, 2 and 3 do.

    A line through such codes would leave most of their effect. Groups remove a line too.
    """
    levels = np.unique(column)
    is_few = len(levels) <= 12 or (levels[0] in (0, 1) and np.ptp(levels) == len(levels) - 1)
    return bool(is_few and 3 * len(levels) <= len(column) and not (levels % 1).any())


def regressors(column: np.ndarray, kind: str) -> np.ndarray:
    """A column of numbers, centred, or an indicator for each of its categories."""
    if kind == "category":
        return (column[:, None] == np.unique(column)).astype(float)
    return column[:, None] - column.mean() if np.ptp(column) else np.zeros((len(column), 1))


def span_of(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span `columns`, whatever their units and repeats."""
    lengths = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns / np.where(lengths > 1e-12, lengths, 1), False)
    return left[:, values > 1e-8]
