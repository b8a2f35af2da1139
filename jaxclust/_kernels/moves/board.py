"""The host's side of the CPU kernels: sizing arrays, filling blocks and reading results."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxclust._blocks import cores, spans, thread_map
from jaxclust._kernels import terms
from jaxclust._kernels.moves import dense, sparse
from jaxclust._kernels.moves.columns import Columns
from jaxclust._kernels.moves.state import LANES, TILE, Problem, Spec, Tables
from jaxclust._kernels.moves.sweep import GOTO, PRICE, sweep
from jaxclust._kernels.native import aligned_zeros, capacity, native

BLOCK = 2**22
"""Labels in a block."""

MOST_ITEMS = 2**12
"""Items in a block."""

CALL_WORK = 1e5
"""What a call costs besides its kernel, in the nanoseconds that `work` counts."""

_WORK_PER_CELL = {"pairs": 2.3, "entropy": 2.9}


@cache
def sweep_kernel(layout: Any, spec: Spec) -> Callable[..., Any]:
    return native(partial(sweep, layout, spec), donate=(1,))


@cache
def count_kernel(masked: bool) -> Callable[..., Any]:
    return native(partial(dense.count, masked), donate=(1,))


class Outcome(NamedTuple):
    """What a run left for each of its items, and what it did."""

    labels: np.ndarray
    runner_up: np.ndarray
    score: np.ndarray
    margin: np.ndarray
    doubtful: np.ndarray
    moves: int
    rounds: int
    settled: bool


def _padded(values: np.ndarray, length: int) -> np.ndarray:
    out = aligned_zeros((length, *values.shape[1:]), values.dtype)
    out[: len(values)] = values
    return out


def _on_cpu(tree: Any) -> Any:
    with jax.enable_x64(True):
        return jax.device_put(tree, jax.local_devices(backend="cpu")[0], may_alias=False)


class Stage:
    """What all boards of one search share: the columns, the loss and the draws' own sums."""

    def __init__(self, columns: Columns, spec: Spec, parameters: Mapping[str, float]) -> None:
        self.columns, self.spec, self.parameters = columns, spec, parameters
        n = columns.draws.n_items
        self.terms, self.unit = terms.terms(spec.family, n), terms.unit(spec.family, n)
        self.tiles = capacity(columns.length, 2**14, 16) // TILE
        self.row_sizes: np.ndarray | None = None
        self.draw_sums: np.ndarray | None = None
        self.problem = self._problem()

    def sums(self, by_row: np.ndarray) -> np.ndarray:
        """Add up a number for each row into one for each entry of a column."""
        return np.add.reduceat(by_row, self.columns.first_row - self.spec.masked)

    def learn(self, row_sizes: np.ndarray) -> None:
        """Work out each draw's sum B. Dense tables give the sizes for nothing, once counted."""
        sums = self.sums(self.terms[row_sizes])
        self.problem = self._problem(sums)
        self.draw_sums, self.row_sizes = sums[: self.columns.draws.n_draws], row_sizes

    def _problem(self, draw_sums: np.ndarray | None = None) -> Problem:
        columns, draws = self.columns, self.columns.draws
        constants = np.zeros((3, len(columns.order)))
        constants[0, : draws.n_draws] = draws.weights
        constants[1] = 0 if draw_sums is None else draw_sums[: len(columns.order)] * self.unit
        constants[2] = draws.n_present[columns.order]
        steps = np.diff(self.terms)
        problem = Problem(
            _padded(columns.first_row.astype(np.uint32).reshape(-1, TILE), self.tiles),
            _padded(constants.reshape(3, -1, TILE).swapaxes(0, 1), self.tiles),
            _padded(np.append(steps, steps[-1]), capacity(len(self.terms), 2**14, 8)),
            np.float64(self.unit),
            {name: np.float64(value) for name, value in self.parameters.items()},
            np.int32(len(columns.order) // TILE),
            np.uint32(columns.n_rows),
        )
        return _on_cpu(problem)


def pass_work(stage: Stage) -> float:
    return (
        stage.columns.draws.n_items
        * (stage.columns.length + 100)
        * _WORK_PER_CELL[stage.spec.family]
    )


def _dense_rows(columns: Columns, clusters: int) -> int:
    return capacity(columns.n_rows * -(-clusters // LANES), 2**15)


def _sparse_pairs(columns: Columns) -> int:
    return capacity(columns.draws.n_items * columns.length + 2 * columns.n_rows, 2**16)


def table_bytes(columns: Columns, clusters: int) -> dict[bool, int]:
    """The memory of a board with room for `clusters`, by whether it is sparse."""
    return {
        False: 4 * LANES * _dense_rows(columns, clusters),
        True: 8 * _sparse_pairs(columns) + 12 * columns.n_rows,
    }


def sparse_is_faster(columns: Columns, clusters: int) -> bool:
    """Whether a row's list, at its longest, is quicker to walk than a dense row."""
    draws = columns.draws
    mean_row = float(np.mean(draws.n_present / draws.n_labels))
    return not draws.has_missing and sparse.COST * min(mean_row, clusters) < clusters / LANES


class Board:
    """The tables of one clustering, with room for at least `clusters` and at most `limit`.

    Attributes:
        width: Clusters are numbered below this.
        room: The items that one `run` can take.
        loss: The exact loss, as of the last call.
        is_full: Whether every cluster below `width` is in use.
        work: About the nanoseconds of one core spent so far.
    """

    def __init__(self, stage: Stage, clusters: int, limit: int, is_sparse: bool) -> None:
        self.stage, self.is_sparse = stage, is_sparse
        columns = stage.columns
        self._rows = _dense_rows(columns, clusters)
        self.width = (
            limit
            if is_sparse
            else min(limit, self._rows // columns.n_rows * LANES, 4 * clusters + 64)
        )
        self._block_size = capacity(16 * columns.length, BLOCK)
        crowding = 1 if is_sparse else max(1, self.width // (8 * LANES))
        self.room = max(1, min(MOST_ITEMS, self._block_size // (columns.length * crowding)))
        self._kernel = sweep_kernel(sparse if is_sparse else dense, stage.spec)
        self._scratch = self._new_scratch()
        self.loss, self.is_full, self.work = np.nan, False, 0.0

    def _new_scratch(self) -> tuple[np.ndarray, np.ndarray]:
        block = aligned_zeros((self._block_size // TILE, TILE), self.stage.columns.dtype)
        return block, aligned_zeros((MOST_ITEMS + 2, 2), np.int32)

    def _load(self, scratch: Any, items: np.ndarray, labels: Any, targets: Any, *how: int) -> Any:
        """Fill `scratch` with a block and its job; `how` is the mode and the rounds."""
        (block, job), length = scratch, self.stage.columns.length
        if len(items):
            self.stage.columns.read(items, block.ravel()[: len(items) * length].reshape(-1, length))
        job[: len(items), 0], job[: len(items), 1] = labels, targets
        job[-2:] = (len(items), how[0]), (how[1], self.width)
        return scratch

    def _call(self, tables: Tables, block: np.ndarray, job: np.ndarray) -> tuple[Any, ...]:
        with jax.enable_x64(True):
            tables, items, scores, weights, summary = self._kernel(
                self.stage.problem, tables, block, job
            )
        loss, moves, cells, rounds, settled, free, cost = np.asarray(summary).tolist()
        count = job[-2, 0]
        outcome = Outcome(
            *np.asarray(items)[:count].T,
            *np.asarray(scores)[:count].T,
            int(moves),
            int(rounds),
            bool(settled),
        )
        work = CALL_WORK + cells * _WORK_PER_CELL[self.stage.spec.family]
        return tables, outcome, work, loss, not free, (weights, cost)

    def run(
        self, items: np.ndarray, labels: Any, mode: int, rounds: int = 1, targets: Any = 0
    ) -> Outcome:
        """Run the sweep kernel on at most `room` items, which are now in the clusters `labels`."""
        job = self._load(self._scratch, items, labels, targets, mode, rounds)
        self._tables, outcome, work, self.loss, self.is_full, slopes = self._call(
            self._tables, *job
        )
        self.work += work
        if mode != GOTO:
            self._slopes = slopes
        return outcome

    def _shares(self, n: int) -> list[list[np.ndarray]]:
        """Blocks of all the items, dealt out to the cores that are worth a copy of the tables."""
        blocks = [
            np.arange(span.start, span.stop)
            for span in spans(n, min(self.room, max(n // 8, 2**19 // self.stage.columns.length)))
        ]
        small = not self.is_sparse and self._rows * LANES <= 2**23
        hands = min(cores(), len(blocks) // 2 or 1) if small else 1
        return [blocks[hand::hands] for hand in range(hands)]

    def price(self, labels: np.ndarray, keep: Callable[[np.ndarray, Outcome], None]) -> None:
        """Price every item, and hand each block's items and outcome to `keep`, from any thread."""
        shares = self._shares(len(labels))
        copies = [(self._tables, self._scratch)]
        copies += [(_on_cpu(self._tables), self._new_scratch()) for _ in shares[1:]]

        def price_share(hand: int) -> int:
            (tables, scratch), total = copies[hand], 0
            for items in shares[hand]:
                job = self._load(scratch, items, labels[items], 0, PRICE, 1)
                tables, outcome, work, _, _, slopes = self._call(tables, *job)
                if hand == 0:
                    self._tables, self._slopes = tables, slopes
                total += round(work)  # whole numbers add up alike however the blocks are dealt
                keep(items, outcome)
            return total

        self.work += sum(thread_map(price_share, range(len(shares))))

    def counts_quickly(self) -> bool:
        """Whether the items outnumber the cells enough for the sums to be made afterwards."""
        columns = self.stage.columns
        cells = columns.n_rows * -(-self.width // LANES) * LANES
        return not self.is_sparse and columns.draws.n_items * columns.length > max(4 * cells, 2**20)

    def fill(self, labels: np.ndarray, pulse: Callable[[], None]) -> None:
        """Count the tables of `labels` from nothing."""
        stage = self.stage
        sizes = np.zeros(capacity(self.width, 2**10, 16), np.int32)
        joint = np.zeros((stage.tiles, TILE), np.int64)
        if self.counts_quickly():
            cells, used = self._count(labels, pulse), self._used_rows()
            by_row = stage.terms[cells[:used]].sum(axis=1).reshape(-1, stage.columns.n_rows)
            joint.ravel()[: stage.columns.length] = stage.sums(by_row.sum(axis=0))
            sizes[: self.width] = np.bincount(labels, minlength=self.width)
            self._tables = _on_cpu(Tables(cells, sizes, joint, stage.terms[sizes].sum()))
        else:
            self._tables = _on_cpu(Tables(self._no_cells(), sizes, joint, np.int64(0)))
            for span in spans(len(labels), self.room):
                self.run(np.arange(span.start, span.stop), -1, GOTO, targets=labels[span])
                pulse()
        if stage.row_sizes is None:
            stage.learn(self._groups().sum(axis=0).sum(axis=1))
        self.run(np.arange(0), 0, GOTO)

    def _no_cells(self) -> Any:
        if not self.is_sparse:
            return np.zeros((self._rows, LANES), np.int32)
        stage = self.stage
        if stage.row_sizes is None:
            stage.learn(stage.columns.row_sizes())
        lengths = np.asarray(stage.row_sizes) + np.uint32(2)
        starts = _padded(
            (np.cumsum(lengths) - lengths).astype(np.uint32), capacity(len(lengths), 2**16)
        )
        return sparse.Lists(starts, np.zeros((_sparse_pairs(stage.columns), 2), np.int32))

    def _count(self, labels: np.ndarray, pulse: Callable[[], None]) -> np.ndarray:
        kernel, columns = count_kernel(self.stage.spec.masked), self.stage.columns

        def count_share(blocks: list[np.ndarray]) -> np.ndarray:
            cells, scratch = _on_cpu(self._no_cells()), self._new_scratch()
            for items in blocks:
                job = self._load(scratch, items, 0, labels[items], GOTO, 1)
                with jax.enable_x64(True):
                    cells = kernel(self.stage.problem, cells, *job).block_until_ready()
                pulse()
            return np.asarray(cells)[: self._used_rows()]

        self.work += len(labels) * columns.length
        return _padded(sum(thread_map(count_share, self._shares(len(labels)))), self._rows)

    def _used_rows(self) -> int:
        return self.stage.columns.n_rows * -(-self.width // LANES)

    def _groups(self) -> np.ndarray:
        """A view of the dense cells, as (groups, rows, LANES). Drop it before the next call."""
        cells = np.asarray(self._tables.cells)[: self._used_rows()]
        return cells.reshape(-1, self.stage.columns.n_rows, LANES)

    def slopes(self) -> tuple[np.ndarray, float]:
        """The weights of a column's entries and the cost of size, as of the last pricing."""
        weights, cost = self._slopes
        return np.asarray(weights).ravel()[: self.stage.columns.length], cost

    def occupied(
        self, rows: np.ndarray, clusters: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The occupied cells of `rows`, row by row: position in `rows`, cluster and count."""
        if not self.is_sparse:
            table = (
                self._groups()[: -(-clusters // LANES), rows].swapaxes(0, 1).reshape(len(rows), -1)
            )
            place, cluster = np.nonzero(table)
            return place, cluster, table[place, cluster]
        starts, pairs = map(np.asarray, self._tables.cells)
        lengths = pairs[starts[rows], 0]
        return np.repeat(np.arange(len(rows)), lengths), *pairs[ranges(starts[rows] + 1, lengths)].T


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges that begin at `starts` and have `lengths`, end to end."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
