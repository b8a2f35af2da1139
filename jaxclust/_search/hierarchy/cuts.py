"""The expected loss of every cut of a hierarchy, from what each merge changes."""

from collections.abc import Callable

import numpy as np

from jaxclust._core.kernels.terms import terms, unit
from jaxclust._draws import Draws
from jaxclust._losses import AnyLoss
from jaxclust._losses.evaluation import evaluate
from jaxclust._runtime.blocks import spans
from jaxclust._search.hierarchy.subtrees import Subtrees
from jaxclust._search.hierarchy.tree import Tree
from jaxclust._search.objective.scoring import Source, draws_for_tables
from jaxclust._similarity import BAND, Similarity, as_similarity
from jaxclust._similarity.row_sums import term_per_item

Pulse = Callable[[], None]

TIE = 1e-13
"""Losses this close are equal, and the cut with fewer clusters wins."""


def cut_losses(
    tree: Tree,
    source: Source,
    loss: AnyLoss,
    most: int,
    memory_limit: float | None = None,
    pulse: Pulse = lambda: None,
) -> np.ndarray:
    """The losses of the cuts into 1 to `most` clusters, which is at most n."""
    if (draws := draws_for_tables(source, loss)) is not None:
        return _by_draws(tree, draws, loss, most, pulse)
    return _by_rows(tree, as_similarity(source, memory_limit), loss, pulse)[:most]


def best_cut(tree: Tree, losses: np.ndarray) -> np.ndarray:
    """The labels of the cut with the least of `cut_losses`."""
    return tree.cut(1 + int(np.argmax(losses <= losses.min() + TIE)))


def _by_draws(tree: Tree, draws: Draws, loss: AnyLoss, most: int, pulse: Pulse) -> np.ndarray:
    """In O(M n log n)."""
    n, scale = tree.n_items, unit(loss.family, tree.n_items)
    nodes = Subtrees(tree.order, tree.starts[n:], tree.sizes[n:], loss.family)
    own = tree.totals(terms(loss.family, n)[tree.sizes[n:]])[:most]
    first, total = np.zeros((2, most))
    for rows in spans(draws.n_draws, nodes.draws_at_once):
        block = draws.block(rows)
        values = scale * tree.totals(nodes.sums(block))[:, :most]
        if draws.has_missing:
            own = tree.totals(nodes.sums(np.minimum(block, 0)))[:, :most]
        if loss.average == "losses":  # with one cluster, J is B
            values = evaluate(loss, values, scale * own, values[:, :1], draws.n_present[rows, None])
        first = first if rows.start else values[0]  # so that a mean of equal values is exact
        total += draws.weights[rows] @ (values - first)
        pulse()
    total += first
    return total if loss.average == "losses" else evaluate(loss, total, scale * own, total[0], n)


def _by_rows(tree: Tree, similarity: Similarity, loss: AnyLoss, pulse: Pulse) -> np.ndarray:
    """In O(n^2) beyond making the rows: each item's row is summed over each node that holds it."""
    n, sizes = tree.n_items, tree.sizes[tree.n_items :]
    starts, stops = tree.starts[n:], tree.starts[n:] + sizes
    values = np.zeros(n - 1)
    for span in spans(n, min(BAND, similarity._limit // 128) // n):
        places = np.arange(span.start, span.stop)[:, None]
        rows = similarity._rows(tree.order[span], np.empty((len(places), n)))
        running = np.zeros((len(places), n + 1))
        np.cumsum(rows[:, tree.order], axis=1, out=running[:, 1:])
        near = np.flatnonzero((starts < span.stop) & (stops > span.start))
        holds = (starts[near] <= places) & (places < stops[near])
        own = np.where(holds, running[:, stops[near]] - running[:, starts[near]], 1)
        values[near] += term_per_item(loss.family, own).sum(axis=0)
        pulse()
    joint, candidate = tree.totals(values), tree.totals(sizes * term_per_item(loss.family, sizes))
    return evaluate(loss, joint, candidate, joint[0], n)
