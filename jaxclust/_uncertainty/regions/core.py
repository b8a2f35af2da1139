"""The confident core: a large set of items whose grouping holds in most draws.

Each cluster gets an anchor, one of its items. The grouping of a set that holds the anchors is right
in a draw just if the anchors are apart there and no item strays from its own. One bit for each item
and draw says whether it strays, and the search chooses which draws to give up.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_level, counted, true_or_false, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._runtime.memory import require
from jaxclust._similarity.row_sums import overlaps
from jaxclust._uncertainty.chains.stuck import warn_if_stuck
from jaxclust._uncertainty.regions.held_out import HeldOutScores, can_vouch, folds
from jaxclust._uncertainty.regions.strays import strays
from jaxclust._uncertainty.subject import Subject
from jaxclust._uncertainty.table import Printed, Table

_AT_ONCE = 2**22
"""Bits unpacked, or bytes read, at a time."""

_SEED = 0x5EED
"""Not a small number, with which a user's own labels may have been made."""


@dataclass(frozen=True, eq=False, repr=False)
class Core(Printed):
    """The result of `confident_core`, or of `Chips.core`.

    Attributes:
        mask: (n,) whether each item is in the core, in the order of the draws.
        size: The number that are.
        level: The share asked for.
        share: The share of the draws in which the core's grouping holds: at least `level`.
        items: A `Table` of the core's `item` and `cluster`.
        clusters: A `Table` of each `cluster`, its `size`, and its items `in_core`.
        held_out_share: How often a core found in the same way holds in draws that had no part in
            choosing it. Expect this of new draws, and not `share`. NaN for a single draw.
        labels: (n,) the clusters, numbered from 0, and -1 for an item outside the core. Give it to
            `estimate` as `fixed`, to complete the core to a whole clustering.
    """

    mask: np.ndarray
    size: int
    level: float
    share: float
    items: Table
    clusters: Table
    held_out_share: float
    labels: np.ndarray

    def _parts(self) -> list[str | Table]:
        head = f"The grouping of {self.size:,} of {counted(len(self.mask), 'item')} holds"
        held_out = f"{self.held_out_share:.1%} of draws held out"
        if np.isnan(self.held_out_share):
            held_out = "an unknown share of new draws"
        return [
            f"{head} in {held_out}, and in {self.share:.1%} of those that chose it.",
            self.clusters,
        ]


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
    """The core and its anchors. Each round opens clusters, until no item fits."""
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
    return core, anchors


def _found(subject: Subject, level: float, memory_limit: float | None, ranked: bool) -> np.ndarray:
    """The core's items. If `ranked`, those that stray least come first."""
    typical = overlaps(subject.labels, subject.draws, memory_limit)
    mask, anchors = _search(subject, min((1 - level) * (1 + 1e-10), 1 - level / 2), typical)
    items = np.flatnonzero(mask)
    if not ranked:
        return items
    risk = _Strays(subject, anchors).by_item(np.ones(subject.draws.n_draws, bool))[0]
    # Of items that never strayed, those of a cluster whose others often do are the likeliest to.
    prone = np.bincount(subject.labels, risk) / subject.sizes + 1e-9
    luck = np.random.default_rng(_SEED).random(len(mask)) * prone[subject.labels]
    return items[np.lexsort((luck[items], risk[items].round(12)))]


def reach(items: np.ndarray, labels: np.ndarray, draws: Draws) -> np.ndarray:
    """(M,) how many of `items`, counted from the first, each draw groups as `labels` does."""
    anchors = items[np.sort(np.unique(labels[items], return_index=True)[1])]
    place = np.full(labels.max() + 1, len(anchors))
    place[labels[anchors]] = np.arange(len(anchors))
    bits, reached = strays(anchors, place[labels], draws), []
    for rows in spans(len(bits), _AT_ONCE // len(labels)):
        marks = np.unpackbits(bits[rows], axis=1).view(bool).take(items, axis=1)
        reached.append(np.where(marks.any(axis=1), marks.argmax(axis=1), len(items)))
    return np.concatenate(reached)


def share_of(holds: np.ndarray, draws: Draws) -> float:
    """The weight of the mask `holds`: exactly 1 if that is all the draws."""
    return float(draws.weights[holds].sum() / draws.weights.sum())


def refuse_absent(draws: Draws, name: str) -> None:
    if draws.has_missing:
        raise InputError(
            "absent_items",
            f"`{name}` cannot work on draws with absent items: a draw says nothing of the "
            "grouping of items that it lacks. Use the support that `summarize` gives.",
        )


def vouched_for(draws: Draws, level: float) -> bool:
    """`can_vouch`, with a warning where the core must be a single item."""
    if not (can := can_vouch(draws, level)):
        few = f"No core of two items can be vouched for by {counted(len(draws), 'draw')} at "
        fix = ". Lower it, or pass ", Option("hold_out", False), " to describe just these draws."
        warn(InputWarning("too_few_draws", few, Option("level", level), *fix))
    return can


def core_of(
    subject: Subject, items: np.ndarray, level: float, share: float, held_out_share: float
) -> Core:
    """The result for these `items`, grouped as in `subject`."""
    mask, names = np.isin(np.arange(len(subject.labels)), items), subject.cluster_names
    inside = subject.labels[mask]
    in_core = np.bincount(inside, minlength=len(names))
    return Core(
        mask,
        len(inside),
        level,
        share,
        Table({"item": subject.items[mask], "cluster": names[inside]}),
        Table({"cluster": names, "size": subject.sizes, "in_core": in_core}),
        held_out_share,
        np.where(mask, subject.labels, -1),
    )


def confident_core(
    labels: Any,
    draws: Any,
    *,
    level: float = 0.95,
    hold_out: bool = True,
    memory_limit: float | None = None,
) -> Core:
    """A large set of items whose grouping in a clustering is right with the chance `level`.

    The grouping of a set holds in a draw if every two of its items are together there just when
    they are together in `labels`. The search is greedy, so a larger set may exist.

    A set that is fitted to the draws holds less often in new ones. So each block of the draws is
    held out in turn from the same search, and the set is cut down to its surest items until it
    holds in `level` of the draws held out.

    Args:
        labels: (n,) labels or an `Estimate`. Named items are matched by name.
        draws: (M, n) labels or a `Draws`, with no absent items.
        level: The least weighted share of the draws in which the grouping must hold.
        hold_out: False gives the whole set, which no further item can join. It holds in `level` of
            these very draws, and in `held_out_share` of new ones: far fewer if n is far above M.
        memory_limit: Bytes of working memory, a bit for each label; by default half the machine's.

    >>> draws = 10 * (3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]])
    >>> core = confident_core([0, 0, 1, 1, 1], draws)
    >>> core.items.item.tolist(), core.held_out_share
    ([0, 1, 3, 4], 1.0)
    """
    level, hold_out = as_level(level), true_or_false(hold_out, "hold_out")
    subject = Subject.of(labels, draws)
    draws = subject.draws
    refuse_absent(draws, "confident_core")
    what = f"The confident core of {draws.n_items:,} items in {draws.n_draws:,} draws"
    require(draws.n_draws * (draws.n_items / 8 + 8), memory_limit, what)
    warn_if_stuck(draws, "The core may fail in a mode that no chain found.")
    reached = np.full(draws.n_draws, np.nan)  # the part of a core that holds in a held-out draw
    for rest, rows in folds(draws):
        items = _found(replace(subject, draws=rest), level, memory_limit, hold_out)
        reached[rows] = reach(items, subject.labels, draws.select(rows)) / len(items)
    items, part = _found(subject, level, memory_limit, hold_out), 1.0
    if hold_out:
        part = -HeldOutScores.of(-reached, draws).bound(level) if vouched_for(draws, level) else 0
        items = items[: max(1, int(part * len(items) + 0.5))]
    held_out = share_of(reached >= part, draws) if len(draws) > 1 else np.nan
    share = share_of(reach(items, subject.labels, draws) == len(items), draws)
    return core_of(subject, items, level, share, held_out)
