"""What products with the PSM tell of every item's move, and of every merge, at once."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxclust._core.tables.tables import MoveGains
from jaxclust._losses import AnyLoss
from jaxclust._losses.evaluation import evaluate
from jaxclust._runtime.blocks import spans
from jaxclust._similarity import Similarity
from jaxclust._similarity.moves import size_step
from jaxclust._similarity.products import COLUMNS

MERGED = 256
"""Merges are priced among this many clusters: the largest."""


def _members(
    labels: np.ndarray, clusters: np.ndarray, most: int
) -> Iterator[tuple[slice, np.ndarray]]:
    """Spans of `clusters`, and for each the (n, span) indicators of its members."""
    for span in spans(len(clusters), most):
        yield span, labels[:, None] == clusters[span]


def bound_moves(
    similarity: Similarity,
    labels: np.ndarray,
    own: np.ndarray,
    most: int,
    pulse: Callable[[], None],
) -> MoveGains:
    """Gains under `vi_lb` whose margins are never above the true ones, in O(M n K).

    Item i multiplies the own sum of each j in its cluster by 1 + p_ij / (that sum without i). With
    log(1 + x) <= x for joining and -log(1 - x) >= x for staying, both are sums of p_ij / own_j.
    """
    n, sizes = len(labels), np.bincount(labels, minlength=min(int(labels.max()) + 2, most))
    stay, gain, rival = np.zeros(n), np.full(n, -np.inf), labels.copy()
    if not sizes.all():
        in_company = sizes[labels] > 1
        gain[in_company], rival[in_company] = 0, sizes.argmin()
    clusters, items = np.flatnonzero(sizes), np.arange(n)
    for span, member in _members(labels, clusters, COLUMNS):
        both = np.hstack([member, member / own[:, None]])
        pull, share = np.hsplit(similarity @ both - both, 2)
        cost = np.where(member, *size_step(sizes[clusters[span]] - np.array([[1], [0]]), np))
        scores = (2 * np.log2(1 + pull) + 2 / np.log(2) * share - cost) / n
        stay[member.any(axis=1)] = scores[member]
        scores[member] = -np.inf
        best = scores.argmax(axis=1)
        better = scores[items, best] > gain
        gain[better], rival[better] = scores[items, best][better], clusters[span][best[better]]
        pulse()
    return MoveGains(stay, stay - gain, rival)


def merge_gains(
    similarity: Similarity,
    loss: AnyLoss,
    labels: np.ndarray,
    own: np.ndarray,
    sums: np.ndarray,
    pulse: Callable[[], None],
) -> tuple[np.ndarray, np.ndarray]:
    """(P, 2) clusters with a similar pair between them, and the exact gain of merging each.

    `sums` are J, A, B and n. Singletons are left out, since merging one is an item's move.
    """
    n, sizes, of_pairs = len(labels), np.bincount(labels), loss.family == "pairs"
    clusters = np.argsort(-sizes, kind="stable")[: min(MERGED, np.count_nonzero(sizes > 1))]
    if len(clusters) < 2:
        return np.empty((0, 2), int), np.empty(0)
    links = np.empty((len(clusters), len(clusters)))
    for span, member in _members(labels, clusters, max(COLUMNS, 2**18 // n)):
        pull = similarity @ member
        totals = np.zeros((len(sizes), pull.shape[1]))
        np.add.at(totals, labels, pull if of_pairs else np.log1p(pull / own[:, None]))
        links[:, span] = totals[clusters]
        pulse()
    one, other = np.nonzero(np.triu(links, 1))
    pairs = np.sort(np.stack([clusters[one], clusters[other]], axis=1), axis=1)
    a, b = sizes[pairs.T]
    if of_pairs:
        joint, candidate = np.append(links[one, other], 0), np.append(a * b, 0)
        losses = evaluate(loss, sums[0] + joint, sums[1] + candidate, *sums[2:])
        gains = losses[-1] - losses[:-1]
    else:
        cost = a * np.log1p(b / a) + b * np.log1p(a / b)
        gains = (2 * (links + links.T)[one, other] - cost) / (n * np.log(2))
    order = np.argsort(-gains, kind="stable")
    return pairs[order], gains[order]
