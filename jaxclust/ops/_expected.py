"""The expected loss of a clustering, and the gain of every move from it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._runtime import stored
from jaxclust.ops._common import AxisName, as_labels, has_strays, in_range, same_items
from jaxclust.ops._counting import in_blocks
from jaxclust.ops._landscape import Landscape, LossSums, as_landscape


def expected_loss(
    labels: Any,
    draws: Any,
    *,
    loss: Any = "pear",
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    axis_name: AxisName = None,
) -> Array:
    """The posterior expected loss of a clustering: sum_m w_m loss(labels, draw m).

    Args:
        labels: (n,) clusters below `n_clusters`. An item labelled -1 is left out.
        draws: (M, n) labels below `n_labels`, or -1 where a draw lacks the item.
        loss: "pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", or a `Loss`.
        n_clusters: K, static.
        n_labels: L, static.
        weights: (M,), by default equal.
        axis_name: The axis of a `shard_map` that splits the items.

    Returns:
        A float scalar, computed in float64 and then rounded. It is NaN if a label is out of range.

    >>> draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    >>> round(float(expected_loss([0, 0, 1, 1], draws, n_clusters=2, n_labels=2)), 4)
    0.3333
    """
    landscape = as_landscape(
        draws, loss, n_clusters=n_clusters, n_labels=n_labels, weights=weights, axis_name=axis_name
    )
    return _expected_loss(landscape, as_clustering(labels, "labels", landscape))


def move_gains(
    labels: Any,
    draws: Any,
    *,
    loss: Any = "pear",
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    axis_name: AxisName = None,
) -> Array:
    """(n, K) how far the expected loss falls if item i alone moves to cluster k.

    The gains are exact, not linearised, and 0 in an item's own cluster. A move to an empty cluster
    founds it, so make `n_clusters` one more than is in use to price that. An item labelled -1 has
    gains of 0. The arguments are those of `expected_loss`, and the time grows as M n K.

    >>> gains = move_gains([0, 0, 0, 1], [[0, 0, 1, 1]], loss="binder", n_clusters=2, n_labels=2)
    >>> gains.tolist()
    [[0.0, -0.125], [0.0, -0.125], [0.0, 0.375], [-0.125, 0.0]]
    """
    landscape = as_landscape(
        draws, loss, n_clusters=n_clusters, n_labels=n_labels, weights=weights, axis_name=axis_name
    )
    return _move_gains(landscape, as_clustering(labels, "labels", landscape))


def as_clustering(labels: Any, name: str, landscape: Landscape) -> Array:
    labels = as_labels(labels, name, "n")
    same_items(len(labels), name, landscape.draws, "draws")
    return labels


def is_void(landscape: Landscape, labels: Array) -> Array:
    """Whether a label is out of range or the weights are not valid, so that no result is right."""
    ours = has_strays(labels, landscape.n_clusters, landscape.axis_name)
    theirs = has_strays(landscape.draws, landscape.n_labels, landscape.axis_name)
    return ours | theirs | jnp.isnan(landscape.shares(jnp.ones_like(landscape.weights))).any()


@stored.jit
def _expected_loss(landscape: Landscape, labels: Array) -> Array:
    loss, _ = landscape.score(landscape.tables(labels))
    return jnp.where(is_void(landscape, labels), jnp.nan, loss.astype(float).sum())


@stored.jit
def _move_gains(landscape: Landscape, labels: Array) -> Array:
    gains = exact_gains(landscape, labels, landscape.tables(labels))
    return jnp.where(is_void(landscape, labels), jnp.nan, gains)


def exact_gains(landscape: Landscape, labels: Array, tables: Array) -> Array:
    """`move_gains`, from the `tables` of `labels`. The formula is applied M n K times."""
    sizes, k = tables.sum(axis=1, dtype=jnp.int32), landscape.n_clusters
    dtype, is_pooled = jnp.result_type(float), landscape.average == "sums"

    def step(counts: Array) -> Array:
        return landscape.term(counts + 1, jnp.float64) - landscape.term(counts, jnp.float64)

    def some_items(start: Array, n: int) -> Array:
        own, is_placed = in_range(lax.dynamic_slice_in_dim(labels, start, n), k)
        is_move = is_placed[:, None] & (own[:, None] != jnp.arange(k)[None])

        def add_draw(total: Array, m: Array) -> tuple[Array, None]:
            """Add a draw's share of the fall of the loss, or of the rise of J and A if pooled."""
            draw = lax.dynamic_slice(landscape.draws, (m, start), (1, n))[0]
            label, is_held = in_range(draw, landscape.n_labels)
            joint = step(tables[m])[label] - step(tables[m] - 1)[label, own][:, None]
            candidate = step(sizes[m])[None] - step(sizes[m] - 1)[own][:, None]
            part = jnp.stack([joint, candidate])
            if not is_pooled:
                part = _fall(landscape, LossSums(*(x[m] for x in sums)), part)[None]
            counts = is_move & is_held[:, None] & (shares[m] != 0)
            return total + jnp.where(counts[None], shares[m] * part, 0), None

        with jax.enable_x64(True):
            sums = landscape.sums(tables)
            shares = landscape.shares(sums.n)
            zeros = jnp.zeros_like(own, jnp.float64, (1 + is_pooled, n, k))
            total, _ = lax.scan(add_draw, zeros, jnp.arange(len(tables), dtype=jnp.int32))
            if is_pooled:
                total = _fall(landscape, LossSums(*((shares * x).sum() for x in sums)), total)[None]
            return jnp.where(is_move, total[0], 0).astype(dtype)

    return in_blocks(some_items, len(labels), k)


def _fall(landscape: Landscape, sums: LossSums, rise: Array) -> Array:
    """How far the formula falls from scalar `sums` when J and A grow by `rise`."""
    after = sums._replace(joint=sums.joint + rise[0], candidate=sums.candidate + rise[1])
    return landscape.apply(sums) - landscape.apply(after)
