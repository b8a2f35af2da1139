"""The sequentially allocated split-merge move.

Its loops use no scatter, sort or library call, so that on a CPU each compiles to native code.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._core.kernels.native import get, put
from jaxclust.models._model import MixtureModel


class Scan(NamedTuple):
    """What stays fixed during one sweep."""

    model: MixtureModel
    items: Array
    """(n, F) statistics."""
    joinings: Array
    """(n + 1,) entry m is the change in log W from m to m + 1 items."""
    openings: Array
    """Entry K is the change in log V from K to K + 1 clusters."""

    def joining(self, stats: Array) -> Array:
        return get(self.joinings, stats[0].astype(jnp.int32))


def _below(u: Array, count: Any) -> Array:
    """A whole number below `count`, from a uniform."""
    return (u * count).astype(jnp.int32)


def shuffled(uniforms: Array) -> Array:
    """A random permutation, by Fisher and Yates's method."""

    def insert(i: Array, order: Array) -> Array:
        j = _below(get(uniforms, i), i + 1)
        return put(put(order, get(order, j), i), i, j)

    n = jnp.int32(len(uniforms))
    return lax.fori_loop(jnp.int32(0), n, insert, jnp.zeros(len(uniforms), jnp.int32))


def split_or_merge(
    scan: Scan, labels: Array, stats: Array, order: Array, uniforms: Array
) -> tuple[Array, Array, Array]:
    """One proposal, from n + 3 uniforms. Also returns (2,) whether it split, and merged.

    Two items are drawn. If they share a cluster, each seeds a half, and the other members join
    the halves in the given `order`, with probability q in all. Otherwise their clusters are to
    merge, and q is the chance of that procedure rebuilding them. A split is accepted with
    probability p(split) / (q p(merged)), and a merge with the inverse.
    """
    n, model, used = len(labels), scan.model, stats[:, 0] > 0
    i = _below(uniforms[n], n)
    j = (i + 1 + _below(uniforms[n + 1], n - 1)) % n
    a, b, log_u = get(labels, i), get(labels, j), jnp.log(uniforms[n + 2])
    splitting = a == b
    opening = get(scan.openings, used.sum(dtype=jnp.int32) - ~splitting)
    present = jnp.stack([get(stats, a), jnp.where(splitting, 0, get(stats, b))])

    def log_split_odds(halves: Array) -> Array:
        terms = jax.vmap(model.log_cluster)(jnp.vstack([halves, halves.sum(0)]))
        return opening + terms[0] + terms[1] - terms[2]

    # q only falls as members join, so most merges are refused after a few, or none.
    least_log_q = jnp.where(splitting, -jnp.inf, log_u + log_split_odds(present))

    def outside(at: Array) -> Array:
        k = get(order, at)
        label = get(labels, k)
        return (at < n) & (((label != a) & (label != b)) | (k == i) | (k == j))

    def next_member(at: Array) -> Array:
        return lax.while_loop(outside, lambda at: at + 1, at)

    def log_odds(half: Array, item: Array) -> Array:
        return scan.joining(half) + model.family.log_predictive(model.family.predictive(half), item)

    def allocate(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        at, halves, second, log_q = carry
        k = get(order, at)
        item = get(scan.items, k)
        odds = jax.vmap(log_odds, (0, None))(halves, item)
        lead = odds[1] - odds[0]
        side = jnp.where(splitting, get(uniforms, at) < jax.nn.sigmoid(lead), get(labels, k) == b)
        halves += jnp.where(jnp.arange(2)[:, None] == side, item, 0)
        log_q += jax.nn.log_sigmoid(jnp.where(side, lead, -lead))
        return next_member(at + 1), halves, put(second, side, k), log_q

    seeds = jnp.stack([get(scan.items, i), get(scan.items, j)])
    start = (next_member(jnp.int32(0)), seeds, jnp.arange(n) == j, jnp.zeros(()))
    _, halves, second, log_q = lax.while_loop(
        lambda carry: (carry[0] < n) & (carry[3] > least_log_q), allocate, start
    )
    split = splitting & (log_u < log_split_odds(halves) - log_q)
    merged = ~splitting & (log_q > least_log_q)

    slots = jnp.arange(len(stats), dtype=jnp.int32)
    b = jnp.where(splitting, jnp.where(used, len(stats) - 1, slots).min(), b)
    labels = jnp.where(split & second, b, jnp.where(merged & (labels == b), a, labels))
    halves = jnp.where(splitting, halves, jnp.stack([present.sum(0), jnp.zeros_like(present[0])]))
    changed = put(put(stats, halves[0], a), halves[1], b)
    return labels, jnp.where(split | merged, changed, stats), jnp.stack([split, merged])
