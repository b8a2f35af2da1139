"""Tables, indices and PSM blocks of integer labels."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.ops._common import (
    AxisName,
    as_bounds,
    as_labels,
    as_weights,
    has_strays,
    index_of,
    mean,
    over_shards,
    pair_shares,
    same_items,
)
from jaxclust.ops._counting import count

_GROUP = 16
"""The draws that one step of `psm_block` compares."""


def _float() -> Any:
    return jnp.result_type(float)


def tables(
    labels: Any, draws: Any, *, n_clusters: int, n_labels: int, axis_name: AxisName = None
) -> Array:
    """The (M, K, L) int32 contingency tables of (n,) `labels` against (M, n) `draws`.

    Entry m, k, l counts the items with the label k that draw m labels l. It is exact. An item that
    is -1 on either side is in no cell. Any other label out of range makes every entry -1.

    >>> tables([0, 0, 1, 1], [[0, 1, 1, -1]], n_clusters=2, n_labels=2).tolist()
    [[[1, 1], [0, 1]]]
    """
    labels, draws = as_labels(labels, "labels", "n"), as_labels(draws, "draws", "M", "n")
    same_items(len(labels), "labels", draws, "draws")
    k, width = as_bounds(n_clusters, n_labels, len(draws))
    counts = over_shards(count(labels, draws, k, width), axis_name).swapaxes(1, 2)
    is_void = has_strays(labels, k, axis_name) | has_strays(draws, width, axis_name)
    return jnp.where(is_void, -1, counts)


def _shares(counts: Array) -> Array:
    return jnp.where(counts[0, 0, 0] < 0, jnp.nan, pair_shares(counts, _float()))


def adjusted_rand(
    a: Any, b: Any, *, n_clusters: int, n_labels: int, axis_name: AxisName = None
) -> Array:
    """The adjusted Rand index (J - A B / N) / ((A + B) / 2 - A B / N) of two (n,) clusterings.

    `a` has labels below `n_clusters` and `b` below `n_labels`; items that are -1 on either side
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
    """PEAR: the mean adjusted Rand index of (n,) `labels` with (M, n) `draws`.

    Each draw is compared on the items that neither side marks -1. The result is a float
    scalar, within 2e-6 in float32. More is better.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(pear([0, 0, 1, 1], draws, n_clusters=2, n_labels=2)), 4)
    0.6667
    """
    counts = tables(labels, draws, n_clusters=n_clusters, n_labels=n_labels, axis_name=axis_name)
    return mean(index_of(_shares(counts)), weights, counts)


def pear_psm(
    labels: Any,
    draws: Any,
    *,
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    axis_name: AxisName = None,
) -> Array:
    """The adjusted Rand index of `labels` against the PSM.

    It is PEAR with the counts of pairs averaged over the draws first.

    Shapes, dtype and error are those of `pear`. Where a draw has absent items, its shares of
    the pairs that remain are averaged, which is near the index against the PSM but not equal to it.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(pear_psm([0, 0, 1, 1], draws, n_clusters=2, n_labels=2)), 4)
    0.64
    """
    counts = tables(labels, draws, n_clusters=n_clusters, n_labels=n_labels, axis_name=axis_name)
    return index_of(mean(_shares(counts), weights, counts))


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
    is_void = has_strays(rows, 2**32, None) | has_strays(cols, 2**32, None)
    return jnp.where(is_void, jnp.nan, same / jnp.where(held > 0, held, 1))


def psm_block(rows: Any, cols: Any, *, weights: Any = None) -> Array:
    """The (R, C) block of the PSM between two sets of items, given as columns of the draws.

    `rows` is (M, R) and `cols` is (M, C). Entry i, j is the weight of the draws that give the two
    one label, over that of the draws that hold both, and 0 if none does. The label -1 is an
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
