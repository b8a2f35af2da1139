"""`compare_halves`: whether independent runs are enough to settle the clustering."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._losses import Loss
from jaxclust._losses.indices import adjusted_rand
from jaxclust._runtime.checks import whole_number
from jaxclust._uncertainty.chains.traces import distance_for
from jaxclust._uncertainty.subject import Subject, held_items, limits_of, quick_estimate
from jaxclust._uncertainty.table import Printed, Table

AGREE = 0.8
"""The adjusted Rand index from which the halves are said to agree."""

NO_PROOF = (
    "That shows that the answer repeats, not that nothing was missed: every run can overlook the "
    "same group."
)


@dataclass(frozen=True, eq=False, repr=False)
class HalfComparison(Printed):
    """The result of `compare_halves`.

    Attributes:
        ok: Whether the `agreement` is at least 0.8.
        warnings: A sentence if it is not.
        agreement: The adjusted Rand index between the halves' own estimates.
        halves: A `Table` with a row for each `half`: `n_draws`, and of its own estimate
            `n_clusters` and `ari` (with the clustering).
        estimates: (2, n) the halves' own estimates.
    """

    agreement: float
    halves: Table
    estimates: np.ndarray

    @property
    def ok(self) -> bool:
        return self.agreement >= AGREE

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.ok else (f"{self._verdict()} More runs may change the answer.",)

    def _verdict(self) -> str:
        return (
            f"Two halves of the runs {'agree' if self.ok else 'disagree'}: their own estimates "
            f"have an adjusted Rand index of {self.agreement:.3f}."
        )

    def _parts(self) -> list[str | Table]:
        head = f"{self._verdict()} {NO_PROOF}" if self.ok else f"Warning: {self.warnings[0]}"
        return [head, self.halves]


def compare_halves(
    labels: Any,
    draws: Any,
    loss: str | Loss | None = None,
    *,
    seed: int = 0,
    memory_limit: float | None = None,
) -> HalfComparison:
    """Estimate from each of two random halves of some independent runs, and compare the two.

    This stands in for `compare_chains` where the draws are no Markov chain. Agreement shows that
    there are enough runs, not that the clusters are real: runs can share a bias. With absent
    items, the estimates are compared on the items that both halves hold.

    Args:
        labels: (n,) labels or an `Estimate`, whose limits on the clusters then apply.
        draws: (M, n) labels or a `Draws`, of two or more runs.
        loss: That of the halves' own estimates, as for `compare_chains`.
        seed: Of the halves, and of their searches, which use quick effort.
        memory_limit: Bytes of working memory; by default half of the machine's.

    >>> runs = 9 * [[0, 0, 0, 1, 1, 1]] + [[0, 0, 1, 1, 1, 1]]
    >>> check = compare_halves([0, 0, 0, 1, 1, 1], runs)
    >>> check.ok, check.agreement
    (True, 1.0)
    """
    chosen, seed = distance_for(labels, loss), whole_number(seed, "seed", 0)
    subject = Subject.of(labels, draws)
    if subject.draws.n_draws < 2:
        raise ValueError("`draws` must hold two or more runs to be halved, got 1.")
    return halves_of(subject, chosen, seed, memory_limit, **limits_of(labels))


def halves_of(
    subject: Subject, loss: Loss, seed: int, memory_limit: float | None, **limits: Any
) -> HalfComparison:
    order = np.random.default_rng(seed).permutation(subject.draws.n_draws)
    halves = [subject.draws.select(np.sort(rows)) for rows in np.array_split(order, 2)]
    estimates = np.array(
        [quick_estimate(half, loss, seed, memory_limit, **limits) for half in halves]
    )
    shared = held_items(halves[0]) & held_items(halves[1])
    return compared(estimates, [*map(len, halves)], subject.labels, shared)


def compared(
    estimates: np.ndarray, n_draws: list[int], labels: np.ndarray, shared: np.ndarray
) -> HalfComparison:
    """The halves' (2, n) `estimates` against each other and `labels`, on the `shared` items."""
    agreement, with_all = 0.0, np.zeros(2)
    if shared.any():
        both = estimates[:, shared]
        agreement, with_all = adjusted_rand(*both), adjusted_rand(both, labels[shared])
    table = {
        "half": [0, 1],
        "n_draws": n_draws,
        "n_clusters": estimates.max(axis=1) + 1,
        "ari": with_all,
    }
    return HalfComparison(float(agreement), Table(table), estimates)
