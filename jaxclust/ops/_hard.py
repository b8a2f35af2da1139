"""Tables, indices and PSM blocks of integer labels."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import (
    AxisName,
    as_count,
    as_labels,
    as_weights,
    in_range,
    index_of,
    mean,
    over_shards,
    pair_shares,
    same_items,
)

_GROUP = 16
"""The draws that one step of `psm_block` compares."""


def _float() -> Any:
    return jnp.result_type(float)


@partial(jax.jit, static_argnums=(2, 3))
def _count(labels: Array, draws: Array, k: int, width: int) -> Array:
    own, is_placed = in_range(labels, k)

    def one_table(draw: Array) -> Array:
        other, is_held = in_range(draw, width)
        cell = jnp.where(is_placed & is_held, own * width + other, k * width)
        counts = jnp.zeros(k * width + 1, jnp.int32).at[cell].add(1, mode="promise_in_bounds")
        return counts[:-1].reshape(k, width)

    return lax.platform_dependent(
        draws, cpu=partial(lax.map, one_table), default=partial(lax.map, one_table, batch_size=16)
    )


def tables(
    labels: Any, draws: Any, *, n_clusters: int, n_labels: int, axis_name: AxisName = None
) -> Array:
    """The (M, K, L) int32 contingency tables of (n,) `labels` against (M, n) `draws`.

    Entry m, k, l counts the items with the label k that draw m labels l. It is exact. An item out
    of range on either side is in no cell.

    >>> tables([0, 0, 1, 1], [[0, 1, 1, -1]], n_clusters=2, n_labels=2).tolist()
    [[[1, 1], [0, 1]]]
    """
    labels, draws = as_labels(labels, "labels", "n"), as_labels(draws, "draws", "M", "n")
    same_items(len(labels), "labels", draws, "draws")
    k, width = as_count(n_clusters, "n_clusters"), as_count(n_labels, "n_labels")
    if k * width >= 2**31 - 1:
        raise ValueError(
            f"A table of {k:,} x {width:,} clusters has too many cells. For so many clusters use "
            "jaxclust.adjusted_rand or jaxclust.expected_loss, which keep no table."
        )
    return over_shards(_count(labels, draws, k, width), axis_name)


def adjusted_rand(
    a: Any, b: Any, *, n_clusters: int, n_labels: int, axis_name: AxisName = None
) -> Array:
    """The adjusted Rand index (J - A B / N) / ((A + B) / 2 - A B / N) of two (n,) clusterings.

    `a` has labels below `n_clusters` and `b` below `n_labels`; items out of range on either side
    are left out. The result is a float scalar, within 2e-6 in float32, and 1 where it is 0/0.

    >>> float(adjusted_rand([0, 0, 1, 1], [0, 1, 0, 1], n_clusters=2, n_labels=2))
    -0.5
    """
    a, b = as_labels(a, "a", "n"), as_labels(b, "b", "n")
    same_items(len(a), "a", b, "b")
    return pear(a, b[None], n_clusters=n_clusters, n_labels=n_labels, axis_name=axis_name)


def pear(
    labels: Any,
    draws: Any,
    *,
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    axis_name: AxisName = None,
) -> Array:
    """Criterion 12: sum_m w_m ARI(labels, draw m), for (n,) `labels` and (M, n) `draws`.

    Each draw is compared on the items that are in range on both sides. The result is a float
    scalar, within 2e-6 in float32. More is better.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(pear([0, 0, 1, 1], draws, n_clusters=2, n_labels=2)), 4)
    0.6667
    """
    counts = tables(labels, draws, n_clusters=n_clusters, n_labels=n_labels, axis_name=axis_name)
    return mean(index_of(pair_shares(counts, _float())), weights)


def pear_psm(
    labels: Any,
    draws: Any,
    *,
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    axis_name: AxisName = None,
) -> Array:
    """Criterion 13: the index of `labels` against the PSM, that is, with J and B averaged first.

    Shapes, dtype and error are those of `pear`. Where a draw has items out of range, its shares of
    the pairs that remain are averaged, which is near the index against the PSM but not equal to it.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(pear_psm([0, 0, 1, 1], draws, n_clusters=2, n_labels=2)), 4)
    0.64
    """
    counts = tables(labels, draws, n_clusters=n_clusters, n_labels=n_labels, axis_name=axis_name)
    return index_of(mean(pair_shares(counts, _float()), weights))


@jax.jit
def _compare(rows: Array, cols: Array, weights: Array) -> Array:
    def grouped(array: Array) -> Array:  # the padding has weight 0
        padding = [(0, -len(array) % _GROUP)] + [(0, 0)] * (array.ndim - 1)
        return jnp.pad(array, padding).reshape(-1, _GROUP, *array.shape[1:])

    def weigh(rows: Array, cols: Array) -> Array:
        def group(left: Array, right: Array, weights: Array) -> Array:
            pairs = zip(left, right, weights, strict=True)
            shares = (
                jnp.where((a[:, None] == b[None]) & (b >= 0)[None], w, 0) for a, b, w in pairs
            )
            return sum(shares, jnp.zeros((), weights.dtype))

        groups = grouped(rows), grouped(cols), grouped(weights)
        first, rest = [g[0] for g in groups], [g[1:] for g in groups]
        return lax.scan(lambda total, g: (total + group(*g), None), group(*first), rest)[0]

    same, held = weigh(rows, cols), weigh(jnp.minimum(rows, 0), jnp.minimum(cols, 0))
    return same / jnp.where(held > 0, held, 1)


def psm_block(rows: Any, cols: Any, *, weights: Any = None) -> Array:
    """The (R, C) block of the PSM between two sets of items, given as columns of the draws.

    `rows` is (M, R) and `cols` is (M, C). Entry i, j is the weight of the draws that give the two
    one label, over that of the draws that hold both, and 0 if none does. A negative label is an
    absent item, and there is no upper limit. It takes O(R C) memory. In float32 it is within 2e-7
    without weights, and (M + 256) / 16 times that with them.

    >>> draws = jnp.array([[0, 0, 1], [0, 1, 1]])
    >>> psm_block(draws[:, :2], draws).tolist()
    [[1.0, 0.5, 0.0], [0.5, 1.0, 0.5]]
    """
    rows, cols = as_labels(rows, "rows", "M", "R"), as_labels(cols, "cols", "M", "C")
    if len(rows) != len(cols):
        raise ValueError(
            f"`rows` has {len(rows)} draws but `cols` has {len(cols)}. Pass columns of the draws, "
            "as in psm_block(draws[:, :100], draws)."
        )
    return _compare(rows, cols, as_weights(weights, len(rows), _float()))
