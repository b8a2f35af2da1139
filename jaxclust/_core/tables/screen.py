"""Prove most items settled with one look-up a label, so that only the rest need a price.

Under the linearised loss, an item's score in a cluster is a sum over its rows of a table. In each
row, take the score of staying less the row's best score for any other cluster: that *lead* depends
only on the row and the item's own cluster. No move can beat staying by more than the leads allow,
so an item whose leads add up to more than the linearisation's error has no move that gains.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxclust._core.tables.layouts import PASS_WORK, DenseTables
from jaxclust._core.tables.tables import CALL_WORK, MoveGains

LOWEST = np.int32(-(2**30))
"""Below any sum of scores, which are scaled to stay within a quarter of this."""

REUSE = 0.05
"""The last screen stands while it leaves at most this share of the items more in doubt."""


class Scores(NamedTuple):
    """The linearised loss in whole numbers, so that its sums are the same on every device."""

    join: np.ndarray  # (rows, K) what a row gives an item for joining a cluster
    stay: np.ndarray  # the same for an item that is counted there already
    counts: np.ndarray  # (rows, K)
    is_open: np.ndarray  # (K,) whether an item may go there
    tolerance: np.ndarray  # (K,) an item of this cluster with a smaller margin may gain
    scale: float  # what 1 in the kernel's unit has become


def scores_of(tables: DenseTables, sizes: np.ndarray) -> Scores:
    """For the clusters of these `sizes`."""
    packed, columns, gradient = tables.packed, tables.packed.columns, tables.gradient()
    m, heights = columns.draws.n_draws, columns.passes.rows.heights
    counts, n_rows = tables.counts(slice(None), len(sizes)), int(heights.sum())
    steps = packed.steps(sizes).astype(float)
    scale = 2**27 / ((1 + abs(gradient.cost)) * steps.max())
    weights = np.asarray(gradient.weights).reshape(-1, 1) * np.float32(scale)

    # Each draw bears a part of the cost of a cluster's size. With absent items, that is the part
    # of its companion, which counts the cluster's items that the draw holds.
    if packed.spec.masked:
        padded = len(columns.order)
        costs, totals = -weights[padded : padded + m], counts[columns.first_row[padded:][:m] + 1]
    else:
        shares = abs(weights[:m])
        shares = shares / shares.sum() if shares.any() else shares + 1 / m
        costs, totals = shares * np.float32(gradient.cost * scale), sizes[None]
    counts, weights = counts[:n_rows], np.repeat(weights[:m], heights, axis=0)

    def table(itself: int) -> np.ndarray:
        values = packed.steps(counts - itself)
        values *= weights
        values -= np.repeat(costs * packed.steps(totals - itself), heights, axis=0)
        if packed.spec.masked:
            values[columns.first_row[:m]] = 0
        return values.astype(np.int32)

    tolerance = np.minimum(gradient.error * scale * (steps + steps.max()) + 2 * m, 2**30)
    is_open = (sizes > 0) | (tables.floor == 0)
    return Scores(table(0), table(1), counts, is_open, tolerance.astype(np.int32), scale)


def leads_of(scores: Scores) -> np.ndarray:
    """(rows, K) the score of staying, less the row's best for another cluster."""
    join = np.where(scores.is_open, scores.join, LOWEST)
    rows, best = np.arange(len(join)), join.argmax(axis=1)
    leads = scores.stay - join[rows, best, None]
    join[rows, best] = LOWEST
    leads[rows, best] = scores.stay[rows, best] - join[rows, join.argmax(axis=1)]
    return leads


def _usual_rivals(scores: Scores) -> np.ndarray:
    """(K,) for each cluster, the best other for its items as a whole, by the first rows."""
    some = slice(1 + 2**20 // len(scores.is_open) ** 2)
    counts, join = (table[some].astype(float) for table in (scores.counts, scores.join))
    totals = np.einsum("rk,rl->kl", counts, join)  # BLAS would leave threads spinning
    totals[:, ~scores.is_open] = -np.inf
    np.fill_diagonal(totals, -np.inf)
    return totals.argmax(axis=1).astype(np.int32)


def _drift(old: Scores, new: Scores, first: np.ndarray) -> np.ndarray:
    """(K,) the most that the margin of an item of each cluster can have fallen, in `old`'s unit."""
    ratio = np.float32(old.scale / new.scale)
    rises = np.multiply(new.join, ratio, dtype=np.float32) - old.join.astype(np.float32)
    falls = old.stay.astype(np.float32) - np.multiply(new.stay, ratio, dtype=np.float32)
    falls += rises.max(axis=1, keepdims=True)
    falls[new.counts == 0] = 0
    return np.maximum.reduceat(falls, first).sum(axis=0, dtype=float)


class Screen:
    """Screens the items of one search, and remembers what its last pass proved."""

    def __init__(self, n: int) -> None:
        self._bounds = np.full(n, LOWEST)  # the sum of each item's leads
        self._leads, self._scale, self._in_doubt = np.zeros(0), 1.0, 0
        self._scores: Scores | None = None  # those of the last call of `in_doubt`
        self._margins = np.full(n, LOWEST)  # at least these under those scores, by a pricing

    def forget(self, items: np.ndarray | slice) -> None:
        """These items have moved, so nothing is proved of them."""
        self._bounds[items] = self._margins[items] = LOWEST

    def note(self, items: np.ndarray, gains: MoveGains) -> None:
        """Straight after `in_doubt`, these items have been priced."""
        if self._scores is not None:
            margins = np.minimum(gains.margin[items], gains.score[items]) * self._scores.scale
            rounding = 2.0 * self._scores.tolerance.max()
            self._margins[items] = np.clip(margins - rounding, LOWEST, -LOWEST)

    def _unless_priced(
        self, items: np.ndarray, scores: Scores, labels: np.ndarray, first: np.ndarray
    ) -> np.ndarray:
        """Leave out the items whose last price had a margin that cannot have been used up."""
        old, margins, self._scores = self._scores, self._margins[items], scores
        self._margins[:] = LOWEST
        if len(items) * len(first) < 8 * scores.join.size:  # pricing them is as quick
            self._scores = None
        elif old is not None and old.join.shape == scores.join.shape:
            left = (margins - _drift(old, scores, first)[labels[items]]) * (
                scores.scale / old.scale
            )
            is_settled = (margins > 0) & (left >= scores.tolerance[labels[items]])
            self._margins[items[is_settled]] = np.minimum(left[is_settled], -LOWEST)
            return items[~is_settled]
        return items

    def _below(self, needed: np.ndarray, labels: np.ndarray) -> np.ndarray:
        needed = np.clip(np.ceil(needed), LOWEST + 1, -LOWEST).astype(np.int32)
        return np.flatnonzero(self._bounds < needed[labels])

    def _still_in_doubt(
        self, leads: np.ndarray, scores: Scores, labels: np.ndarray, first: np.ndarray
    ) -> np.ndarray | None:
        """By the last pass, less the most that leads have fallen since. None if too many."""
        if self._leads.shape != leads.shape:
            return None
        ratio = self._scale / scores.scale
        falls = np.where(scores.counts > 0, self._leads - leads * ratio, 0)
        needed = scores.tolerance * ratio + np.maximum.reduceat(falls, first).sum(axis=0)
        items = self._below(needed, labels)
        return items if len(items) <= self._in_doubt + REUSE * len(labels) else None

    def in_doubt(
        self, tables: DenseTables, labels: np.ndarray, out: MoveGains, pulse: Callable[[], None]
    ) -> np.ndarray:
        """The items that are not proved settled. A new pass writes its bounds to `out`.

        There must be two clusters to choose from.
        """
        columns, sizes = tables.packed.columns, tables.sizes()
        sizes = sizes[: np.flatnonzero(sizes)[-1] + 2]
        passes, scores = columns.passes, scores_of(tables, sizes)
        leads = leads_of(scores)
        tables.work += 2 * CALL_WORK + 10 * columns.n_used * len(sizes)
        items = self._still_in_doubt(leads, scores, labels, passes.rows.first[:-1])
        if items is None:
            self._bounds = passes.screen(labels, leads, pulse)
            items = self._below(scores.tolerance, labels)
            self._leads, self._scale, self._in_doubt = leads, scores.scale, len(items)
            np.multiply(self._bounds, 1 / scores.scale, out=out.margin, dtype=np.float32)
            out.score[:], out.runner_up[:] = out.margin, _usual_rivals(scores)[labels]
            tables.work += PASS_WORK * len(labels) * columns.length
        return self._unless_priced(items, scores, labels, passes.rows.first[:-1])
