"""A loss that needs only the PSM, bound to it and searched through its rows.

The rows come from a matrix in memory or are made from the draws as needed. For `vi_lb` on many
items, a screen in O(M n K) spares all rows but those of the items that might gain.
"""

from collections.abc import Callable

import numpy as np

from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import aligned_zeros, capacity
from jaxclust._core.kernels.tolerances import MOVE_GAIN
from jaxclust._core.tables.groups import Merges
from jaxclust._core.tables.tables import MoveGains
from jaxclust._losses import AnyLoss
from jaxclust._losses.builtin import vi_lb
from jaxclust._losses.evaluation import evaluate
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.memory import require
from jaxclust._search.objective import scoring
from jaxclust._search.objective.constraints import NONE, Constraints
from jaxclust._similarity import BAND, Similarity, complete_draws, gain_bounds, pairs
from jaxclust._similarity.moves import FREE, LANES, STAY, Assignment, BatchShape, RowBatch, sweeper
from jaxclust._similarity.products import COLUMNS
from jaxclust._similarity.row_sums import draw_sum, formula_arguments, own_row_sums

SMALL = 2048
"""Up to this many items the matrix is kept even though the draws could stand in for it."""

ROOM = 1024
"""The most items of one call of the kernel."""

ROUNDS = 8
"""The most rounds of one call, so that Ctrl-C is heard."""

BYTES_PER_ITEM = 1500
"""A state's and its search's arrays of length n, those of a screen included."""


class RowObjective:
    """See `protocol.Objective`.

    Attributes:
        similarity: The source of rows: a dense copy where that pays and fits.
        screens: Whether the loss is `vi_lb` and that source has products in O(M n).
        entry_work: The work of fetching and visiting one entry.
        pass_work: That of making all own sums anew, or of a product with `COLUMNS` columns.
    """

    def __init__(self, similarity: Similarity, loss: AnyLoss) -> None:
        n, limit, draws = similarity.n_items, similarity._limit, similarity.draws
        self.n_items, self.loss, self._draws = n, loss, draws
        self.devices_used = similarity._devices_used()
        self.row_capacity = capacity(n + LANES, BAND + LANES)
        each = 16 * self.row_capacity + BYTES_PER_ITEM * n + 2 * pairs.TILE_BYTES
        require(each, limit, f"Searching {n:,} items by their similarities")
        self.most_states = max(1, limit // (4 * each))
        pays = draws is not None and (n <= SMALL or draws.has_missing)
        if pays and 8 * n * n <= (limit - each) // 2:
            similarity, draws = Similarity._of(similarity.dense(), None, limit), None
        self.similarity, factorises = similarity, complete_draws(similarity) is not None
        self.screens = factorises and loss.family == "entropy"
        m = 0 if draws is None else draws.n_draws * (1 + draws.has_missing)
        self.entry_work = 3 + (m > 0) * 3 + m / 40
        self.pass_work = 1e5 + (8.0 * m * n if factorises else self.entry_work * n * n / 2)
        self.item_work = self.pass_work / n
        self.draw_sum = draw_sum(loss.family, similarity)

    def score(self, candidates: np.ndarray) -> np.ndarray:
        return scoring.score(candidates, self.similarity, self.loss)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """A draw; without draws, clusters of the items that are similar enough to random pivots."""
        if (draws := self._draws) is not None:
            return draws.block(draws._pick(rng))[0].astype(np.int32)
        n = self.n_items
        labels, threshold, row = np.full(n, -1, np.int32), rng.uniform(0.1, 0.6), np.empty((1, n))
        free, cluster = rng.permutation(n), 0
        while len(free):
            joins = self.similarity._rows(free[:1], row)[0, free] > threshold
            labels[free[joins]], free, cluster = cluster, free[~joins], cluster + 1
        return labels

    def state(
        self,
        labels: np.ndarray,
        max_clusters: int,
        pulse: Callable[[], None],
        constraints: Constraints = NONE,
    ) -> "RowState":
        return RowState(self, labels, max_clusters, pulse, constraints)


class RowState:
    """See `protocol.SearchState`. Every move that it makes is priced exactly."""

    def __init__(
        self,
        objective: RowObjective,
        labels: np.ndarray,
        most: int,
        pulse: Callable[[], None],
        constraints: Constraints,
    ) -> None:
        self.constraints = constraints
        self._objective, self._most, self._pulse = objective, most, pulse
        self._n = n = len(labels)
        self._rows = aligned_zeros((objective.row_capacity,), np.float64)
        self._room = min(ROOM, (len(self._rows) - LANES) // n)
        self.gains = MoveGains(np.zeros(n), np.zeros(n), labels.astype(np.int32))
        self.work, self._is_screened = 0.0, False
        self._take(labels, self._count(labels))

    def _count(self, labels: np.ndarray) -> np.ndarray:
        """The own sums at `labels`, made anew."""
        self.work += self._objective.pass_work
        return own_row_sums(labels[None], self._objective.similarity, self._pulse)[0]

    def _sums_at(self, labels: np.ndarray, own: np.ndarray) -> np.ndarray:
        """J, A, B and n."""
        return formula_arguments(self._objective.loss.family, labels, own, self._objective.draw_sum)

    def _take(self, labels: np.ndarray, own: np.ndarray, loss: float = np.nan) -> None:
        """Move to `labels`. A pair loss is worked out unless the kernel has given it."""
        self.labels, self._own, self._is_screened = labels.astype(np.int32), own, False
        self._sums = self._sums_at(labels, own)
        if self._objective.loss.family == "entropy":
            loss = vi_lb(*self._sums)
        elif not np.isfinite(loss):
            loss = float(evaluate(self._objective.loss, *self._sums))
        self.loss = loss
        self._pulse()

    def _run(
        self, items: np.ndarray, targets: np.ndarray | int, rounds: int
    ) -> tuple[int, int, bool]:
        """One call of the kernel. Returns the moves, the rounds and whether it settled."""
        objective, n, count = self._objective, self._n, len(items)
        rows = objective.similarity._rows(items, self._rows[: count * n].reshape(count, n))
        rows[np.arange(count), items] = 0
        plan, sizes = np.zeros((ROOM, 2), np.int32), np.bincount(self.labels)
        plan[:count, 0], plan[:count, 1] = items, targets
        slots = max(n, len(sizes), int(plan[:count, 1].max()) + 1)
        most, floor = min(self._most, slots), self.constraints.floor
        shape = np.array(BatchShape(count, n, rounds, len(sizes), most, floor), np.int32)
        length = capacity(slots + LANES, 1024 + LANES, factor=16)
        before = Assignment(
            flat(self.labels, length), flat(sizes, length, np.int32), flat(self._own, length)
        )
        kernel = sweeper(objective.loss.formula if objective.loss.family == "pairs" else None)
        batch = RowBatch(self._rows, plan, shape, self._sums[:3])
        with on_host():
            after, prices, summary = kernel(dict(objective.loss.parameters), before, batch)
        loss, moves, done, settled = np.asarray(summary).tolist()
        for kept, fresh in zip(self.gains, np.asarray(prices)[:count].T, strict=True):
            kept[items] = fresh
        visits = count * (objective.entry_work * n + done * (2 * n + 30 * len(sizes)))
        self.work += 1e5 + (20 + 30 * objective.entry_work * objective.screens) * n + visits
        if moves:
            self._take(np.asarray(after.labels)[:n], np.asarray(after.own)[:n], loss)
        else:
            self._pulse()
        return int(moves), int(done), bool(settled)

    def _parts(self, items: np.ndarray) -> list[np.ndarray]:
        return [items[span] for span in spans(len(items), self._room)]

    def _rows_cost_more(self, count: int, work: float) -> bool:
        return count * self._n * self._objective.entry_work > work

    def _screen(self, count: int) -> bool:
        """Bound every item's price if that is cheaper than `count` rows. Returns whether it is."""
        objective = self._objective
        if objective.screens and not self._is_screened:
            work = objective.pass_work * -(-2 * len(np.unique(self.labels)) // COLUMNS)
            if self._rows_cost_more(count, work):
                given = objective.similarity, self.labels, self._own, self._most, self._pulse
                self.gains, self._is_screened = gain_bounds.bound_moves(*given), True
                self.work += work
        return self._is_screened

    def _move_at_once(self, items: np.ndarray) -> bool:
        """Move all `items` to their runners-up, if that gains and is cheaper than their rows."""
        if not self._rows_cost_more(len(items), 2 * self._objective.pass_work):
            return False
        labels = self.labels.copy()
        labels[items] = self.gains.runner_up[items]
        if not self.constraints.allow(labels):
            return False
        own = self._count(labels)
        if vi_lb(*self._sums_at(labels, own)) > self.loss - MOVE_GAIN:
            return False
        self._take(labels, own)
        return True

    def move_to(self, labels: np.ndarray) -> None:
        items = np.flatnonzero(labels != self.labels)
        if self._rows_cost_more(len(items), self._objective.pass_work):
            self._take(labels, self._count(labels))
        else:
            for part in self._parts(items):
                self._run(part, labels[part], 1)

    def descend_at_once(self) -> None:
        pass

    def price(self) -> None:
        if not self._screen(self._n):
            for part in self._parts(np.arange(self._n)):
                self._run(part, STAY, 1)

    def doubtful(self) -> np.ndarray:
        return np.flatnonzero(self.gains.margin < -MOVE_GAIN / 2)

    def sweep(self, items: np.ndarray, *, rounds: int, exact: bool = False) -> int:
        moves, items = 0, self.constraints.free(items)
        while rounds > 0 and len(items):
            due, before = items, moves
            if self._screen(len(items)):
                due = items[self.gains.margin[items] < -MOVE_GAIN / 2]
                if self._move_at_once(due):
                    moves, rounds = moves + len(due), rounds - 1
                    continue
            whole = len(due) == len(items) <= self._room
            done, settled = 1, False
            for part in self._parts(due):
                moved, done, settled = self._run(part, FREE, min(rounds, ROUNDS) if whole else 1)
                moves += moved
            rounds -= done
            if moves == before or (whole and settled):
                break
        return moves

    def merges(self) -> Merges:
        objective = self._objective
        clusters = min(int(np.count_nonzero(np.bincount(self.labels) > 1)), gain_bounds.MERGED)
        self.work += objective.pass_work * -(-clusters // COLUMNS)
        given = self.labels, self._own, self._sums, self._pulse
        pairs, gains = gain_bounds.merge_gains(objective.similarity, objective.loss, *given)
        smaller = np.bincount(self.labels)[pairs].min(axis=1)
        return Merges(pairs, gains, gains / smaller)  # a promise that ranks, and rules none out
