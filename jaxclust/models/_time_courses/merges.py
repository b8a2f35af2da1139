"""The greedy sequence of merges, exactly, in memory linear in n.

Clusters are numbered as they are made, and a pair belongs to its younger cluster. Each cluster
remembers its best older partner and the gain of joining it. Older clusters only ever vanish, so
a gain whose partner has gone is still an upper bound, and is worked out again only if it comes
to the top. A new cluster starts with the bound infinity.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.native import OPTIONS, capacity, fetch, get, get_vector, put, repeat
from jaxclust._runtime import stored
from jaxclust._runtime.progress import progress_bar
from jaxclust.models._time_courses.regression import BasisFamily
from jaxclust.priors import Prior

_LANES = 512
"""Clusters priced together."""

_PAIRS_PER_CALL = 2**25
"""Ctrl-C and the progress bar wait for a call to end."""


class _MergeForest(NamedTuple):
    """The K clusters so far hold slots 0 to K - 1, of T."""

    stats: Array
    """(F, T)."""
    scores: Array
    """(T,) log cohesion and log marginal likelihood."""
    nodes: Array
    """(T,) each cluster's number: an item's own, or n + the number of its merge."""
    bounds: Array
    partners: Array
    slots: Array
    """(2 T,) each node's slot, or -1 if it is not a cluster now."""
    merges: Array
    """(T, 2) the nodes joined."""
    gains: Array
    n_clusters: Array


def greedy_merges(
    family: BasisFamily, prior: Prior, stats: np.ndarray, progress: bool | None
) -> tuple[np.ndarray, np.ndarray]:
    """From (n, F) statistics: the (n - 1, 2) nodes joined, and the (n,) log posteriors."""
    n, size = len(stats), capacity(len(stats), _LANES)
    padded = np.pad(stats, ((0, size - n), (0, 0)), "edge").T
    forest, constants, log_v = _plant(family, prior, padded, n)
    start = np.asarray(forest.scores)[:n].sum()
    with progress_bar(progress, total=n - 1, desc="Merging", unit="merge") as bar:
        while (left := int(forest.n_clusters)) > 1:
            bar.update(n - left - bar.n)
            forest = _grow(forest, family, constants, n, max(1, _PAIRS_PER_CALL // left))
    totals = start + np.append(0, np.cumsum(np.asarray(forest.gains)[: n - 1]))
    return np.asarray(forest.merges)[: n - 1], totals + np.asarray(log_v)[:n][::-1]


@stored.jit
def _plant(
    family: BasisFamily, prior: Prior, stats: Array, n: int
) -> tuple[_MergeForest, Array, Array]:
    """Singletons; and for each count from 1, a cluster's constant and the prior's log V."""
    size = stats.shape[1]
    counts, nodes = jnp.arange(1.0, size + 1), jnp.arange(2 * size, dtype=jnp.int32)
    constants = prior.log_cohesion(counts) + jax.vmap(family._log_constant)(counts)
    forest = _MergeForest(
        stats=stats,
        scores=constants[0] + jax.vmap(family._log_fit, 1)(stats),
        nodes=nodes[:size],
        bounds=jnp.full(size, jnp.inf, float),
        partners=jnp.full(size, nodes[-1]),
        slots=jnp.where(nodes < n, nodes, -1),
        merges=jnp.zeros((size, 2), jnp.int32),
        gains=jnp.zeros(size),
        n_clusters=jnp.int32(n),
    )
    return forest, constants, prior.log_count_weight(counts, jnp.asarray(n, float))


def _best(block: Callable[[Array], Array], count: Array) -> tuple[Array, Array]:
    """The largest of `count` values and its place, where `block(start)` gives `_LANES` of them.

    Ties go to the last. So equal profiles form a chain, and do not all lose one partner at once.
    """
    lanes = jnp.arange(_LANES, dtype=jnp.int32)

    def compare(b: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        places, values = b * _LANES + lanes, block(b * _LANES)
        better = (places < count) & (values >= best[0])
        return jnp.where(better, values, best[0]), jnp.where(better, places, best[1])

    start = (jnp.full(_LANES, -jnp.inf, float), jnp.zeros_like(lanes))
    values, places = repeat((count + _LANES - 1) // _LANES, compare, start)
    return values.max(), jnp.where(values == values.max(), places, 0).max()


def _column(stats: Array, slot: Array, width: int = 1) -> Array:
    return lax.dynamic_slice_in_dim(stats, slot, width, axis=1)


@functools.partial(stored.jit, donate_argnums=0, compiler_options=OPTIONS)
def _grow(
    forest: _MergeForest, family: BasisFamily, constants: Array, n: int, steps: int
) -> _MergeForest:
    """Up to `steps` times, take the highest bound: merge if it is exact, or else make it so."""

    def score(stats: Array) -> Array:
        sizes = stats[0].astype(jnp.int32)
        return constants.at[sizes - 1].get(mode="clip") + jax.vmap(family._log_fit, 1)(stats)

    def find_partner(f: _MergeForest, slot: Array) -> _MergeForest:
        own, node = _column(f.stats, slot), get(f.nodes, slot)

        def gains(start: Array) -> Array:
            joined = score(own + _column(f.stats, start, _LANES))
            older = get_vector(f.nodes, start, _LANES) < node
            return jnp.where(older, joined - get_vector(f.scores, start, _LANES), -jnp.inf)

        gain, other = _best(gains, jnp.minimum(f.n_clusters, node))  # items only move down
        return f._replace(
            bounds=put(f.bounds, gain - get(f.scores, slot), slot),
            partners=put(f.partners, get(f.nodes, other), slot),
        )

    def read(f: _MergeForest, slot: Array) -> tuple[Array, ...]:
        rows = (f.scores, f.nodes, f.bounds, f.partners)
        return fetch(lambda s: (_column(f.stats, s), *(get(row, s) for row in rows)), slot)

    def write(f: _MergeForest, slot: Array, stats: Array, *entries: Any) -> _MergeForest:
        height, node, bound, partner = entries
        return f._replace(
            stats=lax.dynamic_update_slice_in_dim(f.stats, stats, slot, axis=1),
            scores=put(f.scores, height, slot),
            nodes=put(f.nodes, node, slot),
            bounds=put(f.bounds, bound, slot),
            partners=put(f.partners, partner, slot),
            slots=put(f.slots, slot, node),
        )

    def merge(f: _MergeForest, slot: Array, other: Array) -> _MergeForest:
        stats, _, node, gain, partner = read(f, slot)
        stats += read(f, other)[0]
        done, last, nobody = n - f.n_clusters, f.n_clusters - 1, jnp.int32(len(f.slots) - 1)
        f = write(f, jnp.maximum(slot, other), *read(f, last))
        f = write(f, jnp.minimum(slot, other), stats, score(stats)[0], n + done, jnp.inf, nobody)
        return f._replace(
            slots=put(put(f.slots, -1, node), -1, partner),
            merges=put(f.merges, jnp.stack([partner, node]), done),
            gains=put(f.gains, gain, done),
            n_clusters=last,
        )

    def step(state: tuple[Any, _MergeForest]) -> tuple[Any, _MergeForest]:
        count, f = state
        slot = _best(lambda start: get_vector(f.bounds, start, _LANES), f.n_clusters)[1]
        other = fetch(lambda s: get(f.slots, get(f.partners, s)), slot)
        f = repeat(other < 0, lambda _, f: find_partner(f, slot), f)
        return count + 1, repeat(other >= 0, lambda _, f: merge(f, slot, other), f)

    return lax.while_loop(lambda s: (s[0] < steps) & (s[1].n_clusters > 1), step, (0, forest))[1]
