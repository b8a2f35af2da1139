"""One clustering and its contingency tables, as the search changes it."""

import threading
from collections.abc import Callable
from typing import Protocol

import numpy as np

from jaxclust._core.kernels.moves.small_kicks import SmallKick
from jaxclust._core.kernels.moves.visit import EXACT, LINEAR, MOVE_TO, PRICE
from jaxclust._core.kernels.tolerances import LEAST_GAIN
from jaxclust._core.tables.columns import ItemColumns
from jaxclust._core.tables.groups import Excerpt, Merges, excerpt, merge_gains
from jaxclust._core.tables.layouts import DenseTables, SparseTables
from jaxclust._core.tables.screen import Screen
from jaxclust._core.tables.tables import MoveGains, SweepResult, Tables, lowest
from jaxclust._draws import Draws
from jaxclust._losses import Loss
from jaxclust._runtime.blocks import spans
from jaxclust._search.objective.constraints import Constraints
from jaxclust._search.objective.protocol import Outgrown

LEAST_STRIDE = 16
"""If a gradient cannot be trusted for so many items, every doubtful move is checked exactly."""

ROUGH_GRADIENT = 3e-3
"""Below this error, a few moves that raise the loss are rounding, and no sign of a kink."""

SHORT_ROUND = 1e6
"""With less work in a round, the kernel repeats it by itself."""

LEAST_DUE = 100
"""Each further round visits the items of least margin: so many, and more after many moves."""

WIDE = 512
"""With room for so many clusters, pricing is dear enough for states to share what they find."""


class SharedPrices:
    """What pricing some items of one clustering gave. The first state to take `lock` fills it."""

    gains: MoveGains
    doubtful: np.ndarray

    def __init__(self) -> None:
        self.lock, self.work = threading.Lock(), 0.0


class TableSource(Protocol):
    """What a state needs of its `TableObjective`."""

    draws: Draws
    loss: Loss
    columns: ItemColumns
    item_work: float

    @property
    def prices(self) -> Callable[..., SharedPrices]: ...

    def new_tables(self, clusters: int, limit: int) -> Tables: ...

    def descended(self, labels: np.ndarray, pulse: Callable[[], None]) -> np.ndarray | None: ...


class TableState:
    """See `protocol.SearchState`. Its tables are sized by the clusters in use, and rebuilt to grow.

    They count every item, so the loss is exact. But of a large problem, only the columns of the
    items that a screen leaves in doubt are ever gathered.
    """

    def __init__(
        self,
        objective: TableSource,
        labels: np.ndarray,
        limit: int,
        pulse: Callable[[], None],
        constraints: Constraints,
    ) -> None:
        self._objective, self._limit, self._pulse = objective, limit, pulse
        self.constraints, n = constraints, len(labels)
        score, margin = np.zeros((2, n), np.float32)
        self.gains = MoveGains(score, margin, labels.astype(np.int32))
        self._screen, self._doubtful = Screen(n), np.arange(0)
        self.labels, self.loss, self.work = labels.astype(np.int32), np.inf, 0.0
        self._stride = np.inf
        self._rebuild(labels, int(labels.max()) + 2)

    def _rebuild(self, labels: np.ndarray, clusters: int) -> None:
        try:
            self._tables = self._objective.new_tables(min(clusters, self._limit), self._limit)
        except MemoryError as error:
            if self.work:
                raise Outgrown(error) from None
            raise
        self._tables.floor = self.constraints.floor
        self._tables.keeps_count = self.constraints.n_clusters is not None
        self._tables.fill(labels, self._pulse)
        items = np.flatnonzero(labels != self.labels)
        self._record(items, labels[items])

    def _record(self, items: np.ndarray, labels: np.ndarray) -> None:
        """Catch up with the tables, in which `items` now have these `labels`."""
        self._screen.forget(items[labels != self.labels[items]])
        self.labels[items] = labels
        self.loss, self.work = self._tables.last.loss, self.work + self._tables.work
        self._tables.work = 0.0
        if not np.isfinite(self.loss):
            raise ValueError(
                f"The formula of the loss {self._objective.loss.name!r} gave {self.loss} for a "
                f"clustering of {len(np.unique(self.labels))} cluster(s). It must be finite for "
                "any two partitions: guard its divisions with jnp.where."
            )
        self._pulse()

    def _grow_if_full(self) -> None:
        tables = self._tables
        if tables.width < self._limit and not tables.floor and tables.sizes().all():
            self._rebuild(self.labels, 2 * tables.width)

    def move_to(self, labels: np.ndarray) -> None:
        items = np.flatnonzero(labels != self.labels)
        top = int(labels[items].max(initial=0))
        if top >= self._tables.width or self._tables.refills_sooner(len(items)):
            self._rebuild(labels, int(labels.max()) + 2)
        else:
            self._objective.columns.fetch(items)
            for part in (items[span] for span in spans(len(items), self._tables.room)):
                self._tables.run(part, self.labels[part], MOVE_TO, targets=labels[part])
                self._record(part, labels[part])
        self._grow_if_full()

    def descend_at_once(self) -> None:
        if (labels := self._objective.descended(self.labels, self._pulse)) is not None:
            self.move_to(labels)

    def _run(self, items: np.ndarray, mode: int, rounds: int = 1) -> SweepResult:
        outcome = self._tables.run(items, self.labels[items], mode, rounds)
        for kept, seen in zip(self.gains, outcome.gains, strict=True):
            kept[items] = seen
        self._record(items, outcome.labels)
        return outcome

    def price(self) -> None:
        tables = self._tables
        has_choice = np.count_nonzero((tables.sizes() > 0) | (tables.floor == 0)) > 1
        is_screened = tables.packed.is_large and has_choice
        if isinstance(tables, DenseTables) and is_screened:
            items = self._screen.in_doubt(tables, self.labels, self.gains, self._pulse)
            self._objective.columns.fetch(items)
        else:
            items = np.arange(len(self.labels))
        # A cluster's items meet the same rows, which then stay in the cache.
        items = items[np.argsort(self.labels[items].astype(np.uint8), kind="stable")]
        if isinstance(tables, DenseTables) and tables.width >= WIDE and len(items):
            self._price_once(items)
        else:
            self._price(items)
        if isinstance(tables, DenseTables) and is_screened:
            self._screen.note(items, self.gains)

    def _price(self, items: np.ndarray) -> None:
        parts = [items[span] for span in spans(len(items), self._tables.room)]
        found = (part[self._run(part, PRICE).doubtful] for part in parts)
        self._doubtful = np.sort(np.concatenate([items[:0], *found]))

    def _price_once(self, items: np.ndarray) -> None:
        """Starts that meet at one clustering, and the last check of it, share one pricing.

        Each counts the same work, so it does not matter which thread came first.
        """
        tables = self._tables
        key = tables.width, tables.floor, self.labels.tobytes(), items.tobytes()
        shared, before = self._objective.prices(*key), self.work + tables.work
        self.work = tables.work = 0.0
        with shared.lock:
            if not shared.work:
                self._price(items)
                shared.gains = MoveGains._make(array[items] for array in self.gains)
                shared.doubtful, shared.work = self._doubtful, self.work
        for kept, seen in zip(self.gains, shared.gains, strict=True):
            kept[items] = seen
        self._doubtful, self.work = shared.doubtful, before + shared.work

    def doubtful(self) -> np.ndarray:
        return self._doubtful

    def _sweep_part(self, items: np.ndarray, mode: int, rounds: int) -> SweepResult:
        """A gradient is kept for a round. If that overshoots, as near a kink, parts get shorter."""
        before, outcome = self.loss, self._run(items, mode, rounds)
        has_risen, is_rough = self.loss > before + LEAST_GAIN, outcome.error > ROUGH_GRADIENT
        overshot = has_risen and (is_rough or outcome.moves > LEAST_STRIDE)
        if mode == LINEAR and (overshot or outcome.moves > 2 * len(items)):
            self._stride = max(LEAST_STRIDE, min(self._stride, len(items)) / 2)
        return outcome

    def _exact_stride(self) -> int:
        """The items that take a part of a second even if each has to try every cluster."""
        trials = np.count_nonzero(self._tables.sizes()) * self._objective.columns.length
        return max(1, int(2e7 / trials), LEAST_STRIDE * isinstance(self._tables, SparseTables))

    def sweep(self, items: np.ndarray, *, rounds: int, exact: bool = False) -> int:
        self._objective.columns.fetch(items := self.constraints.free(items))
        moves, due, self._stride = 0, items, 1.25 * self._stride
        while rounds > 0 and len(due):
            stride = self._exact_stride() if exact else self._stride
            parts = spans(len(due), int(min(self._tables.room, stride)))
            is_short = len(parts) == 1 and len(due) * self._objective.item_work < SHORT_ROUND
            mode = EXACT if exact or stride <= LEAST_STRIDE else LINEAR
            outcomes = [self._sweep_part(due[p], mode, rounds if is_short else 1) for p in parts]
            moves += (made := sum(outcome.moves for outcome in outcomes))
            rounds -= outcomes[0].rounds
            width = self._tables.width
            self._grow_if_full()
            if width == self._tables.width:
                if outcomes[0].settled if is_short else not made:
                    break
                count = min(LEAST_DUE + 3 * made, self._tables.room + made // 4)
                due = items[lowest(self.gains.margin[items], count)]
        return moves

    @property
    def kick_room(self) -> int:
        return self._tables.room

    def kick(
        self, items: np.ndarray, rivals: np.ndarray, plan: SmallKick, work: float
    ) -> np.ndarray:
        tables, plan = self._tables, plan._replace(draw=plan.draw % self._objective.draws.n_draws)
        log = tables.kick(
            items, self.labels[items], np.minimum(rivals, tables.width - 1), plan, work
        )
        self._record(items, tables.last.labels)
        self._grow_if_full()
        return log

    def excerpt(self, items: np.ndarray) -> Excerpt:
        return excerpt(self._tables, items)

    def merges(self) -> Merges:
        return merge_gains(self._tables)
