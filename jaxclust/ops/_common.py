"""The checks and formulas that the hard and the soft criteria share."""

from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._runtime.checks import whole_number

AxisName = Hashable | None


def as_labels(labels: Any, name: str, *axes: str) -> Array:
    """`labels` as a JAX array of integers with one dimension for each of `axes`."""
    if isinstance(labels, np.ndarray) and labels.dtype.kind in "iu" and labels.itemsize == 8:
        if (labels.astype(np.int32) != labels).any():  # JAX would drop the high bits in silence
            raise ValueError(f"`{name}` has labels beyond 32 bits. Renumber: Draws(...).labels.")
        labels = labels.astype(np.int32)
    if hasattr(labels, "n_labels"):
        raise TypeError(f"`{name}` must be an array, got a Draws. Pass its `.labels`.")
    array = jnp.asarray(labels)
    if not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(
            f"`{name}` must hold integers, got {array.dtype}. Renumber: Draws(...).labels."
        )
    if array.ndim != len(axes) or not array.size:
        raise ValueError(
            f"`{name}` must have shape ({', '.join(axes)}) and not be empty, got {array.shape}. "
            "Use jax.vmap for more."
        )
    return array


def as_count(count: Any, name: str) -> int:
    """A count of clusters, which fixes a shape."""
    if isinstance(count, jax.core.Tracer):
        raise TypeError(f"`{name}` must be static: close over it, or list it in `static_argnames`.")
    return whole_number(count.item() if isinstance(count, Array) else count, name, 1)


def as_limit(limit: Any, name: str, least: int) -> Any:
    """A whole number that fixes no shape, and so may be traced."""
    if isinstance(limit, Array) and not limit.ndim and jnp.issubdtype(limit.dtype, jnp.integer):
        return limit.astype(jnp.int32)
    return np.int32(min(whole_number(limit, name, least), 2**31 - 1))


def as_bounds(n_clusters: Any, n_labels: Any, m: int) -> tuple[int, int]:
    """K and L, if int32 can number the cells of `m` tables of that shape."""
    k, width = as_count(n_clusters, "n_clusters"), as_count(n_labels, "n_labels")
    if (m * width + 1) * k >= 2**31:
        raise ValueError(
            f"{m:,} tables of {k:,} x {width:,} clusters have too many cells. For so many clusters "
            "use jaxclust.estimate, adjusted_rand or expected_loss, which keep no dense table."
        )
    return k, width


def same_items(n: int, name: str, other: Array, other_name: str) -> None:
    if n != other.shape[-1]:
        raise ValueError(f"`{name}` has {n} items but `{other_name}` has {other.shape[-1]}.")


def in_range(labels: Array, count: int) -> tuple[Array, Array]:
    """The labels as int32, and whether each is in 0..count-1."""
    top = np.array(min(count - 1, jnp.iinfo(labels.dtype).max), labels.dtype)
    return labels.astype(jnp.int32), (labels >= 0) & (labels <= top)


def over_shards(part: Array, axis_name: AxisName) -> Array:
    return part if axis_name is None else lax.psum(part, axis_name)


def most_over_shards(part: Array, axis_name: AxisName) -> Array:
    return part if axis_name is None else lax.pmax(part, axis_name)


def has_strays(labels: Array, count: int, axis_name: AxisName) -> Array:
    """Whether any label is neither in 0..count-1 nor -1, the mark of an absent item."""
    ends = jnp.stack([labels.min(), labels.max()])
    is_absent = (ends < 0) & (ends.astype(jnp.int32) == -1)
    return most_over_shards(~(in_range(ends, count)[1] | is_absent).all(), axis_name)


def as_weights(weights: Any, m: int, dtype: Any) -> Array:
    array = jnp.ones(m, dtype) if weights is None else jnp.asarray(weights, dtype)
    if array.shape != (m,):
        raise ValueError(f"`weights` must have shape ({m},), one a draw, got {array.shape}.")
    return array


def shares_of_draws(weights: Array, n: Array) -> Array:
    """(M,) `weights` that sum to 1, for draws of `n` items. NaN if they are no valid weights.

    As in `Draws`, a draw of fewer than two items has no say, unless the problem has only one item.
    """
    has_say = n > jnp.clip(n.max(), 1, 2) - 0.5  # soft tables do not add up exactly
    weights = jnp.where(weights < 0, jnp.nan, jnp.where(has_say, weights, 0))
    return weights / weights.sum()


def mean(values: Array, weights: Any, tables: Array) -> Array:
    """The weighted mean along the last axis, which has a value for each of the `tables`."""
    weights = as_weights(weights, len(tables), values.dtype)
    shares = shares_of_draws(weights, tables.sum(axis=(1, 2)))
    return (values * jnp.broadcast_to(shares, values.shape)).sum(axis=-1)


def margins(tables: Array) -> tuple[Array, Array, Array]:
    """The row, column and grand totals of (M, K, L) tables, which broadcast against them."""
    rows = tables.sum(axis=2, keepdims=True, dtype=tables.dtype)
    columns = tables.sum(axis=1, keepdims=True, dtype=tables.dtype)
    return rows, columns, rows.sum(axis=1, keepdims=True, dtype=tables.dtype)


def pair_shares(tables: Array, dtype: Any, doubt: Any = 0) -> Array:
    """(4, M) the ordered pairs, over n^2, together in both, the clustering, the draw and neither.

    Each is a sum of products of exact counts, none negative, so that float32 loses little. `doubt`
    is, for soft tables, the sum over the items of the chance that two picks of one differ.
    """
    rows, columns, n = margins(tables)
    scale = jnp.maximum(n, 1).astype(dtype)
    partners = tables - 1, rows - tables, columns - tables, (n - rows) - (columns - tables)
    share, extra = tables.astype(dtype) / scale, doubt / scale[:, 0, 0] ** 2
    both, ours, theirs, neither = (
        (share * (p.astype(dtype) / scale)).sum(axis=2).sum(axis=1) for p in partners
    )
    return jnp.stack([both + extra, ours, theirs - extra, neither + extra])


def index_of(shares: Array) -> Array:
    """The adjusted Rand index of `pair_shares`. It is 1 at 0/0, where the partitions are equal."""
    both, ours, theirs, neither = shares
    chance = (both + ours) * (ours + neither) + (both + theirs) * (theirs + neither)
    is_trivial = chance <= 0
    index = 2 * (both * neither - ours * theirs) / jnp.where(is_trivial, 1, chance)
    return jnp.where(is_trivial, 1, index)
