"""The host's side of the sweep kernel: filling its blocks and reading its results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxclust._core.kernels.buffers import on_host
from jaxclust._core.kernels.moves.small_kicks import MOST_KICKS, SmallKick
from jaxclust._core.kernels.moves.state import STRETCH, TILE, Counts, Spec, SweepJob
from jaxclust._core.kernels.moves.sweep import KICK, WORK_PER_CALL, sweep
from jaxclust._core.kernels.moves.visit import LINEAR, MOVE_TO
from jaxclust._core.kernels.native import aligned_zeros, capacity, native
from jaxclust._core.tables.packed import PackedDraws, on_cpu, padded
from jaxclust._runtime.blocks import spans

BLOCK, MOST_ITEMS = 2**22, 2**12
"""Labels, and items, in a block."""

CALL_WORK = 1.5e5
"""What a call costs besides its kernel, in the nanoseconds that `work` counts."""


class MoveGains(NamedTuple):
    """What was seen of some items when they were last priced.

    Scores are in any unit in which more is better and being alone is 0. They only steer the search,
    and may be stale or approximate.
    """

    score: np.ndarray  # of staying
    margin: np.ndarray  # of staying over the runner-up; below 0 if a move gains
    runner_up: np.ndarray  # the best other cluster, perhaps empty; its own if there is none


def lowest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` lowest values, and of any that tie with them, in order."""
    if count >= len(values):
        return np.arange(len(values))
    return np.flatnonzero(values <= np.partition(values, count - 1)[count - 1])


class SweepResult(NamedTuple):
    """What a call left for each of its items, and what it did."""

    labels: np.ndarray
    gains: MoveGains
    doubtful: np.ndarray  # whether a move might gain, within the gradient's error
    loss: float
    moves: int
    cells: int  # visited, or as many as would have taken that long
    rounds: int
    settled: int
    cost: float  # this and the next two are as in `Gradient`
    error: float
    weights: jax.Array
    log: jax.Array  # of the small kicks


@cache
def _kernel(layout: ModuleType, spec: Spec) -> Callable[..., Any]:
    identity = sweep, layout.__name__, spec
    return native(partial(sweep, layout, spec), donate=(1,), identity=identity)


class Tables(ABC):
    """The contingency tables of one clustering against every draw. Subclasses lay them out.

    Attributes:
        width: Clusters are numbered below this.
        room: The items that one `run` can take.
        floor, keeps_count: The constraints on moves, as in `SweepJob`.
        last: The outcome of the last `run`, with the exact loss.
        work: About the nanoseconds of one core spent so far.
    """

    layout: ClassVar[ModuleType]
    last: SweepResult
    _counts: Counts

    def __init__(self, packed: PackedDraws, width: int, source: Any, crowding: int) -> None:
        """`source` gives the columns. An item costs up to `crowding` times the least."""
        self.packed, self.width, self._source, self.work = packed, width, source, 0.0
        self.floor, self.keeps_count, self._is_linearised = 0, False, False
        length = packed.columns.length
        size = capacity(17 * length, BLOCK)
        self.room = max(1, min(MOST_ITEMS, (size - STRETCH) // (length * crowding)))
        self._block = aligned_zeros((size,), source.dtype, clear=False)
        self._items = aligned_zeros((MOST_ITEMS + 1, 2), np.int32)
        self._plan = aligned_zeros((MOST_KICKS, len(SmallKick._fields)), np.int32)

    @abstractmethod
    def fill(self, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        """Count the tables of `labels` from nothing."""

    @abstractmethod
    def occupied(self, rows: np.ndarray, clusters: int) -> tuple[np.ndarray, ...]:
        """The occupied cells of `rows`, row by row: position in `rows`, cluster and count."""

    def refills_sooner(self, moves: int) -> bool:
        """Whether `fill` takes less time than so many moves."""
        return 2 * moves > self.packed.columns.draws.n_items + 100

    def sizes(self) -> np.ndarray:
        """(width,) the items in each cluster."""
        return np.asarray(self._counts.sizes)[: self.width].copy()

    def _set(self, cells: Any, codes: Any, sizes: np.ndarray, joint: np.ndarray) -> None:
        all_sizes = padded(sizes.astype(np.int32), capacity(self.width, 2**10, 16))
        all_joint = padded(joint.astype(np.int64), self.packed.tiles * TILE)
        own = self.packed.terms[sizes].sum()
        self._counts = Counts(*on_cpu((cells, codes, all_sizes, all_joint, own)))
        self._is_linearised = False

    def _add_all(self, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        """Move every item into empty tables."""
        self.packed.columns.fetch(items := np.arange(len(labels)))
        for span in spans(len(labels), self.room):
            self.run(items[span], -1, MOVE_TO, targets=labels[span])
            pulse()

    def _arguments(self, job: SweepJob) -> tuple[Any, ...]:
        given = self._counts, self._block, self._items, self._plan
        return self.packed.problem, *given, np.array(job, np.int32)

    def run(
        self,
        items: np.ndarray,
        labels: Any,
        mode: int,
        rounds: int = 1,
        targets: Any = 0,
        **more: int,
    ) -> SweepResult:
        """Run the kernel on at most `room` items, which are now in the clusters `labels`."""
        count, length = len(items), self.packed.columns.length
        if count:
            self._source.read(items, self._block[: count * length].reshape(count, length))
        self._items[:count, 0], self._items[:count, 1] = labels, targets
        job = SweepJob(count, mode, rounds, self.width, self.floor, self.keeps_count, **more)
        with on_host():
            results = _kernel(self.layout, self.packed.spec)(*self._arguments(job))
        self._counts, clusters, scores, weights, log, summary = results
        loss, *counts, cost, error = np.asarray(summary).tolist()
        (labels, rival), (score, margin, doubtful) = (
            np.asarray(array)[:count].T for array in (clusters, scores)
        )
        facts = loss, *map(int, counts), cost, error, weights, log
        self.last = SweepResult._make(
            (labels, MoveGains(score, margin, rival), doubtful > 0, *facts)
        )
        self.work += CALL_WORK + self.last.cells * self.packed.cell_work
        self._is_linearised = mode not in (MOVE_TO, KICK) and bool(self.last.settled)
        return self.last

    def gradient(self) -> SweepResult:
        """An outcome whose `weights`, `cost` and `error` are those of the tables as they are."""
        return self.last if self._is_linearised else self.run(np.arange(0), 0, LINEAR)

    def kick(
        self,
        items: np.ndarray,
        labels: np.ndarray,
        rivals: np.ndarray,
        plan: SmallKick,
        work: float,
    ) -> np.ndarray:
        """As `KickingState.kick`, for `items` that are now in the clusters `labels`."""
        count, cell_work = len(plan.item), self.packed.cell_work
        self._plan[:count] = np.column_stack(plan)
        cells = int(min(work / cell_work, WORK_PER_CALL))
        log = self.run(items, labels, KICK, targets=rivals, kicks=count, work=cells).log
        gains, spent = np.asarray(log)[:count].T
        return np.stack([gains, np.diff(np.maximum.accumulate(spent), prepend=0) * cell_work])
