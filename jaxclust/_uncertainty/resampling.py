"""Hold draws out, or resample them, in blocks: a chain's neighbouring draws are alike."""

from collections.abc import Iterator

import numpy as np

from jaxclust._draws import Draws

FOLDS, FEW_FOLDS = 10, 4
"""The blocks that are held out in turn: the second for more than `MANY_LABELS`."""

MANY_LABELS = 2**25


def folds(draws: Draws) -> Iterator[tuple[Draws, np.ndarray]]:
    """Pairs (the draws to learn from, the positions held out). One draw alone gives none.

    A fold is a stretch of the chains, laid end to end, or a random part of independent runs.
    """
    m = draws.n_draws
    rows = np.random.default_rng(0).permutation(m) if draws.independent else np.argsort(draws.index)
    count = min(m, FOLDS if m * draws.n_items <= MANY_LABELS else FEW_FOLDS)
    for held_out in np.array_split(rows, count) if m > 1 else ():
        yield draws.select(np.setdiff1d(rows, held_out)), np.sort(held_out)


def most_claimed(draws: Draws) -> float:
    """The chance for a new draw of what holds in all of these: M / (M + 1), by weight."""
    return float(1 / (1 + draws.weights @ draws.weights))


def resampled(draws: Draws, block_length: int, rng: np.random.Generator) -> Draws:
    """A circular block bootstrap of each chain. Repeats show as weights, so nothing is copied."""
    chains = [np.flatnonzero(draws.chain == chain) for chain in np.unique(draws.chain)]
    counts = np.zeros(draws.n_draws)
    for rows in chains if block_length > 1 else [np.arange(draws.n_draws)]:
        starts = rng.integers(len(rows), size=(-(-len(rows) // block_length), 1))
        places = (starts + np.arange(block_length)).ravel()[: len(rows)] % len(rows)
        counts[rows] = np.bincount(places, minlength=len(rows))
    return draws._reweighted(counts * draws.weights)
