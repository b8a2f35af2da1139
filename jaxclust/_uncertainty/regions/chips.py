"""`chips`: cores of every size that are tied to no one clustering.

A run grows a grouping an item at a time. Each item joins a cluster or starts one, in the way that
the most draws agree with, among those that have agreed so far. A cluster is known by its first
item, the anchor. Items that cost no draw join all at once, so a run has at most M + K steps.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxclust._draws import Draws, first_seen
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_level, true_or_false, whole_number
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import require
from jaxclust._uncertainty.chains.stuck import warn_if_stuck
from jaxclust._uncertainty.items.membership import vi_by_item
from jaxclust._uncertainty.regions.core import Core, core_of, reach, refuse_absent, vouched_for
from jaxclust._uncertainty.regions.held_out import HeldOutScores, can_vouch, folds
from jaxclust._uncertainty.subject import Subject, own_draws
from jaxclust._uncertainty.table import Printed, Table

MOST_STARTS, WORK = 64, 2**27
"""By default, as many starts as keep their number times M n K within `WORK`."""

_AT_ONCE = 2**20
"""Labels read at a time."""


class _Grouping(NamedTuple):
    items: np.ndarray  # all n, in the order in which they joined
    labels: np.ndarray  # how they are grouped in the end: as in some draw


class _AnchorWeights:
    """For each item, the weight of the draws still `kept` that put it with each anchor.

    Row 0 of the `table` is for those that put it with none.
    """

    def __init__(self, draws: Draws) -> None:
        self._draws, self.kept = draws, np.arange(draws.n_draws)
        self._weights = np.ceil(draws.weights * 2.0**52)  # whole, so that sums are exact
        width = int(draws.n_labels.max())
        self._anchor = np.zeros((draws.n_draws, width), np.int32)  # in each draw's cluster, from 1
        is_small = draws.n_draws * draws.n_items <= _AT_ONCE  # then reading would take most time
        self._labels = draws.block() if is_small else None
        self._all = np.zeros((width + 1, draws.n_items))
        self.table = self._all[:1]
        self.table[0] = self.total

    @property
    def total(self) -> float:
        return self._weights[self.kept].sum()

    def _block(self, rows: np.ndarray, items: slice = slice(None)) -> np.ndarray:
        return self._draws.block(rows, items) if self._labels is None else self._labels[rows, items]

    def _parts(self, rows: np.ndarray) -> list[np.ndarray]:
        return [rows[span] for span in spans(len(rows), _AT_ONCE // self._draws.n_items)]

    def place(self, item: int) -> None:
        """Put `item` where most draws have it, and give up the others."""
        n, choice = self._draws.n_items, self.table[:, item].argmax()
        labels = self._block(self.kept, slice(item, item + 1))[:, 0]
        agrees = self._anchor[self.kept, labels] == choice
        for rows in self._parts(self.kept[~agrees]):
            anchors = np.take_along_axis(self._anchor[rows], self._block(rows), axis=1)
            cells = anchors * np.int64(n) + np.arange(n)
            np.subtract.at(self.table.ravel(), cells.ravel(), self._weights[rows].repeat(n))
        self.kept = self.kept[agrees]
        if choice == 0:
            self._anchor[self.kept, labels[agrees]] = len(self.table)
            self.table = self._all[: len(self.table) + 1]
            for rows in self._parts(self.kept):
                block = self._block(rows)
                row, items = np.divmod(np.flatnonzero(block == block[:, [item]]), n)
                self.table[-1] += np.bincount(items, self._weights[rows][row], n)
            self.table[0] -= self.table[-1]


def _run(draws: Draws, first: int | None, rng: np.random.Generator) -> _Grouping:
    """Of items that cost the same, the steadiest goes first, as judged against a random draw."""
    steadiness = vi_by_item(draws.block(draws._pick(rng))[0], draws)
    rest = np.argsort(steadiness.round(15), kind="stable")
    votes, joined, place = _AnchorWeights(draws), [], 0 if first is None else first
    while len(rest) and len(votes.kept) > 1:
        votes.place(rest[place])
        joined.append(rest[[place]])
        rest = np.delete(rest, place)
        joining = votes.table[1:].max(axis=0)[rest]
        is_free = joining == votes.total
        joined.append(rest[is_free])
        rest = rest[~is_free]
        place = (
            int(np.maximum(joining[~is_free], votes.table[0, rest]).argmax()) if len(rest) else 0
        )
    return _Grouping(np.concatenate([*joined, rest]), draws.block(votes.kept[0])[0])


def _shares(reached: np.ndarray, draws: Draws) -> np.ndarray:
    """(n,) the share of `draws` that have `reached` the first 1, 2, ... items of a run."""
    lost = np.bincount(reached, draws.weights, draws.n_items + 1)
    left = np.cumsum(lost[::-1])[::-1]
    return left[1:] / left[0]


def _best_runs(
    draws: Draws, n_starts: int, rng: np.random.Generator
) -> tuple[dict[int, _Grouping], np.ndarray, np.ndarray]:
    """The runs that are best at some size; and for each size, which run that is and its share."""
    runs, winner, best = {}, np.zeros(draws.n_items, np.int32), np.full(draws.n_items, -1.0)
    for start, first in enumerate([None, *1 + rng.permutation(draws.n_items - 1)[: n_starts - 1]]):
        runs[start] = _run(draws, first, rng)
        shares = _shares(reach(*runs[start], draws), draws)
        winner[shares > best], best = start, np.maximum(best, shares)
        runs = {each: runs[each] for each in np.unique(winner).tolist()}
    return runs, winner, best


@dataclass(frozen=True, eq=False, repr=False)
class Chips(Printed):
    """The result of `chips`.

    Attributes:
        curve: A `Table` with a row for each `size` from 1 to n: the `share` of the draws in which
            the best core found of that size holds, and its `held_out_share`, as for a `Core`.
        area: The mean of `share` over the sizes: 1 if all draws agree, and near 0 if few items do.
        held_out_area: The same of `held_out_share`.
    """

    curve: Table
    area: float
    held_out_area: float
    _runs: dict[int, _Grouping]
    _winner: np.ndarray
    _draws: Draws
    _scores: HeldOutScores

    def _size(self, level: float, hold_out: bool) -> int:
        holds = self.curve.share >= level * (1 - 1e-10)
        if hold_out:
            holds &= self.curve.held_out_share >= self._scores.needed(level) * (1 - 1e-10)
            holds &= can_vouch(self._draws, level)
        return max(1, int(np.logical_and.accumulate(holds).sum()))

    def core(self, *, level: float = 0.95, hold_out: bool = True) -> Core:
        """The largest core found that holds with the chance `level`, judged on draws held out.

        With `hold_out=False` it need only hold in `level` of the draws that chose it.
        """
        level, hold_out = as_level(level), true_or_false(hold_out, "hold_out")
        size = (
            1 if hold_out and not vouched_for(self._draws, level) else self._size(level, hold_out)
        )
        run, (row,) = self._runs[self._winner[size - 1]], self.curve[size - 1]
        labels = np.zeros(len(run.labels), np.int32)
        labels[run.items[:size]] = inside = first_seen(run.labels[run.items[:size]])
        subject = Subject(labels, self._draws, np.arange(inside.max() + 1), self._draws.item_names)
        core = core_of(subject, run.items[:size], level, row.share, row.held_out_share)
        return replace(
            core, clusters=Table(core.clusters.to_dict() | {"size": core.clusters.in_core})
        )

    def _parts(self) -> list[str | Table]:
        levels = 0.99, 0.95, 0.9, 0.75, 0.5
        rows = self.curve[[self._size(level, True) - 1 for level in levels]]
        head = f"The area under the curve is {self.area:.3f}"
        held_out = f", and {self.held_out_area:.3f} in draws held out" * (len(self._draws) > 1)
        return [f"{head}{held_out}.", Table({"level": levels, **rows.to_dict()})]


def chips(
    draws: Any, *, n_starts: int | None = None, seed: int = 0, memory_limit: float | None = None
) -> Chips:
    """Find, for each size, the set of items whose grouping most draws share.

    This is CHIPS (Barrientos, Page, Dahl and Dunson, 2024). Unlike `confident_core`, it chooses the
    grouping too. The search is greedy, so better cores may exist. A start takes O(M n K).

    Args:
        draws: (M, n) labels or a `Draws`, with no absent items.
        n_starts: Runs, each from another first item. By default 64, and fewer on large inputs.
            Each block that is held out gets an eighth as many.
        seed: The same seed and options give the same cores.
        memory_limit: Bytes of working memory; by default half of the machine's.

    >>> found = chips(10 * (3 * [[0, 0, 1, 1, 1]] + [[5, 5, 5, 2, 2]]))
    >>> found.curve.share.round(2).tolist(), found.core(level=0.9).mask.tolist()
    ([1.0, 1.0, 1.0, 1.0, 0.75], [True, True, False, True, True])
    """
    rng, draws = np.random.default_rng(whole_number(seed, "seed", 0)), own_draws(draws)
    refuse_absent(draws, "chips")
    m, n, k = draws.n_draws, draws.n_items, int(draws.n_labels.max())
    if n_starts is None:
        n_starts = min(max(WORK // (m * n * int(np.median(draws.n_labels))), 1), MOST_STARTS)
    n_starts = whole_number(n_starts, "n_starts", 1)
    size = n * (8 * k + m / 8 + 12 * min(n_starts, n) + 80) + 4 * m * k
    fix = "Raise ", Option("memory_limit"), ", or use `confident_core`."
    require(size, memory_limit, f"CHIPS on {n:,} items in up to {k:,} clusters", *fix)
    warn_if_stuck(draws, "A core may fail in a mode that no chain found.")
    runs, winner, shares = _best_runs(draws, n_starts, rng)
    held_out, sizes_held = np.full(n, 0.0 if m > 1 else np.nan), np.zeros(m)
    for rest, rows in folds(draws):
        found, best, _ = _best_runs(rest, -(-n_starts // 8), rng)
        for start, run in found.items():
            reached = reach(*run, new := draws.select(rows))
            sizes_held[rows] += np.cumsum(best == start)[reached - 1]
            part = draws.weights[rows].sum() * _shares(reached, new)
            held_out[best == start] += part[best == start]
    held_out /= held_out[0]  # one item holds in every draw
    curve = Table({"size": np.arange(1, n + 1), "share": shares, "held_out_share": held_out})
    areas, scores = (
        (float(shares.mean()), float(held_out.mean())),
        HeldOutScores.of(-sizes_held, draws),
    )
    return Chips(curve, *areas, runs, winner, draws, scores)
