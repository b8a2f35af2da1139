"""The host's side of the sweep kernel: filling its blocks and reading its results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cache, partial
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxclust._blocks import cores, spans, thread_map
from jaxclust._kernels.moves.nudges import MOST_NUDGES, Nudge
from jaxclust._kernels.moves.stage import Stage, on_cpu, padded
from jaxclust._kernels.moves.state import STRETCH, TILE, Spec, Tables
from jaxclust._kernels.moves.sweep import NUDGE, WORK_PER_CALL, sweep
from jaxclust._kernels.moves.visit import GOTO, LINEAR, PRICE
from jaxclust._kernels.native import aligned_zeros, capacity, native

BLOCK, MOST_ITEMS = 2**22, 2**12
"""Labels, and items, in a block."""

CALL_WORK = 1.5e5
"""What a call costs besides its kernel, in the nanoseconds that `work` counts."""

COPIED_BYTES = 2**25
"""Each core that prices items needs a copy of the tables. So much is always spent on those, and
more if memory is to spare and the pass is long."""

Scratch = tuple[np.ndarray, np.ndarray]
"""A block and its job."""

Counts = tuple[np.ndarray, np.ndarray | None]
"""The cells and codes of `Tables`."""


@cache
def _kernel(layout: ModuleType, spec: Spec) -> Callable[..., Any]:
    formula, *rest = spec
    ours = getattr(formula, "__module__", None) == "jaxclust._losses.builtin"
    name = f"sweep {layout.__name__} {formula.__name__} {rest}" if ours else None
    return native(partial(sweep, layout, spec), donate=(1,), name=name)


class Quotes(NamedTuple):
    """What pricing found for each of a call's items."""

    runner_up: np.ndarray
    score: np.ndarray
    margin: np.ndarray
    doubtful: np.ndarray
    slack: np.ndarray  # the least that any move loses, even to a cluster that is yet to be


Keep = Callable[[np.ndarray, Quotes], None]
"""Takes some items and their quotes."""


class Outcome(NamedTuple):
    """What a call left for each of its items, and what it did."""

    labels: np.ndarray
    quotes: Quotes
    loss: float
    moves: int
    cells: int  # visited, or as many as would have taken that long
    rounds: int
    settled: int
    free: int  # whether a cluster below the board's width is empty
    cost: float  # of size, in the slopes
    doubt: float  # of the slopes
    weights: jax.Array  # of the slopes
    log: jax.Array  # of the nudges


class Board(ABC):
    """The tables of one clustering. Subclasses lay them out.

    Attributes:
        width: Clusters are numbered below this.
        room: The items that one `run` can take.
        last: The outcome of the last `run`, with the exact loss.
        work: About the nanoseconds of one core spent so far.
    """

    layout: ClassVar[ModuleType]
    last: Outcome
    floor = 0, False
    _tables: Tables

    def __init__(self, stage: Stage, width: int, source: Any, crowding: int) -> None:
        """`source` gives the columns. An item costs up to `crowding` times the least."""
        self.stage, self.width, self._source, self.work = stage, width, source, 0.0
        length = stage.columns.length
        self._block_size = capacity(17 * length, BLOCK)
        self.room = max(1, min(MOST_ITEMS, (self._block_size - STRETCH) // (length * crowding)))
        self._scratch = self._new_scratch()
        self._plan = aligned_zeros((MOST_NUDGES, len(Nudge._fields)), np.int32)

    @abstractmethod
    def fill(self, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        """Count the tables of `labels` from nothing."""

    @abstractmethod
    def occupied(self, rows: np.ndarray, clusters: int) -> tuple[np.ndarray, ...]:
        """The occupied cells of `rows`, row by row: position in `rows`, cluster and count."""

    def refills_sooner(self, moves: int) -> bool:
        """Whether `fill` takes less time than so many moves."""
        return 2 * moves > self.stage.columns.draws.n_items + 100

    def _start(self, counts: Counts, sizes: np.ndarray, joint: np.ndarray) -> None:
        all_sizes = padded(sizes.astype(np.int32), capacity(self.width, 2**10, 16))
        all_joint = padded(joint.astype(np.int64), self.stage.tiles * TILE)
        own = self.stage.terms[sizes].sum()
        self._tables = Tables(*on_cpu((*counts, all_sizes, all_joint, own)))

    def _fill_by_moves(self, empty: Counts, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        self._start(empty, labels[:0], labels[:0])
        for span in spans(len(labels), self.room):
            self.run(np.arange(span.start, span.stop), -1, GOTO, targets=labels[span])
            pulse()

    def _new_scratch(self) -> Scratch:
        block = aligned_zeros((self._block_size,), self._source.dtype, clear=False)
        return block, aligned_zeros((MOST_ITEMS + 4, 2), np.int32)

    def _load(
        self, scratch: Scratch, items: np.ndarray, labels: Any, mode: int, rounds: int, targets: Any
    ) -> Scratch:
        (block, job), count, length = scratch, len(items), self.stage.columns.length
        if count:
            self._source.read(items, block[: count * length].reshape(count, length))
        job[:count, 0], job[:count, 1] = labels, targets
        job[-4] = self.floor
        job[-2:] = (count, mode), (rounds, self.width)
        return scratch

    def _call(self, tables: Tables, block: np.ndarray, job: np.ndarray) -> tuple[Tables, Outcome]:
        with jax.enable_x64(True):
            kernel = _kernel(self.layout, self.stage.spec)
            results = kernel(self.stage.problem, tables, block, job, self._plan)
        tables, *each, weights, log, summary = results
        loss, *counts, cost, doubt = np.asarray(summary).tolist()
        labels, *quotes = (column for array in each for column in np.asarray(array)[: job[-2, 0]].T)
        facts = loss, *map(int, counts), cost, doubt, weights, log
        return tables, Outcome._make((labels, Quotes(*quotes), *facts))

    def run(
        self, items: np.ndarray, labels: Any, mode: int, rounds: int = 1, targets: Any = 0
    ) -> Outcome:
        """Run the kernel on at most `room` items, which are now in the clusters `labels`."""
        scratch = self._load(self._scratch, items, labels, mode, rounds, targets)
        self._tables, self.last = self._call(self._tables, *scratch)
        self.work += CALL_WORK + self.last.cells * self.stage.cell_work
        return self.last

    def slopes(self) -> Outcome:
        """A round over no items, for its `weights`, `cost` and `doubt`."""
        return self.run(np.arange(0), 0, LINEAR)

    def stir(self, items: np.ndarray, labels: np.ndarray, leeway: np.ndarray) -> Outcome:
        """As `NudgingWalker.stir`, for `items` that are now in the clusters `labels`."""
        return self.run(items, labels, LINEAR, targets=leeway.astype(np.float32).view(np.int32))

    def nudge(
        self, items: np.ndarray, labels: np.ndarray, rivals: np.ndarray, plan: Nudge, work: float
    ) -> np.ndarray:
        """As `NudgingWalker.nudge`, for `items` that are now in the clusters `labels`."""
        self._plan[: len(plan.item)] = np.column_stack(plan)
        self._scratch[1][-3] = min(work / self.stage.cell_work, WORK_PER_CALL), len(plan.item)
        gains, spent = np.asarray(self.run(items, labels, NUDGE, targets=rivals).log).T
        spent = np.diff(np.maximum.accumulate(spent), prepend=0) * self.stage.cell_work
        return np.stack([gains, spent])[:, : len(plan.item)]

    def _shares(
        self, items: np.ndarray, labels: np.ndarray, table_bytes: int
    ) -> list[list[np.ndarray]]:
        """Blocks of `items`, dealt out to the cores that are worth a copy of the tables."""
        size = min(self.room, max(len(items) // 8, 2**19 // self.stage.columns.length))
        blocks = [items[span] for span in spans(len(items), size)]
        if self._source is self.stage.columns and self.stage.columns.is_held:
            # A cluster's items meet the same rows, which then stay in the cache.
            blocks = [b[np.argsort(labels[b].astype(np.uint8), kind="stable")] for b in blocks]
        worth = min(self.stage.spare_bytes, len(items) * self.stage.columns.length // 4)
        hands = max(1, min(cores(), len(blocks) // 2, 1 + max(COPIED_BYTES, worth) // table_bytes))
        return [blocks[hand::hands] for hand in range(hands)]

    def _loaded(
        self, blocks: list[np.ndarray], hand: int, labels: np.ndarray, mode: int
    ) -> Iterator[tuple[np.ndarray, Scratch]]:
        """One of the `_shares` block by block, each with the scratch that now holds it."""
        scratch = self._new_scratch() if hand else self._scratch
        for items in blocks:
            yield items, self._load(scratch, items, labels[items], mode, 1, 0)

    def price(self, due: np.ndarray, labels: np.ndarray, keep: Keep) -> None:
        """Price the items `due`. `keep` gets each block's items and quotes, from any thread."""
        shares = self._shares(due, labels, sum(x.nbytes for x in jax.tree.leaves(self._tables)))
        tables = [self._tables, *(on_cpu(self._tables) for _ in shares[1:])]

        def price_share(hand: int) -> int:
            cells = 0
            for items, scratch in self._loaded(shares[hand], hand, labels, PRICE):
                tables[hand], outcome = self._call(tables[hand], *scratch)
                cells += outcome.cells
                keep(items, outcome.quotes)
            return cells

        try:
            cells = sum(thread_map(price_share, range(len(shares))))
        finally:
            self._tables = tables[0]
        self.work += CALL_WORK * sum(map(len, shares)) + cells * self.stage.cell_work
