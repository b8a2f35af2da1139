"""Look up, for each item, what its cluster in each draw says about the clusters of a clustering.

Each cluster of each draw has a sparse row over the K clusters, made from the occupied cells of the
contingency tables. An item's result combines the M rows that its labels pick.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.contingency import THREADS, Cells
from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.native import (
    aligned_zeros,
    capacity,
    fetch,
    get,
    native,
    put,
    put_vector,
    repeat,
)
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import spans, thread_map

State = TypeVar("State")


_LEAST = 2**16
"""The least length of a buffer."""

TIE = 1e-12
"""Votes that are closer than this share of their total differ only by rounding."""


class Entries(NamedTuple):
    """The sparse rows of the draws `rows`, end to end. Each draw starts with an empty row."""

    rows: np.ndarray
    lengths: np.ndarray
    cluster: np.ndarray
    value: np.ndarray | None

    @classmethod
    def of(
        cls, draws: Draws, rows: np.ndarray, found: Cells, value: np.ndarray | None = None
    ) -> "Entries":
        widths = draws.n_labels[rows] + 1  # the empty row is for absent items
        row = (np.cumsum(widths) - widths + 1)[found.draw] + found.label
        lengths = np.bincount(row, minlength=widths.sum()).astype(np.int32)
        return cls(rows, lengths, found.cluster.astype(np.int32), value)


class _PackedRows(NamedTuple):
    """`Entries` in buffers. Label l of draw d has the row `first[d] + l`."""

    first: Any
    starts: Any
    cluster: Any
    value: Any  # one for each entry, or a weight for each draw


def _joined(parts: Sequence[np.ndarray], dtype: Any, offset: int = 0) -> np.ndarray:
    size = offset + sum(map(len, parts))
    if size >= 2**31:
        raise MemoryError(f"The draws have {size:,} clusters in all, too many to index. Thin them.")
    buffer = aligned_zeros((capacity(size, _LEAST),), dtype)
    np.concatenate(parts, out=buffer[offset:size])
    return buffer


def _pack(parts: Sequence[Entries], draws: Draws) -> tuple[np.ndarray, _PackedRows]:
    rows = np.concatenate([part.rows for part in parts])
    widths = draws.n_labels[rows] + 1
    starts = _joined([part.lengths for part in parts], np.int32, offset=1)
    values = [draws.weights[p.rows] if p.value is None else p.value for p in parts]
    return rows, _PackedRows(
        _joined([np.cumsum(widths) - widths + 1], np.int32),
        np.cumsum(starts, out=starts),
        _joined([part.cluster for part in parts], np.int32),
        _joined(values, np.float64),
    )


def _item_blocks(
    task: Callable[[slice, np.ndarray], None], draws: Draws, rows: np.ndarray, most: int
) -> None:
    """Run `task(items, their flat labels in the draws at rows)` on spans of at most `most`."""
    width = max(4 * buffers.LABELS // len(rows), min(int(draws.n_labels.max()), 2**25 // len(rows)))
    # An item's labels lie `width` apart, and a power of 2 would put them all in one cache set.
    width = min(width | 65, most, draws.n_items)
    length = capacity(len(rows) * width, buffers.LABELS)
    thread_map(
        lambda items: task(items, flat(draws.block(rows, items), length)),
        spans(draws.n_items, width),
        THREADS,
    )


def _each_entry(
    table: _PackedRows,
    block: Array,
    m: Array,
    n: Array,
    item: Array,
    add: Callable[..., State],
    state: State,
) -> State:
    """`state = add(draw, entry, its row's length, state)` over the rows that `item` picks."""

    def one_draw(draw: Array, state: State) -> State:
        row = get(table.first, draw) + get(block, draw * n + item)
        start = get(table.starts, row)
        length = get(table.starts, row + 1) - start
        return repeat(length, lambda j, state: add(draw, start + j, length, state), state)

    return repeat(m, one_draw, state)


def sum_rows(out: Array, table: _PackedRows, block: Array, shape: Array) -> Array:
    """Add each item's rows to its own row of the flat (n, K) `out`."""
    m, n, k = shape

    def one_item(item: Array, out: Array) -> Array:
        def add(draw: Array, entry: Array, length: Array, out: Array) -> Array:
            at = item * k + get(table.cluster, entry)
            return put(out, get(out, at) + get(table.value, entry), at)

        return _each_entry(table, block, m, n, item, add, out)

    return repeat(n, one_item, out)


def count_votes(
    votes: Array, out: Array, own: Array, table: _PackedRows, block: Array, shape: Array
) -> Any:
    """Put two numbers for each item in `out`: those of `Votes`. `votes` is K zeros to work in.

    A draw's weight is split evenly over its row. Where K is far above M, only the votes that an
    item touched are read and cleared, so the time does not grow with K.
    """
    m, n, k = shape
    few = k <= 4 * m

    def one_item(item: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mine = get(own, item)

        def add(draw: Array, entry: Array, length: Array, state: Any) -> Any:
            (votes, total), cluster = state, get(table.cluster, entry)
            share = get(table.value, draw) / length
            return put(votes, get(votes, cluster) + share, cluster), total + share

        def take(cluster: Array, state: Any) -> Any:
            votes, best, rival = state
            got, is_mine = fetch(lambda at: get(votes, at), cluster), cluster == mine
            first = (got >= best - TIE * total) & (cluster < rival)
            wins = ~is_mine & (got > 0) & ((got > best + TIE * total) | first)
            best, rival = jnp.where(wins, got, best), jnp.where(wins, cluster, rival)
            cleared = put(votes, jnp.minimum(got, 0), cluster)  # a 0 that waits for the read
            return cleared, best, rival

        def take_entry(draw: Array, entry: Array, length: Array, state: Any) -> Any:
            return take(get(table.cluster, entry), state)

        zero = jnp.float64(0)
        votes, total = _each_entry(table, block, m, n, item, add, (state[0], zero))
        tally = repeat(k * few, take, (votes, zero, jnp.int32(-1)))
        votes, best, rival = _each_entry(table, block, m * ~few, n, item, take_entry, tally)
        found = jnp.stack([best / total, rival.astype(jnp.float64)])
        return votes, put_vector(state[1], found, 2 * item)

    return repeat(n, one_item, (votes, out))[1]


_SUM_ROWS = native(sum_rows, donate=(0,))
_COUNT_VOTES = native(count_votes)


def add_rows(out: np.ndarray, parts: Iterable[Entries], draws: Draws) -> None:
    """Add to each row of the (n, K) `out` the rows that its item picks."""
    k, length = out.shape[1], capacity(out.shape[1], buffers.LABELS // 4)

    def flush(held: list[Entries]) -> None:
        rows, table = _pack(held, draws)

        def add(items: slice, block: np.ndarray) -> None:
            shape = np.array([len(rows), items.stop - items.start, k], np.int32)
            with on_host():
                sums = _SUM_ROWS(jax.device_put(np.zeros(length)), table, block, shape)
            out[items] += np.asarray(sums)[: shape[1] * k].reshape(-1, k)

        _item_blocks(add, draws, rows, length // k)

    held, size = list[Entries](), 0
    for part in parts:
        if size > 4 * buffers.LABELS:
            flush(held)
            held, size = [], 0
        held.append(part)
        size += len(part.cluster)
    flush(held)


class Votes(NamedTuple):
    """For each item, shares of the weight of the draws that hold it."""

    best: np.ndarray  # for the best other cluster
    rival: np.ndarray  # that cluster: the first of equals, and -1 if no other has a vote


def votes(labels: np.ndarray, parts: list[Entries], draws: Draws) -> Votes:
    """Let each draw vote, for each item, for the clusters in its row. Empties `parts`."""
    rows, table = _pack(parts, draws)
    parts.clear()
    k, found = int(labels.max()) + 1, np.empty((draws.n_items, 2))
    room, out = (aligned_zeros((size,), np.float64) for size in (capacity(k, _LEAST), 2 * _LEAST))

    def count(items: slice, block: np.ndarray) -> None:
        shape = np.array([len(rows), items.stop - items.start, k], np.int32)
        with on_host():
            part = _COUNT_VOTES(room, out, flat(labels[items], _LEAST), table, block, shape)
        found[items] = np.asarray(part)[: 2 * shape[1]].reshape(-1, 2)

    _item_blocks(count, draws, rows, _LEAST)
    return Votes(found[:, 0].copy(), found[:, 1].astype(np.int32))
