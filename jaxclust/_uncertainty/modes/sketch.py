"""A sample of the draws and of their items, on which trials are cheap at any size."""

from typing import NamedTuple

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.checks import held_warnings

_ITEMS_A_CLUSTER = 20
"""With fewer, a sample of the items would show the clusters as singletons."""

_MOST_LABELS = 2**24
"""That are copied. A sketch that would need more keeps all the items, where they are."""


class Sketch(NamedTuple):
    draws: Draws
    rows: np.ndarray  # its draws' positions among all
    items: np.ndarray  # its items' positions among all

    @classmethod
    def of(
        cls, draws: Draws, most_draws: int, most_items: int, rng: np.random.Generator
    ) -> "Sketch":
        """At most `most_draws`, in which each holds about `most_items` or all that it has."""
        rows, n = np.arange(draws.n_draws), draws.n_items
        if len(rows) > most_draws:  # evenly spaced by weight, so spread along the chains
            marks = (np.arange(most_draws) + rng.random(most_draws)) / most_draws
            picked = np.searchsorted(np.cumsum(draws.weights)[:-1], marks, side="right")
            counts = np.bincount(picked, minlength=len(rows))
            draws, rows = draws._reweighted(counts), np.flatnonzero(counts)
        wanted = max(most_items, _ITEMS_A_CLUSTER * int(np.median(draws.n_labels)))
        size = wanted * n // int(draws.n_present.min())
        if 2 * size > n or size * len(rows) > _MOST_LABELS:
            return cls(draws, rows, np.arange(n))
        items = np.sort(rng.choice(n, size, replace=False))
        block = draws.block(items=items)
        is_held = (block >= 0).any(axis=0)
        with held_warnings():
            part = Draws(block[:, is_held], weights=draws.weights, missing=-1)
        return cls(part, rows[part.index], items[is_held])


def restricted(labels: np.ndarray, items: np.ndarray) -> np.ndarray:
    """(C, n) clusterings on some of the items, each numbered from 0 again."""
    return np.array([np.unique(each[items], return_inverse=True)[1] for each in labels], np.int32)
