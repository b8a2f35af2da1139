"""The whole search as one pure function."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxclust._runtime import stored
from jaxclust.ops._common import AxisName, as_limit, most_over_shards, over_shards
from jaxclust.ops._expected import as_clustering, is_void
from jaxclust.ops._landscape import Landscape, as_landscape
from jaxclust.ops._trials import Budget, run_trials


class GreedyResult(NamedTuple):
    """What `greedy` found.

    Attributes:
        labels: (n,) int32 clusters; 0 is the largest, ties by first appearance. An item that no
            draw holds is -1.
        expected_loss: That of `labels`, a float scalar.
        n_rounds: The rounds of all descents together. Each is about one pass over the draws.
        converged: Whether the search ended by itself, at a local optimum, and not at `max_rounds`.
    """

    labels: Array
    expected_loss: Array
    n_rounds: Array
    converged: Array


def greedy(
    draws: Any,
    *,
    loss: Any = "pear",
    n_clusters: int,
    n_labels: int,
    weights: Any = None,
    start: Any = None,
    key: Array | None = None,
    n_starts: Any = 3,
    patience: Any = 60,
    max_rounds: Any = 10_000,
    max_clusters: Any = None,
    axis_name: AxisName = None,
) -> GreedyResult:
    """Search for the clustering with the least expected loss, inside `jit`, `vmap` or `scan`.

    It descends from some draws, by moving items and by merging and splitting clusters. It then
    kicks the best clustering, descends again, and keeps whatever parts are better. A round takes
    O(M n K) time. Beyond the draws, the search holds O(M K L + n) numbers.

    Args:
        draws: (M, n) labels below `n_labels`, or -1 where a draw lacks the item.
        loss: "pear", "pear_psm", "binder", "vi", "nvi", "id", "nid", or a `Loss`.
        n_clusters: The most clusters in the answer, static.
        n_labels: A bound on the labels of the draws, static.
        weights: (M,), by default equal.
        start: (n,) labels to descend from first. The answer is never worse. Items labelled -1 are
            placed by the others.
        key: A JAX random key; by default `jax.random.key(0)`.
        n_starts: The descents from random draws.
        patience: Stop after so many kicks in a row have gained nothing. If the starts all agree,
            it stops sooner. With `n_starts=0` and `patience=0` it only descends from `start`.
        max_rounds: The most rounds, in all descents together.
        max_clusters: A lower limit than `n_clusters`, which may be traced.
        axis_name: The axis of a `shard_map` that splits the items.

    Returns:
        `labels`, `expected_loss`, `n_rounds` and `converged`. If a label is out of range, the loss
        is NaN and all `labels` are -1.

    >>> draws = [[0, 0, 1, 1, 1], [1, 1, 0, 0, 0], [0, 0, 0, 1, 1]]
    >>> found = greedy(draws, n_clusters=2, n_labels=2)
    >>> found.labels.tolist(), round(float(found.expected_loss), 4), bool(found.converged)
    ([1, 1, 0, 0, 0], 0.2778, True)
    """
    landscape = as_landscape(
        draws,
        loss,
        n_clusters=n_clusters,
        n_labels=n_labels,
        weights=weights,
        max_clusters=max_clusters,
        axis_name=axis_name,
    )
    limits = {"n_starts": n_starts, "patience": patience, "max_rounds": max_rounds}
    budget = Budget(**{name: as_limit(limit, name, 0) for name, limit in limits.items()})
    start = None if start is None else as_clustering(start, "start", landscape)
    return _search(landscape, budget, jax.random.key(0) if key is None else key, start)


@stored.jit
def _search(landscape: Landscape, budget: Budget, key: Array, start: Array | None) -> GreedyResult:
    """`greedy`, for arguments that have been checked.

    Under `vmap` an accelerator solves all problems side by side. A CPU is faster when it takes them
    one by one: each then stays in its cache, and none waits for the rounds of the slowest.
    """
    return lax.platform_dependent(
        landscape, budget, key, start, cpu=sequential_vmap(_search_one), default=_search_one
    )


@jax.jit
def _search_one(
    landscape: Landscape, budget: Budget, key: Array, start: Array | None
) -> GreedyResult:
    is_held = landscape.draws.max(axis=0) >= 0
    end = run_trials(landscape, budget, key, start, is_held)
    loss = end.best.loss.astype(float).sum()
    is_sound = ~is_void(landscape, end.best.labels if start is None else start) & ~jnp.isnan(loss)
    return GreedyResult(
        labels=_by_size(landscape, jnp.where(is_held & is_sound, end.best.labels, -1)),
        expected_loss=jnp.where(is_sound, loss, jnp.nan),
        n_rounds=end.n_rounds,
        converged=is_sound & end.is_finished(budget),
    )


def _by_size(landscape: Landscape, labels: Array) -> Array:
    """`labels` renumbered from the largest cluster, with ties by first appearance. -1 stays."""
    k, axis_name = landscape.n_clusters, landscape.axis_name
    sizes = jnp.zeros(k + 1, jnp.int32).at[labels].add(1)[:k]
    earliness = jnp.full(k + 1, -(2**31) + 1, jnp.int32).at[labels].max(-landscape.items())[:k]
    order = jnp.lexsort((-most_over_shards(earliness, axis_name), -over_shards(sizes, axis_name)))
    return jnp.append(jnp.argsort(order), -1).astype(jnp.int32)[labels]
