"""The whole search as one pure function: descend from some draws, then from kicks of the best."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jaxclust._runtime import stored
from jaxclust.ops._common import AxisName, as_limit, most_over_shards, over_shards
from jaxclust.ops._crossover import crossover
from jaxclust.ops._descent import Descent, begin, descend, either
from jaxclust.ops._expected import as_clustering, is_void
from jaxclust.ops._kicks import Kick, kicked
from jaxclust.ops._landscape import Landscape, as_landscape, fall

KICKS = (Kick.REDRAW, Kick.GRAFT, Kick.RESTART, Kick.REDRAW, Kick.SPLIT, Kick.DISSOLVE)
"""The trials that follow the starts, in turn."""

NOTABLE = 1e-5
"""Losses that differ by less than this share count as equal, in deciding when to stop."""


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


class Budget(NamedTuple):
    """The arguments of `greedy` that say how long to search. They are data, and may be traced."""

    n_starts: Any
    patience: Any
    max_rounds: Any


class _Progress(NamedTuple):
    best: Descent
    n_rounds: Array
    n_trials: Array
    n_idle: Array  # the trials since the last notable gain
    is_rugged: Array  # false only while several starts agree, and no kick has gained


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
    patience: Any = 40,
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
    return search(landscape, budget, jax.random.key(0) if key is None else key, start)


@stored.jit
def search(landscape: Landscape, budget: Budget, key: Array, start: Array | None) -> GreedyResult:
    """`greedy`, for arguments that have been checked.

    Under `vmap` an accelerator solves all problems side by side. A CPU is faster when it takes them
    one by one: each then stays in its cache, and none waits for the rounds of the slowest.
    """
    return lax.platform_dependent(
        landscape, budget, key, start, cpu=sequential_vmap(side_by_side), default=side_by_side
    )


@jax.jit
def side_by_side(
    landscape: Landscape, budget: Budget, key: Array, start: Array | None
) -> GreedyResult:
    """The search itself."""
    is_held = landscape.draws.max(axis=0) >= 0

    def is_unfinished(progress: _Progress) -> Array:
        patience = jnp.where(progress.is_rugged, budget.patience, budget.patience // 20)
        is_starting = progress.n_trials < budget.n_starts
        return is_starting | (progress.n_idle < patience) | ~progress.best.converged

    def one_trial(progress: _Progress) -> _Progress:
        """Descend from a kick of the best clustering, or from itself if it is no optimum yet."""
        best, n_rounds, n_trials, n_idle, is_rugged = progress
        is_start = n_trials < budget.n_starts
        is_kick = best.converged | (is_start & (n_trials == 0) & (start is None))
        kind = jnp.array(KICKS)[(n_trials - budget.n_starts) % len(KICKS)]
        kind = jnp.where(is_start, Kick.RESTART, kind)
        labels = kicked(landscape, best, kind, jax.random.fold_in(key, n_trials))
        trial = begin(landscape, jnp.where(is_kick, labels, best.labels))
        trial = descend(landscape, trial._replace(n_rounds=n_rounds), budget.max_rounds - n_rounds)

        winner = either(trial.beats(best) | ~is_kick, trial, best)
        is_other = is_kick & (trial.beats(best) | best.beats(trial))
        child = lax.cond(is_other, lambda: crossover(landscape, best, trial, is_held), lambda: best)
        winner = either(child.beats(winner), child, winner)

        notable = NOTABLE * jnp.abs(winner.loss[0])
        has_gained = fall(best.loss, winner.loss) > notable
        differs = is_start & (jnp.abs(fall(best.loss, trial.loss)) > notable)
        is_rugged |= (differs | has_gained) & is_kick & best.converged
        n_idle = jnp.where(has_gained | is_start, 0, n_idle + is_kick)
        return _Progress(winner, trial.n_rounds, n_trials + is_kick, n_idle, is_rugged)

    # With no `start`, one cluster is the first to beat. PEAR jumps there, so no descent finds it.
    given = jnp.zeros_like(is_held, jnp.int32) if start is None else start.astype(jnp.int32)
    first = begin(landscape, jnp.where(given < landscape.max_clusters, given, -1))
    end = lax.while_loop(
        lambda progress: is_unfinished(progress) & (progress.n_rounds < budget.max_rounds),
        one_trial,
        _Progress(first, jnp.int32(0), jnp.int32(0), jnp.int32(0), budget.n_starts < 2),
    )
    loss = end.best.loss.astype(float).sum()
    is_sound = ~is_void(landscape, given) & ~jnp.isnan(loss)
    return GreedyResult(
        labels=_by_size(landscape, jnp.where(is_held & is_sound, end.best.labels, -1)),
        expected_loss=jnp.where(is_sound, loss, jnp.nan),
        n_rounds=end.n_rounds,
        converged=is_sound & ~is_unfinished(end),
    )


def _by_size(landscape: Landscape, labels: Array) -> Array:
    """`labels` renumbered from the largest cluster, with ties by first appearance. -1 stays."""
    k, axis_name = landscape.n_clusters, landscape.axis_name
    sizes = jnp.zeros(k + 1, jnp.int32).at[labels].add(1)[:k]
    earliness = jnp.full(k + 1, -(2**31) + 1, jnp.int32).at[labels].max(-landscape.items())[:k]
    order = jnp.lexsort((-most_over_shards(earliness, axis_name), -over_shards(sizes, axis_name)))
    return jnp.append(jnp.argsort(order), -1).astype(jnp.int32)[labels]
