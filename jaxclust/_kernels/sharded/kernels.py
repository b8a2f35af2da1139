"""The compiled steps. The items' columns are sharded; the tables and all results are replicated.

A pass works on each device's own items. A job, which is a few items' moves, runs on the first
device alone and is then broadcast, so that rounding can never make two processes disagree.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import PartitionSpec

from jaxclust._kernels.gains import MOVE_GAIN
from jaxclust._kernels.sharded import tables as local
from jaxclust._kernels.sharded.tables import Choice, Problem, Sums

ITEMS = "items"
"""The one axis of the mesh."""


class Layout(NamedTuple):
    """What a kernel is compiled for, besides its arguments' shapes."""

    mesh: Any
    shape: tuple[int, int, int]  # of the tables
    chunk: int  # items that a pass takes at a time
    window: int  # items that a job tries to move at a time


class Job(NamedTuple):
    """The first `length` of `items`, which are in the clusters `labels`. The rest is padding."""

    items: Any
    labels: Any
    length: Any


def _kernel(n_sharded: int) -> Callable[[Callable[..., Any]], Any]:
    """Compile `function(layout, *arrays)`, where the first `n_sharded` arrays go by item."""

    def decorate(function: Callable[..., Any]) -> Any:
        @wraps(function)
        def mapped(layout: Layout, *arrays: Any) -> Any:
            specs = tuple(PartitionSpec(*[ITEMS] * (i < n_sharded)) for i in range(len(arrays)))
            options = {"mesh": layout.mesh, "in_specs": specs, "out_specs": PartitionSpec()}
            return jax.shard_map(partial(function, layout), check_vma=False, **options)(*arrays)

        return jax.jit(mapped, static_argnums=0)

    return decorate


def _in_chunks(size: int, arrays: tuple[Array, ...], step: Callable[..., Any], state: Any) -> Any:
    """Fold `step(state, start, is_new, *chunks)`. The last chunk overlaps the one before it."""
    length = len(arrays[0])
    size = min(size, length)

    def one(i: Array, state: Any) -> Any:
        start = jnp.minimum(i * size, length - size)
        chunks = (lax.dynamic_slice_in_dim(array, start, size) for array in arrays)
        return step(state, start, start + jnp.arange(size) >= i * size, *chunks)

    return lax.fori_loop(0, -(-length // size), one, state)


def _written(arrays: Any, parts: Any, start: Array) -> Any:
    return jax.tree.map(lambda a, p: lax.dynamic_update_slice_in_dim(a, p, start, 0), arrays, parts)


def _blank(length: int) -> Choice:
    return Choice(*(jnp.zeros(length, kind) for kind in (jnp.float32, jnp.float32, jnp.int32)))


def _fetch(columns: Array, items: Array) -> Array:
    """The columns of `items`, each from the device that has it."""
    places = items - lax.axis_index(ITEMS) * len(columns)
    found = columns.at[places].get(mode="fill", fill_value=0, wrap_negative_indices=False)
    return lax.psum(found, ITEMS)


def _on_first(values: Any) -> Any:
    """`values` on the first device, and zeros on the others."""
    return jax.tree.map(lambda value: jnp.where(lax.axis_index(ITEMS) == 0, value, 0), values)


def _broadcast(values: Any) -> Any:
    return lax.psum(_on_first(values), ITEMS)


@partial(jax.jit, static_argnums=0, donate_argnums=1)
def store(mesh: Any, columns: Array, slab: Array, start: Array) -> Array:
    """Write each device's part of `slab` into its own columns, in place."""
    by_item = PartitionSpec(ITEMS)
    specs = by_item, by_item, PartitionSpec()
    return jax.shard_map(_written, mesh=mesh, in_specs=specs, out_specs=by_item)(
        columns, slab, start
    )


@_kernel(1)
def one_draw(layout: Layout, columns: Array, draw: Array) -> Array:
    return lax.all_gather(columns[:, draw], ITEMS, tiled=True)


@_kernel(2)
def count(layout: Layout, columns: Array, labels: Array, terms: Array | None) -> tuple[Array, Sums]:
    """The tables of `labels`, and their sums."""

    def step(tables: Array, _: Array, is_new: Array, columns: Array, labels: Array) -> Array:
        return local.add(tables, columns, labels, is_new)

    empty = jnp.zeros(layout.shape, jnp.int32)
    tables = lax.psum(_in_chunks(layout.chunk, (columns, labels), step, empty), ITEMS)
    return tables, local.sums_of(terms, tables)


def _price_all(layout: Layout, pricer: Callable[..., Choice], *arrays: Array) -> Choice:
    def step(found: Choice, start: Array, _: Array, *chunks: Array) -> Choice:
        return _written(found, pricer(*chunks), start)

    return _in_chunks(layout.chunk, arrays, step, _blank(len(arrays[0])))


@_kernel(2)
def price(layout: Layout, columns: Array, labels: Array, problem: Problem, tables: Array) -> Choice:
    """Every item's prices under the linearised loss."""
    found = _price_all(layout, local.linear_pricer(problem, tables), columns, labels)
    return lax.all_gather(found, ITEMS, tiled=True)


@_kernel(2)
def check(layout: Layout, columns: Array, labels: Array, problem: Problem, tables: Array) -> Array:
    """Whether each item has a move that gains, exactly."""
    found = _price_all(layout, local.exact_pricer(problem, tables), columns, labels)
    return lax.all_gather(found.margin < -2 * MOVE_GAIN, ITEMS, tiled=True)


@_kernel(1)
def shift(
    layout: Layout, columns: Array, problem: Problem, tables: Array, job: Job, targets: Array
) -> tuple[Array, Array]:
    """The tables, and the loss, after the job's items have gone to `targets`."""
    arrays = _fetch(columns, job.items), job.labels, targets

    def step(i: Array, tables: Array) -> Array:
        parts = (lax.dynamic_slice_in_dim(a, i * layout.window, layout.window) for a in arrays)
        return local.move(tables, *parts)

    tables = lax.fori_loop(0, _on_first(-(-job.length // layout.window)), step, tables)
    return _broadcast((tables, local.loss_of(problem, tables)))


class Swept(NamedTuple):
    tables: Array
    loss: Array
    labels: Array
    prices: Choice  # as each item saw them before it moved


@_kernel(1)
def sweep(
    layout: Layout, columns: Array, problem: Problem, tables: Array, loss: Array, job: Job
) -> Swept:
    """Offer each of the job's items its best move, once. The job has a window of padding.

    A window's items are priced at once, and all that gain are moved at once. If together they do
    not lower the exact loss, fewer are tried, down to a single one.
    """
    fetched, places = _fetch(columns, job.items), jnp.arange(layout.window, dtype=jnp.int32)
    length = _on_first(job.length)

    def step(carry: tuple[Array, Array, Swept]) -> tuple[Array, Array, Swept]:
        start, most, now = carry
        columns, old = (
            lax.dynamic_slice_in_dim(a, start, len(places)) for a in (fetched, now.labels)
        )
        seen = local.exact_pricer(problem, now.tables)(columns, old)
        gaining = (seen.margin < -MOVE_GAIN) & (start + places < length)
        founding = gaining & (seen.runner_up == local.first_empty(now.tables))
        taken = (gaining.cumsum() <= most) & (founding.cumsum() <= 1)  # a prefix of the window
        new = jnp.where(gaining & taken, seen.runner_up, old)
        moves = (new != old).sum(dtype=jnp.int32)

        def attempt() -> tuple[Array, Array]:
            tables = local.move(now.tables, columns, old, new)
            return tables, local.loss_of(problem, tables)

        tables, loss = lax.cond(moves > 0, attempt, lambda: (now.tables, now.loss))
        gained = loss < now.loss - MOVE_GAIN
        after = tables, loss, _written(now.labels, new, start)
        tables, loss, labels = jax.tree.map(partial(jnp.where, gained), after, now[:3])
        again = ~gained & (moves > 1)
        return (
            jnp.where(again, start, start + taken.sum(dtype=jnp.int32)),
            jnp.where(again, moves // 2, len(places)),
            Swept(tables, loss, labels, _written(now.prices, seen, start)),
        )

    before = Swept(tables, loss, job.labels, _blank(len(job.labels)))
    first = jnp.int32(0), jnp.int32(len(places)), before
    return _broadcast(lax.while_loop(lambda carry: carry[0] < length, step, first)[2])


@_kernel(0)
def merges(layout: Layout, problem: Problem, tables: Array, clusters: Array, used: Array) -> Array:
    """The gains of merging each two of the first `used` of `clusters`, as a square matrix."""
    gains, size = local.merger(problem, tables), len(clusters)

    def step(i: Array, found: Array) -> Array:
        return found.at[i].set(gains(clusters[i])[clusters])

    return _broadcast(lax.fori_loop(0, _on_first(used), step, jnp.zeros((size, size), jnp.float32)))
