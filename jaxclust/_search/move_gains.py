"""The exact gain of moving single items, as a table for a user's own method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust import ops
from jaxclust._blocks import spans
from jaxclust._draws import Draws
from jaxclust._kernels.terms import terms, unit
from jaxclust._losses import Loss
from jaxclust._memory import require

AT_ONCE = 2**20
"""The (draw, item, cluster) triples, or the labels of candidates, that one step holds."""

STEP = 8
"""Counts of clusters are rounded up to a multiple of this, so that few shapes are compiled."""


@partial(jax.jit, static_argnums=(0, 1))
def _block_gains(
    formula: Callable[..., Any],
    average: str,
    parameters: dict[str, float],
    f: Array,
    f_unit: float,
    weights: Array,
    tables: Array,
    own: Array,
    theirs: Array,
) -> Array:
    """(B, K) gains of B items with the labels `own`, which the draws label `theirs` (M, B)."""
    sizes = tables.sum(axis=2)
    cells = jnp.take_along_axis(tables.transpose(0, 2, 1), theirs.clip(0)[:, :, None], axis=1)
    stays = own[:, None] == jnp.arange(sizes.shape[1])
    changes = (theirs >= 0)[:, :, None] & ~stays

    def change(counts: Array) -> Array:
        """Of a sum of f over `counts`, as an item leaves its own cluster and joins each other."""
        left = jnp.where(stays, counts, 0).sum(axis=2, keepdims=True)
        return jnp.where(changes, f[counts + 1] - f[counts] + f[left - 1] - f[left], 0)

    def each_draw(values: Array) -> Array:
        return values.reshape(len(values), -1).sum(axis=1)[:, None, None]

    def mean(values: Array) -> Array:
        return (weights[:, None, None] * values).sum(axis=0)

    joint = each_draw(f[tables]) + change(cells)
    candidate = each_draw(f[sizes]) + change(sizes[:, None, :])
    sums = [s * f_unit for s in (joint, candidate, each_draw(f[tables.sum(axis=1)]))]
    sums = jnp.broadcast_arrays(*sums, each_draw(sizes).astype(float))
    if average == "sums":  # about the first draw's, so that sums that are equal stay exact
        losses = formula(*(s[0] + mean(s - s[0]) for s in sums), **parameters)
    else:
        losses = mean(formula(*sums, **parameters))
    return jnp.where(stays, losses, 0).sum(axis=1, keepdims=True) - losses


def from_tables(
    labels: np.ndarray,
    items: np.ndarray,
    draws: Draws,
    loss: Loss,
    memory_limit: float | None,
    pulse: Callable[[], None],
) -> np.ndarray:
    """(len(items), K + 1) gains, in O(M n) for the tables and O(M K) for each item."""
    gains = np.empty((len(items), labels.max() + 2))
    k, width = (-(-int(count) // STEP) * STEP for count in (gains.shape[1], draws.n_labels.max()))
    what, fix = "The gains of moves", "Use fewer clusters, or raise `memory_limit`."
    require(len(draws) * (16 * k * width + draws.n_items) + gains.nbytes, memory_limit, what, fix)
    tables = ops.tables(labels, draws.labels, n_clusters=k, n_labels=width)
    size = min(max(1, AT_ONCE // (len(draws) * k)), 1 << (len(items) - 1).bit_length())
    with jax.enable_x64(True):
        f = jnp.asarray(terms(loss.family, draws.n_items))
        fixed = dict(loss.parameters), f, unit(loss.family, draws.n_items), draws.weights, tables
        for span in spans(len(items), size):
            pulse()
            block = np.resize(items[span], size)
            own, theirs = labels[block], draws.labels[:, block]
            found = np.asarray(_block_gains(loss.formula, loss.average, *fixed, own, theirs))
            gains[span] = found[: span.stop - span.start, : gains.shape[1]]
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
