"""The criteria of soft memberships, for gradients.

Row i of the (n, K) `memberships` gives the chance of each cluster for item i. A soft table adds
those rows by a draw's labels. The pair sums J and A are then their expectations when the items pick
their clusters independently: an item is not paired with itself.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import (
    AxisName,
    as_count,
    as_labels,
    has_strays,
    in_range,
    index_of,
    margins,
    mean,
    over_shards,
    pair_shares,
    same_items,
)

_RUN = 2048
"""The items that are added one after another. Longer runs would lose digits in float32."""


@partial(jax.jit, static_argnums=2)
def _add_up(values: Array, draws: Array, width: int) -> Array:
    """(M, columns, L) totals of the rows of `values`, by each draw's labels."""
    n = len(values)
    runs = -(-n // max(_RUN, 8 * width))
    offsets = jnp.arange(n, dtype=jnp.int32) % runs * (width + 1)
    padding = (0, -n % runs), (0, 0)

    @jax.checkpoint  # a gradient finds the cells again, and does not store M n of them
    def by_scatter(draw: Array) -> Array:
        label, is_held = in_range(draw, width)
        cell = offsets + jnp.where(is_held, label, width)
        totals = jnp.zeros((runs * (width + 1), values.shape[1]), values.dtype)
        totals = totals.at[cell].add(values, mode="promise_in_bounds")
        return totals.reshape(runs, width + 1, -1).sum(axis=0)[:-1].T

    @jax.checkpoint
    def by_product(draw: Array) -> Array:
        """An accelerator adds up a scatter in no fixed order, so its rounding would vary."""
        label, is_held = in_range(draw, width)
        label = jnp.pad(jnp.where(is_held, label, -1), padding[0]).reshape(runs, -1)
        rows = jnp.pad(values, padding).reshape(runs, -1, values.shape[1])
        one_hot = jax.nn.one_hot(label, width, dtype=values.dtype)
        return jnp.einsum("ric,ril->rcl", rows, one_hot, precision="highest").sum(axis=0)

    return lax.platform_dependent(
        draws, cpu=partial(lax.map, by_scatter), default=partial(lax.map, by_product)
    )


def _soft_tables(
    memberships: Any, draws: Any, n_labels: int, axis_name: AxisName
) -> tuple[Array, Array]:
    """The (M, K, L) soft tables, and the (M,) `doubt` of `pair_shares`."""
    chances, draws = jnp.asarray(memberships), as_labels(draws, "draws", "M", "n")
    if chances.ndim != 2:
        raise ValueError(
            f"`memberships` must have shape (n, K), got {chances.shape}. For labels, pass "
            "jax.nn.one_hot(labels, K)."
        )
    same_items(len(chances), "memberships", draws, "draws")
    if chances.dtype not in (jnp.float32, jnp.float64):
        chances = chances.astype(jnp.float32)
    doubt = (chances * (1 - chances)).sum(axis=1, keepdims=True)
    width = as_count(n_labels, "n_labels")
    totals = over_shards(_add_up(jnp.hstack([chances, doubt]), draws, width), axis_name)
    totals *= jnp.where(has_strays(draws, width, axis_name), jnp.nan, 1)  # and so NaN gradients
    return totals[:, :-1], totals[:, -1].sum(axis=1)


def soft_pear(
    memberships: Any, draws: Any, *, n_labels: int, weights: Any = None, axis_name: AxisName = None
) -> Array:
    """PEAR for soft memberships, from the expected counts of pairs. More is better.

    On one-hot rows this is `pear`. Its gradient is finite there, and at empty clusters.

    Args:
        memberships: (n, K) rows that are not negative and sum to 1, such as a softmax. A row of
            zeros leaves its item out.
        draws: (M, n) labels. An item labelled -1 is left out of that draw.
        n_labels: L, static.
        weights: (M,), by default equal.
        axis_name: The axis of a `shard_map` that splits the items.

    Returns:
        A scalar, in float64 if `memberships` is, and otherwise in float32 and within 2e-5.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(soft_pear(jax.nn.one_hot([0, 0, 1, 1], 2), draws, n_labels=2)), 4)
    0.6667
    """
    tables, doubt = _soft_tables(memberships, draws, n_labels, axis_name)
    return mean(index_of(pair_shares(tables, tables.dtype, doubt)), weights, tables)


def soft_pear_psm(
    memberships: Any, draws: Any, *, n_labels: int, weights: Any = None, axis_name: AxisName = None
) -> Array:
    """`pear_psm` for soft memberships, from the expected counts of pairs. More is better.

    On one-hot rows this is `pear_psm`. Arguments and result are those of `soft_pear`.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(soft_pear_psm(jax.nn.one_hot([0, 0, 1, 1], 2), draws, n_labels=2)), 4)
    0.64
    """
    tables, doubt = _soft_tables(memberships, draws, n_labels, axis_name)
    return index_of(mean(pair_shares(tables, tables.dtype, doubt), weights, tables))


def soft_binder(
    memberships: Any,
    draws: Any,
    *,
    n_labels: int,
    weights: Any = None,
    split_cost: Any = 1.0,
    merge_cost: Any = 1.0,
    axis_name: AxisName = None,
) -> Array:
    """Binder's loss of soft memberships: 2 (split_cost (B - E J) + merge_cost (E A - E J)) / n^2.

    This is the exact expectation of the loss "binder" when each item picks a cluster from its row.
    Less is better. The other arguments and the result are those of `soft_pear`.

    >>> float(soft_binder([[0.5, 0.5], [1.0, 0.0]], [[0, 0]], n_labels=1))
    0.25
    """
    tables, doubt = _soft_tables(memberships, draws, n_labels, axis_name)
    _, merged, split, _ = pair_shares(tables, tables.dtype, doubt)
    return mean(split_cost * split + merge_cost * merged, weights, tables)


def soft_vi(
    memberships: Any,
    draws: Any,
    *,
    n_labels: int,
    weights: Any = None,
    split_cost: Any = 1.0,
    merge_cost: Any = 1.0,
    axis_name: AxisName = None,
) -> Array:
    """The variation of information of soft memberships, in bits. Less is better.

    This is (split_cost (B - J) + merge_cost (A - J)) / n, where the three sums are those of
    x log2 max(x, 1) over the soft tables. On whole counts that is x log2 x, so one-hot rows give
    the loss "vi"; but its slope at an empty cell is finite. The other arguments and the result are
    those of `soft_pear`.

    >>> round(float(soft_vi(jax.nn.one_hot([0, 0, 1, 1], 2), [[0, 1, 0, 1]], n_labels=2)), 4)
    2.0
    """
    tables, _ = _soft_tables(memberships, draws, n_labels, axis_name)
    rows, columns, n = (jnp.maximum(total, 1) for total in margins(tables))
    cells = jnp.maximum(tables, 1)
    bits = split_cost * jnp.log2(columns / cells) + merge_cost * jnp.log2(rows / cells)
    return mean((tables / n * bits).sum(axis=2).sum(axis=1), weights, tables)
