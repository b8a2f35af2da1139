"""Calibrate a claim on draws that had no part in making it, as conformal prediction does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxclust._draws import Draws
from jaxclust._uncertainty.chains.mixing import effective_size
from jaxclust._uncertainty.subject import quantile

FOLDS, FEW_FOLDS = 10, 4
"""The blocks that are held out in turn: the second for more than `MANY_LABELS`."""

MANY_LABELS = 2**25

_LARGEST_FOLD = 2 / 3
"""A chain with more of the draws cannot be held out whole."""

_SHORTEST = 20
"""The fewest draws of a chain that show its autocorrelation."""

_CORRELATED = 0.5
"""An effective sample size above this share of the draws can be had from independent ones."""


def folds(draws: Draws) -> Iterator[tuple[Draws, np.ndarray]]:
    """Pairs (the draws to learn from, the positions held out). One draw alone gives none.

    A chain's neighbouring draws are alike, so a fold is whole chains, or a stretch of a single
    one. Independent runs are dealt at random.
    """
    m = draws.n_draws
    count = min(m, FOLDS if m * draws.n_items <= MANY_LABELS else FEW_FOLDS)
    _, chain, lengths = np.unique(draws.chain, return_inverse=True, return_counts=True)
    if draws.independent:
        parts = np.array_split(np.random.default_rng(0).permutation(m), count)
    elif lengths.max() <= _LARGEST_FOLD * m:
        parts = [np.flatnonzero(chain % count == fold) for fold in range(min(count, len(lengths)))]
    else:
        parts = np.array_split(np.argsort(draws.index), count)
    for held_out in parts if m > 1 else ():
        yield draws.select(np.setdiff1d(np.arange(m), held_out)), np.sort(held_out)


def can_vouch(draws: Draws, level: float) -> bool:
    """Whether there are enough draws for a claim at this level: 19 for 95%."""
    return len(draws) > 1 and level * (1 + draws.weights @ draws.weights) <= 1 + 1e-12


class HeldOutScores(NamedTuple):
    """How far out each draw lies when it is held out, and how many independent draws they make."""

    values: np.ndarray
    weights: np.ndarray
    worth: float

    @classmethod
    def of(cls, values: np.ndarray, draws: Draws) -> "HeldOutScores":
        worth = 1 / (draws.weights @ draws.weights)
        chains = [values[draws.chain == name].round(12) for name in np.unique(draws.chain)]
        if not draws.independent and min(map(len, chains)) >= _SHORTEST:
            ratio = effective_size(chains) / len(values)
            worth *= ratio if ratio < _CORRELATED else 1
        return cls(values, draws.weights, float(worth))

    def reaches(self, level: float) -> bool:
        """Whether a new draw stays within the highest of these with the chance `level`."""
        return level * (1 + 1 / self.worth) <= 1 + 1e-12

    def needed(self, level: float) -> float:
        """The share of these that a claim must hold in: `level` (M + 1) / M, or else all."""
        return min(level * (1 + 1 / self.worth), 1) - 1e-12

    def bound(self, level: float) -> float:
        """The score that a new draw stays within with the chance `level`, or else the highest."""
        return quantile(self.values, self.weights, self.needed(level))

    def p_value(self, scores: np.ndarray) -> np.ndarray:
        """The share at least as far out as each of `scores`, which counts as one more draw."""
        order = np.argsort(self.values)
        beyond = np.append(np.cumsum(self.weights[order][::-1])[::-1], 0)
        shares = beyond[np.searchsorted(self.values[order], scores)] / beyond[0]
        return (1 + self.worth * shares) / (1 + self.worth)
