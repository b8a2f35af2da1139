"""How each item stands to each cluster."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxclust._core.contingency import Cells, cell_blocks
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import require
from jaxclust._uncertainty.chains.stuck import warn_if_stuck
from jaxclust._uncertainty.items.clusters import held_sizes, ratio
from jaxclust._uncertainty.items.lookups import Entries, add_rows
from jaxclust._uncertainty.items.own_cells import own_cell_sums
from jaxclust._uncertainty.items.whole_tables import WholeTables
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Table


def stands_for(found: Cells) -> tuple[Cells, np.ndarray]:
    """The largest cells of each cluster of each draw, and for each how many tie for that."""
    new = found.opens_row()
    row = np.cumsum(new) - 1
    largest = found.size == np.maximum.reduceat(found.size, np.flatnonzero(new))[row]
    return Cells(*(part[largest] for part in found)), np.bincount(row[largest])[row[largest]]


def _zeros(subject: Subject, memory_limit: float | None, what: str) -> np.ndarray:
    n, k = len(subject.labels), subject.n_clusters
    fix = "`summarize` gives each item's support and runner-up without it."
    require(8 * n * k, memory_limit, f"The {n:,} x {k:,} array of {what}", fix)
    return np.zeros((n, k))


def membership(
    labels: Any, draws: Any, *, memory_limit: float | None = None, devices: Any = None
) -> np.ndarray:
    """The probability that each item belongs to each cluster of a clustering.

    In each draw, every cluster stands for the cluster of `labels` with which it shares most items
    (ties split evenly). Entry (i, k) is the weighted share of the draws holding item i in which its
    cluster stands for k. Both parts of a cluster that a draw splits stand for it, so an item's
    entry for its own cluster can be far above its support, and overstates how sure it is.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`.
        memory_limit: The most bytes that the result may take; by default half of the machine's.
        devices: The JAX devices that share the items. By default, JAX's first.

    Returns:
        (n, K) rows that sum to 1. Items are in the order of `draws`, and clusters in the sorted
        order of their labels.

    >>> draws = 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]
    >>> membership([0, 0, 1, 1, 1], draws)[1:4].tolist()
    [[1.0, 0.0], [0.25, 0.75], [0.0, 1.0]]
    """
    subject = Subject.of(labels, draws)
    out, draws = _zeros(subject, memory_limit, "memberships"), subject.draws
    warn_if_stuck(draws, "A membership is then only such a share.")

    def parts() -> Iterator[Entries]:
        for rows, found in cell_blocks(subject.labels, draws):
            largest, ties = stands_for(found)
            yield Entries.of(draws, rows, largest, draws.weights[rows][largest.draw] / ties)

    if whole := WholeTables.of(subject.labels, draws, memory_limit, devices):
        largest, ties = stands_for(whole.found)
        whole.row_sums(largest, draws.weights[largest.draw] / ties, out)
    else:
        add_rows(out, parts(), draws)
    out /= out.sum(axis=1, keepdims=True)
    return out


def item_similarity(labels: Any, draws: Any, *, memory_limit: float | None = None) -> np.ndarray:
    """Each item's mean posterior similarity to the other items of each cluster.

    Entry (i, k) is the mean of PSM[i, j] over the items j of cluster k other than i, and 1 if i is
    alone in k. With absent items, a pair counts by the weight of the draws that hold both.

    The shape, (n, K), and the arguments but `devices` are those of `membership`.

    >>> draws = 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]
    >>> item_similarity([0, 0, 1, 1, 1], draws)[1:4].tolist()
    [[1.0, 0.08333333333333333], [0.25, 0.75], [0.0, 0.875]]
    """
    subject = Subject.of(labels, draws)
    out, draws = _zeros(subject, memory_limit, "similarities"), subject.draws
    k = subject.n_clusters
    held = np.zeros((draws.n_draws if draws.has_missing else 0, k), np.int32)

    def parts() -> Iterator[Entries]:
        for rows, found in cell_blocks(subject.labels, draws):
            if draws.has_missing:
                held[rows] = held_sizes(found, len(rows), k)
            yield Entries.of(draws, rows, found, draws.weights[rows][found.draw] * found.size)

    add_rows(out, parts(), draws)
    weighted = draws.weights[:, None] * held if draws.has_missing else subject.sizes[None]
    for items in spans(len(out), 2**21 // max(k, len(weighted))):
        present = (draws.block(items=items) >= 0).T if draws.has_missing else np.ones((1, 1))
        out[items] = ratio(out[items], present @ weighted)
    out[np.arange(len(out)), subject.labels] = own_similarity(subject)
    return out


def own_similarity(subject: Subject) -> np.ndarray:
    """(n,) each item's `item_similarity` to its own cluster.

    The item is taken out of each draw's counts. Taking it out of their sum would lose light draws.
    """
    labels, draws = subject.labels, subject.draws
    together, pairs = np.zeros((2, draws.n_items))
    for rows, found in cell_blocks(labels, draws):
        weights = draws.weights[rows][found.draw]
        together += own_cell_sums(labels, draws, rows, found, weights * (found.size - 1))
        if draws.has_missing:
            held = held_sizes(found, len(rows), subject.n_clusters)[found.draw, found.cluster]
            pairs += own_cell_sums(labels, draws, rows, found, weights * (held - 1))
    others = subject.sizes[labels] - 1
    return np.where(others > 0, ratio(together, pairs if draws.has_missing else others), 1)


def exemplars(labels: Any, draws: Any) -> Table:
    """Each cluster's most typical item: the one that is most often together with its other items.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`.

    Returns:
        A `Table` with a row for each `cluster`: its exemplar `item` (the first of equals), and that
        item's `item_similarity` to the cluster as `similarity`.

    >>> exemplars([0, 0, 1, 1, 1], 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]])
    cluster  item  similarity
          0     0       1.000
          1     3       0.875
    """
    subject = Subject.of(labels, draws)
    similarity = own_similarity(subject).round(12)
    best = np.lexsort((-similarity, subject.labels))[np.cumsum(subject.sizes) - subject.sizes]
    names = {"cluster": subject.cluster_names, "item": subject.items[best]}
    return Table({**names, "similarity": similarity[best]})


def vi_contributions(labels: Any, draws: Any) -> np.ndarray:
    """Each item's share of the expected variation of information, in bits.

    In one draw an item adds log2(a b / c^2) / n, where a is the size of its cluster in `labels`, b
    that in the draw, and c the number of items in both. That is 0 just if the two are the same set.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`. Each draw counts on the items that it holds.

    Returns:
        (n,) shares, in the order of `draws`, that sum to `expected_loss(labels, draws, "vi")`.

    >>> vi_contributions([0, 0, 1, 1], [[0, 0, 1, 1], [0, 0, 1, 2]]).tolist()
    [0.0, 0.0, 0.125, 0.125]
    """
    subject = Subject.of(labels, draws)
    return vi_by_item(subject.labels, subject.draws)


def vi_by_item(labels: np.ndarray, draws: Draws) -> np.ndarray:
    """`vi_contributions`, for labels numbered from 0."""
    k, total = int(labels.max()) + 1, np.zeros(draws.n_items)
    for rows, found in cell_blocks(labels, draws):
        row = np.cumsum(found.opens_row()) - 1
        in_labels = held_sizes(found, len(rows), k)[found.draw, found.cluster]
        bits = np.log2(in_labels * np.bincount(row, found.size)[row] / found.size**2)
        scale = (draws.weights / draws.n_present)[rows][found.draw]
        total += own_cell_sums(labels, draws, rows, found, scale * bits)
    return total
