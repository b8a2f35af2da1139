"""The exact sums J, A and B of `terms` over the tables of many candidates against many draws.

With many items, `Passes.count` makes the tables. Otherwise a call for each table would cost more
than the counting, or the tables would be nearly empty, so one loop here counts and sums thousands
of them and keeps none. It counts a table densely if that has no more cells than items. For a larger
one it visits the items in order of the candidate's clusters, so that one row of counts serves every
cluster in turn.
"""

from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.buffers import by_cluster, flat, item_capacity, on_host
from jaxclust._core.kernels.native import get, get_vector, native, put, repeat
from jaxclust._core.kernels.passes.passes import Passes, dense_passes
from jaxclust._core.kernels.passes.rows import Rows
from jaxclust._core.kernels.terms import sums_by_draw, terms
from jaxclust._draws import Draws
from jaxclust._runtime.blocks import cores, spans, thread_map
from jaxclust._runtime.devices import Devices
from jaxclust._runtime.memory import allowance, require

TABLES = 2**14
"""The most tables that one call of the kernel sums."""

_WORTH_THREADS = 2**22
"""Labels to be counted, below which starting threads costs more than it saves."""

_draw_sums: WeakKeyDictionary[Draws, dict[str, np.ndarray]] = WeakKeyDictionary()


class Sums(NamedTuple):
    """int64 multiples of `terms.unit`, which broadcast to (C candidates, M draws)."""

    joint: np.ndarray
    candidate: np.ndarray
    draw: np.ndarray


class Candidates(NamedTuple):
    """Some candidates in flat int32 buffers: NumPy arrays, and JAX's inside the kernel."""

    labels: Any
    order: Any  # and `starts`, from `by_cluster`; read only for tables that are not dense
    starts: Any
    n_clusters: Any


def _count_densely(
    cells: Array, k: Array, n: Array, draw: tuple[Array, Any], own: tuple[Array, Any]
) -> Array:
    """Add n items to the (1 + L, K) table `cells`. Row 0 takes the absent ones.

    `draw` and `own` are each a flat array of labels and the place in it of the first item.
    """

    def add(start: Array, length: int, cells: Array) -> Array:
        row, column = (get_vector(array, at + start, length) for array, at in (draw, own))
        keys = (row.astype(jnp.int32) + 1) * k + column
        for key in jnp.unstack(lax.optimization_barrier(keys)):  # one vector, not once a lane
            cells = put(cells, get(cells, key) + 1, key)
        return cells

    cells = repeat(n >> 3, lambda i, cells: add(8 * i, 8, cells), cells)
    return repeat(n & 7, lambda i, cells: add(n - 1 - i, 1, cells), cells)


def next_in_cell(counts: Array, label: Array, start: Array) -> tuple[Array, Array]:
    """Count an item whose cluster begins at the place `start`. Returns its cell's size so far.

    Counts run on from `start`, which no count of an earlier cluster exceeds: none needs clearing.
    """
    counts = put(counts, jnp.maximum(get(counts, label), start) + 1, label)
    return counts, get(counts, label) - start


def sum_cells(f: Array, given: Candidates, block: Array, n_labels: Array, shape: Array) -> Array:
    """J and B of each table t, which is that of the candidate t // stride and the draw t % m.

    B comes only from a table that is counted densely. Each table takes one of the two ways: the
    loops of the other make no steps.
    """
    n_tables, stride, m, n = shape
    State = tuple[Array, Array]
    Totals = tuple[Array, Array, Array]

    def one_table(t: Array, state: State) -> State:
        counts, found = state
        candidate, draw = lax.div(t, stride), lax.rem(t, m)
        k, width = get(given.n_clusters, candidate), get(n_labels, draw) + 1
        dense = k <= lax.div(n + 1, width)

        def add_row(row: Array, state: Totals) -> Totals:
            def add_cell(cell: Array, state: Totals) -> Totals:
                count = get(state[0], (row + 1) * k + cell)
                return state[0], state[1] + get(f, count), state[2] + count

            counts, joint, size = repeat(k, add_cell, (*state[:2], jnp.int32(0)))
            return counts, joint, state[2] + get(f, size)

        def add_item(place: Array, state: State) -> State:
            item = get(given.order, candidate * n + place)
            own = get(block, draw * n + item).astype(jnp.int32) + 1  # 0 if absent
            counts, size = next_in_cell(state[0], own, get(given.starts, candidate * n + place))
            return counts, state[1] + jnp.where(own > 0, get(f, size) - get(f, size - 1), 0)

        both = (block, draw * n), (given.labels, candidate * n)
        counts = _count_densely(counts, k, n * dense, *both)
        zero = jnp.int64(0)
        counts, joint, of_draw = repeat((width - 1) * dense, add_row, (counts, zero, zero))
        counts, joint = repeat(n * ~dense, add_item, (counts, joint))
        counts = repeat(jnp.where(dense, width * k, width), lambda i, c: put(c, 0, i), counts)
        return counts, put(found, jnp.stack([joint, of_draw]), t)

    empty = jnp.zeros(len(f), jnp.int32), jnp.zeros((len(n_labels), 2), jnp.int64)
    return repeat(n_tables, one_table, empty)[1]


_SUM_CELLS = native(sum_cells)


@lru_cache(maxsize=2)
def _padded_terms(family: str, n: int, length: int) -> np.ndarray:
    return flat(terms(family, n), length)


def _pack(candidates: np.ndarray, most_labels: int) -> Candidates:
    n = candidates.shape[1]
    n_clusters = candidates.max(axis=1).astype(np.int64) + 1
    labels = order = starts = flat(candidates, item_capacity(n), np.int32)
    if n_clusters.max() * (most_labels + 1) > n + 1:
        order, starts = (flat(part, len(labels), np.int32) for part in by_cluster(candidates))
    return Candidates(labels, order, starts, flat(n_clusters, TABLES, np.int32))


def _sum_block(
    packs: list[tuple[int, Candidates]], block: np.ndarray, family: str, paired: bool = False
) -> np.ndarray:
    """`sum_cells` of each pack, of so many candidates, against a block of draws: (2, tables)."""
    (m, n), length = block.shape, item_capacity(block.shape[1])
    f = _padded_terms(family, n, length)
    n_labels = flat(block.max(axis=1).astype(np.int32) + 1, TABLES)
    labels = flat(block, max(length, buffers.LABELS))
    parts = []
    with on_host():
        for c, packed in packs:
            shape = np.array([m, 1, m, n] if paired else [c * m, m, m, n], np.int32)
            parts.append(np.asarray(_SUM_CELLS(f, packed, labels, n_labels, shape))[: shape[0]])
    return np.concatenate(parts).T


def _bytes_needed(n: int) -> tuple[int, int]:
    """For the terms and one candidate; and for each thread, renumbering included."""
    length = item_capacity(n)
    return 64 * length, 24 * length + 12 * max(length, buffers.LABELS)


def plan_threads(n: int, memory_limit: float | None) -> int:
    """The threads that fit the memory. Refuses the job if not even one does."""
    limit, (shared, each) = allowance(memory_limit), _bytes_needed(n)
    require(shared + each, limit, f"Scoring {n:,} items")
    return min(cores(), (limit - shared) // each)


def candidates_at_once(draws: Draws, memory_limit: float | None) -> int:
    """How many candidates to give `table_sums` in one call."""
    each = 24 * draws.n_items + 64 * draws.n_draws
    return max(1, min(allowance(memory_limit) // 4, 2**27) // each)


def _by_loop(candidates: np.ndarray, draws: Draws, family: str, threads: int) -> Sums:
    """(C, M) sums. B is as from `sum_cells`, and A means nothing unless items are absent."""
    (c, n), m = candidates.shape, draws.n_draws
    threads = threads if c * m * n >= _WORTH_THREADS else 1
    rows_at_once = max(1, min(buffers.LABELS // n, TABLES, -(-m // threads)))
    parts = spans(c, min(item_capacity(n) // n, TABLES // rows_at_once))
    most_labels = int(draws.n_labels.max())
    packs = [(p.stop - p.start, _pack(candidates[p], most_labels)) for p in parts]

    def count(rows: slice) -> np.ndarray:
        block = draws.block(rows)
        joint, of_draw = _sum_block(packs, block, family).reshape(2, c, -1)
        own = joint
        if draws.has_missing:  # A is J against a draw that has all its items in one cluster
            own = _sum_block(packs, np.minimum(block, 0), family)[0].reshape(c, -1)
        return np.stack([joint, own, of_draw])

    return Sums(*np.concatenate(thread_map(count, spans(m, rows_at_once), threads), axis=2))


def sum_table(counts: np.ndarray, rows: Rows, family: str) -> Sums:
    """The (M,) sums of one table of `Passes.count`. This clears its rows of absent items."""
    f, first = terms(family, rows.draws.n_items), rows.first[:-1]
    counts[rows.label < 0] = 0
    return Sums(
        joint=sums_by_draw(f, counts, first),
        candidate=f[np.add.reduceat(counts, first)].sum(axis=1),
        draw=sums_by_draw(f, counts.sum(axis=1, keepdims=True), first),
    )


def _by_passes(candidates: np.ndarray, passes: Passes, family: str) -> Sums:
    tables = (passes.count(labels, int(labels.max()) + 1) for labels in candidates)
    return Sums(*np.stack([sum_table(table, passes.rows, family) for table in tables], axis=1))


def passes_for(
    candidates: np.ndarray, draws: Draws, memory_limit: float | None, devices: Devices | None
) -> Passes | None:
    """Passes to count the tables of `candidates`, unless a loop over the draws does better."""
    clusters = candidates.max(axis=1).astype(np.int64) + 1
    k = int(clusters[clusters < draws.n_items].max(initial=1))  # all singletons need no table
    return dense_passes(draws, k, memory_limit, devices, len(candidates) > 1)


def _own_sums(labels: np.ndarray, family: str) -> np.ndarray:
    """The sum of the terms over the cluster sizes of each of (C, n) clusterings."""
    (c, n), k = labels.shape, int(labels.max()) + 1
    sizes = np.zeros(c * k, np.int64)
    for items in spans(n, max(buffers.LABELS // 8 // c, k)):
        keys = labels[:, items] + k * np.arange(c)[:, None]
        sizes += np.bincount(keys.ravel(), minlength=c * k)
    return terms(family, n)[sizes].reshape(c, k).sum(axis=1)


def table_sums(
    candidates: np.ndarray,
    draws: Draws,
    family: str,
    memory_limit: float | None = None,
    passes: Passes | None = None,
) -> Sums:
    """The sums of (C, n) candidates, each numbered from 0, against every draw.

    B is remembered for as long as `draws` lives. With it, one cluster and all singletons need no
    counting.
    """
    f, known = terms(family, draws.n_items), _draw_sums.setdefault(draws, {})
    own = _own_sums(candidates, family)
    whole = own == f[-1]
    counted = np.flatnonzero(~whole & (own > 0))
    joint = np.zeros((len(candidates), draws.n_draws), np.int64)
    candidate = np.zeros_like(joint) if draws.has_missing else own[:, None]
    todo = candidates[counted]
    if new := family not in known:  # B needs dense tables, which one cluster always has
        widest = (draws.n_items + 1) // (int(draws.n_labels.max()) + 1)
        if not len(todo) or todo.max(axis=1).min() >= widest:
            todo = np.concatenate([todo, np.zeros_like(candidates[:1])])
    if len(todo):
        if passes := passes or passes_for(todo, draws, memory_limit, None):
            found = _by_passes(todo, passes, family)
        else:
            found = _by_loop(todo, draws, family, plan_threads(draws.n_items, memory_limit))
        joint[counted] = found.joint[: len(counted)]
        if draws.has_missing:
            candidate[counted] = found.candidate[: len(counted)]
        if new:
            known[family] = found.draw[todo.max(axis=1).argmin()].copy()
    joint[whole] = known[family]
    if draws.has_missing:
        candidate[whole] = f[draws.n_present]
    return Sums(joint, candidate, known[family])


def paired_sums(first: Draws, order: slice | np.ndarray, second: Draws, family: str) -> Sums:
    """The (M,) sums of each of `first`, with its items in `order`, against its like in `second`."""
    n = first.n_items

    def count(rows: slice) -> np.ndarray:
        a, b = first.block(rows, order), second.block(rows)
        own, whole = [(len(a), _pack(a, int(b.max()) + 1))], [(len(a), _pack(a * 0, 0))]
        cases = (own, b), (own, np.minimum(b, 0)), (whole, b)
        return np.stack(
            [_sum_block(packs, block, family, paired=True)[0] for packs, block in cases]
        )

    parts = thread_map(count, spans(first.n_draws, min(item_capacity(n) // n, TABLES)))
    return Sums(*np.concatenate(parts, axis=1))
