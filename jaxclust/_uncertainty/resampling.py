"""Resample draws in blocks: a chain's neighbouring draws are alike."""

import numpy as np

from jaxclust._draws import Draws


def resampled(draws: Draws, block_length: int, rng: np.random.Generator) -> Draws:
    """A circular block bootstrap of each chain. Repeats show as weights, so nothing is copied."""
    chains = [np.flatnonzero(draws.chain == chain) for chain in np.unique(draws.chain)]
    counts = np.zeros(draws.n_draws)
    for rows in chains if block_length > 1 else [np.arange(draws.n_draws)]:
        starts = rng.integers(len(rows), size=(-(-len(rows) // block_length), 1))
        places = (starts + np.arange(block_length)).ravel()[: len(rows)] % len(rows)
        counts[rows] = np.bincount(places, minlength=len(rows))
    return draws._reweighted(counts * draws.weights)


def with_chains_resampled(draws: Draws, rng: np.random.Generator) -> Draws:
    """As many chains, picked from these with replacement."""
    names, chain = np.unique(draws.chain, return_inverse=True)
    counts = np.bincount(rng.integers(len(names), size=len(names)), minlength=len(names))
    return draws._reweighted(counts[chain] * draws.weights)
