"""The confident core: a large set of items whose grouping holds in most draws.

Each cluster gets an anchor, one of its items. The grouping of a set that holds the anchors is right
in a draw just if the anchors are apart there and no item strays from its own. One bit for each item
and draw says whether it strays, and the search chooses which draws to give up.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxclust._blocks import spans
from jaxclust._checks import as_level, counted
from jaxclust._kernels.overlaps import overlaps
from jaxclust._kernels.strays import strays
from jaxclust._memory import require
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Printed, Table

_AT_ONCE = 2**22
"""Bits unpacked, or bytes read, at a time."""


@dataclass(frozen=True, eq=False, repr=False)
class Core(Printed):
    """The result of `confident_core`.

    Attributes:
        mask: (n,) whether each item is in the core, in the order of the draws.
        size: The number that are.
        level: The share asked for.
        share: The share of the draws in which the core's grouping holds: at least `level`.
        items: A `Table` of the core's `item` and `cluster`.
        clusters: A `Table` of each `cluster`, its `size`, and its items `in_core`.
    """

    mask: np.ndarray
    size: int
    level: float
    share: float
    items: Table
    clusters: Table

    def _parts(self) -> list[str | Table]:
        head = f"The grouping of {self.size:,} of {counted(len(self.mask), 'item')} holds"
        return [f"{head} in {self.share:.1%} of the draws.", self.clusters]


class _Strays:
    """Which items stray in which draws."""

    def __init__(self, subject: Subject, anchors: np.ndarray) -> None:
        place = np.full(subject.n_clusters, len(anchors))
        place[subject.labels[anchors]] = np.arange(len(anchors))
        self._bits = strays(anchors, place[subject.labels], subject.draws)
        self._n, self.weights = len(subject.labels), subject.draws.weights

    def _unpack(self, bits: np.ndarray) -> np.ndarray:
        return np.unpackbits(bits, axis=-1, count=self._n)

    def by_draw(self, items: np.ndarray) -> np.ndarray:
        """(M,) how many of the mask `items` stray."""
        mask = np.packbits(np.pad(items, (0, -self._n % 64))).view(np.uint64)
        words = self._bits.view(np.uint64)
        parts = spans(len(words), _AT_ONCE // self._bits.shape[1])
        return np.concatenate([np.bitwise_count(words[p] & mask).sum(axis=1) for p in parts])

    def by_item(self, draws: np.ndarray) -> np.ndarray:
        """(2, n) the weight and the number of the mask `draws` in which an item strays."""
        rows, total = np.flatnonzero(draws), np.zeros((2, self._n))
        for part in spans(len(rows), _AT_ONCE // self._n):
            scales = np.stack([self.weights[rows[part]], np.ones(part.stop - part.start)])
            total += scales @ self._unpack(self._bits[rows[part]]).astype(float)
        return total

    def never(self, draws: np.ndarray) -> np.ndarray:
        """(n,) whether an item strays in none of the mask `draws`."""
        words = np.bitwise_or.reduce(self._bits.view(np.uint64), where=draws[:, None], initial=0)
        return self._unpack(words.view(np.uint8)) == 0

    def of(self, item: int) -> np.ndarray:
        """(M,) whether it strays."""
        return self._bits[:, item // 8] & (128 >> item % 8) > 0


def _grow(marks: _Strays, kept: np.ndarray, spare: float, totals: np.ndarray) -> np.ndarray:
    """Take in the item that costs the least weight of draws, until the `spare` weight is spent."""
    kept, (cost, count) = kept.copy(), totals.copy()
    while True:
        item = int(np.where(count > 0, cost, np.inf).argmin())
        lost = kept & marks.of(item)
        if not lost.any() or marks.weights[lost | ~kept].sum() > spare:
            return count == 0
        kept &= ~lost
        less = marks.by_item(lost)
        cost, count = cost - less[0], count - less[1]


def _peel(marks: _Strays, kept: np.ndarray, spare: float, items: np.ndarray) -> np.ndarray:
    """Of the draws `kept`, keep first those that cost the fewest `items` for their weight."""
    chosen = np.zeros_like(kept)
    while (short := marks.weights[~chosen].sum() - spare) > 0 and (kept & ~chosen).any():
        rest = np.flatnonzero(kept & ~chosen)
        rest = rest[np.argsort(marks.by_draw(items)[rest] / marks.weights[rest], kind="stable")]
        step = np.zeros_like(kept)
        step[rest[: 1 + np.searchsorted(np.cumsum(marks.weights[rest]), short / 8)]] = True
        chosen, items = chosen | step, items & marks.never(step)
    return chosen


def _search(subject: Subject, spare: float, typical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The core and the draws in which it holds. Each round opens clusters, until no item fits."""
    labels, weights = subject.labels, subject.draws.weights
    core, anchors = np.zeros(len(labels), bool), np.zeros(0, int)
    kept, fits = np.ones(len(weights), bool), ~core
    while fits.any():
        closed = np.flatnonzero(fits & ~np.isin(labels, labels[anchors]))
        ranked = closed[np.lexsort((-typical[closed], labels[closed]))]
        _, firsts, sizes = np.unique(labels[ranked], return_index=True, return_counts=True)
        anchors = np.append(anchors, ranked[firsts[np.argsort(-sizes, kind="stable")]])
        marks = _Strays(subject, anchors)
        totals = marks.by_item(kept)
        peeled = _peel(marks, kept, spare, totals[0] + weights[~kept].sum() <= spare)
        starts = (kept, totals), (peeled, totals - marks.by_item(kept & ~peeled))
        grown = max((_grow(marks, draws, spare, sums) for draws, sums in starts), key=np.sum)
        grown &= np.isin(labels, labels[anchors])
        stuck, core = grown.sum() == core.sum(), grown
        anchors = anchors[core[anchors]]
        del marks
        marks = _Strays(subject, anchors)
        kept = marks.by_draw(core) == 0
        cost, count = marks.by_item(kept)
        fits = ~core & ((count == 0) | (cost + weights[~kept].sum() <= spare)) & (not stuck)
        del marks
    return core, kept


def confident_core(
    labels: Any, draws: Any, *, level: float = 0.95, memory_limit: float | None = None
) -> Core:
    """A large set of items that `level` of the draws group exactly as a clustering does.

    The grouping of a set holds in a draw if every two of its items are together there just when
    they are together in `labels`. The search is greedy: no further item can join the set that it
    returns, but a larger set may exist.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`, with no absent items.
        level: The least weighted share of the draws in which the grouping must hold.
        memory_limit: Bytes of working memory, a bit for each label; by default half the machine's.

    >>> draws = 3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]
    >>> core = confident_core([0, 0, 1, 1, 1], draws)
    >>> core.items.item.tolist(), core.share
    ([0, 1, 3, 4], 1.0)
    """
    level, subject = as_level(level), Subject.of(labels, draws)
    draws = subject.draws
    if draws.has_missing:
        raise ValueError(
            "`confident_core` cannot work on draws with absent items: a draw says nothing of the "
            "grouping of items that it lacks. Use the confidence that `summarize` gives."
        )
    what = f"The confident core of {draws.n_items:,} items in {draws.n_draws:,} draws"
    require(draws.n_draws * (draws.n_items / 8 + 8), memory_limit, what)
    typical = overlaps(subject.labels, draws, memory_limit)
    mask, kept = _search(subject, min((1 - level) * (1 + 1e-10), 1 - level / 2), typical)
    names, inside = subject.cluster_names, subject.labels[mask]
    in_core = np.bincount(inside, minlength=len(names))
    return Core(
        mask,
        len(inside),
        level,
        float(draws.weights[kept].sum() / draws.weights.sum()),
        Table({"item": subject.items[mask], "cluster": names[inside]}),
        Table({"cluster": names, "size": subject.sizes, "in_core": in_core}),
    )
