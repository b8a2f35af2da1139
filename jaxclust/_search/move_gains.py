"""The exact gain of moving single items, as a table for a user's own method."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._core.kernels.sums import sum_table
from jaxclust._core.kernels.terms import terms, unit
from jaxclust._losses import AnyLoss
from jaxclust._losses.evaluation import mean_loss
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import require

AT_ONCE = 2**20
"""The (draw, item, cluster) triples, or the labels of candidates, that one step holds."""

STEP = 8
"""Counts of clusters are rounded up to a multiple of this, so that few shapes are compiled."""


class _Counted(NamedTuple):
    """One clustering against the draws."""

    table: Any  # (rows, K), as from `Passes.count`
    sizes: Any  # (K, M) the items of each cluster that each draw holds
    sums: Any  # (3, M): J, A and B
    n_present: Any
    weights: Any
    f: Any  # `terms`,
    unit: Any  # and their `unit`


@partial(stored.jit, static_argnums=(0, 1))
def _block_gains(
    formula: Callable[..., Any],
    average: str,
    parameters: dict[str, float],
    counted: _Counted,
    labels: Array,
    rows: Array,
    is_present: Array,
) -> Array:
    """(B, K) gains of B items with these `labels`, which lie in the (B, M) `rows` of the table."""
    f, (joint, candidate, draw) = counted.f, counted.sums[:, None, None]
    stays = labels[:, None, None] == jnp.arange(len(counted.sizes))[None, :, None]

    def change(counts: Array) -> Array:
        """(B, K, M) of a sum of f over `counts`, as an item leaves its cluster and joins each."""
        left = jnp.where(stays, counts, 0).sum(axis=1, keepdims=True)
        changes = f[counts + 1] - f[counts] + f[left - 1] - f[left]
        return jnp.where(is_present[:, None] & ~stays, changes, 0)

    cells = counted.table[rows].transpose(0, 2, 1)
    three = joint + change(cells), candidate + change(counted.sizes[None]), draw
    sums = jnp.broadcast_arrays(*(counted.unit * s for s in three), counted.n_present)
    losses = mean_loss(partial(formula, **parameters), average, sums, counted.weights)
    return jnp.where(stays[:, :, 0], losses, 0).sum(axis=1, keepdims=True) - losses


def from_tables(
    labels: np.ndarray,
    items: np.ndarray,
    passes: Passes,
    loss: AnyLoss,
    memory_limit: float | None,
    pulse: Callable[[], None],
) -> np.ndarray:
    """(len(items), K + 1) gains, in O(M n) for the tables and O(M K) for each item."""
    rows, draws, first = passes.rows, passes.rows.draws, passes.rows.first[:-1]
    gains = np.empty((len(items), labels.max() + 2))
    k = -(-gains.shape[1] // STEP) * STEP
    what, fix = "The gains of moves", ("Use fewer clusters. Or raise ", Option("memory_limit"), ".")
    require(16 * len(rows) * k + gains.nbytes, memory_limit, what, *fix)
    table = passes.count(labels, k)
    sums = np.array(sum_table(table, rows, loss.family))
    sizes, n = np.add.reduceat(table, first).T, draws.n_present.astype(float)
    scale = terms(loss.family, draws.n_items), unit(loss.family, draws.n_items)
    with jax.enable_x64(True):
        counted = jax.device_put(_Counted(table, sizes, sums, n, draws.weights, *scale))
    size = min(max(1, AT_ONCE // (len(draws) * k)), 1 << (len(items) - 1).bit_length())
    kernel = partial(_block_gains, loss.formula, loss.average, dict(loss.parameters))
    for span in spans(len(items), size):
        pulse()
        block = np.resize(items[span], size)
        passes.gather(block, codes := np.empty((size, len(draws)), np.int32))
        with jax.enable_x64(True):
            found = kernel(counted, labels[block], first + codes, rows.label[first + codes] >= 0)
        gains[span] = np.asarray(found)[: span.stop - span.start, : gains.shape[1]]
    return gains


def by_scoring(
    labels: np.ndarray, items: np.ndarray, score: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The same for any loss, by scoring each move as a clustering of its own."""
    k = labels.max() + 2
    losses = np.empty((len(items), k))
    for span in spans(losses.size, AT_ONCE // len(labels)):
        rows, targets = np.divmod(np.arange(span.start, span.stop), k)
        moved = np.tile(labels, (len(rows), 1))
        moved[np.arange(len(rows)), items[rows]] = targets
        losses.flat[span] = score(moved)
    return np.take_along_axis(losses, labels[items, None], axis=1) - losses
