"""The blocked sampler's split-merge step: a proposal in every pair of slots, all at once.

The slots are paired off at random. Two clusters propose to merge, and a cluster paired with an
empty slot proposes to split. Within each pair a launch, which sees only the union of its items,
fits two components; a split sends each item to one of them independently, with probability q
in all. With T slots and K clusters before it, a split is accepted with probability

    p(split) / (p(merged) (T - K) q),

and a merge with the inverse, q being the chance that the launch rebuilds the two clusters.

Among many items a launch almost never rebuilds them, so a needless cluster would last. The
search of the burn-in therefore gives up reversibility: it pairs the clusters that are most
alike, and takes their own parameters as the launch. The ratio then compares the evidence for
one component and for two.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust.models._model import Items, MixtureModel, tabulate
from jaxclust.priors._numerics import add_rows

EXACT, SPLIT, MERGE = range(3)
"""The reversible step, and the two kinds of step of the search."""

_PASSES = 6
"""Gibbs passes within each pair. All but the last are the launch."""


def regroup(
    model: MixtureModel, items: Items, key: Array, labels: Array, stats: Array, mode: Array
) -> tuple[Array, Array]:
    """The slots' statistics after one step, and (2,) the splits and merges accepted.

    The labels are not needed afterwards: the sweep draws them again.
    """
    keys, capacity = jax.random.split(key, 4), len(stats)
    slots, used = jnp.arange(capacity, dtype=jnp.int32), stats[:, 0] > 0
    partner = _pair_off(model, keys[0], stats, mode)
    low, high = jnp.minimum(slots, partner), jnp.maximum(slots, partner)
    merging, union = used & used[partner], stats + stats[partner]
    own_launch = merging & (mode != EXACT)

    def gibbs_pass(number: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        trial = carry[0]
        draw_key, side_key = jax.random.split(jax.random.fold_in(keys[1], number))
        table = jax.vmap(model.family.coefficients)(model.family._draw_all(draw_key, trial))
        table = table.at[:, 0].add(jnp.log(trial[:, 0] + 0.5))
        contrast, pinned = table[high] - table[low], own_launch | merging & (number == _PASSES - 1)

        def add(totals: Array, block: tuple[Items, Array, Array]) -> tuple[Array, None]:
            rows, now, u = block
            each = rows.statistics(model.family)
            lead = (each * contrast[now]).sum(axis=1)
            side = jnp.where(pinned[now], now == high[now], u < jax.nn.sigmoid(lead))
            lead = jnp.where(side, lead, -lead)
            log_q = jax.nn.log_sigmoid(lead) * rows.real
            each = jnp.column_stack([each, log_q, log_q - lead])  # and q with the sides swapped
            slot = jnp.where(side, high[now], low[now])
            return add_rows(totals, slot, each), None

        blocks = (items, labels, jax.random.uniform(side_key, labels.shape))
        totals = lax.scan(add, jnp.zeros((capacity, stats.shape[1] + 2)), blocks)[0]
        return totals[:, :-2], jax.nn.logsumexp((totals + totals[partner])[:, -2:], axis=1)

    first = jnp.where(
        _nearer_second(items, keys[2], low[labels], capacity), high[labels], low[labels]
    )
    first = tabulate(model.family, items, jnp.where(own_launch[labels], labels, first), capacity)
    halves, log_q = lax.fori_loop(0, _PASSES, gibbs_pass, (first, jnp.zeros(capacity)))

    apart, together = jax.vmap(jax.vmap(model.log_cluster))(jnp.stack([halves, union]))
    log_odds = apart + apart[partner] - together - log_q
    proposed = (slots < partner) & (halves[:, 0] > 0) & (halves[partner, 0] > 0)
    openings = model.log_openings(capacity, stats[:, 0].sum())

    def decide(n_clusters: Array, pair: tuple[Array, ...]) -> tuple[Array, Array]:
        proposed, merging, log_odds, u = pair  # in turn, since the prior's ratio depends on K
        fewer = n_clusters - merging
        log_odds += openings[fewer] - jnp.log(capacity - fewer)
        accepted = proposed & (jnp.log(u) < jnp.where(merging, -log_odds, log_odds))
        return n_clusters + accepted * jnp.where(merging, -1, 1), accepted

    # In the slots' own order the clusters would come first, and the step would not be reversible.
    uniforms = jax.random.uniform(keys[3], (2, capacity))
    order = jnp.argsort(uniforms[0])
    pairs = (proposed[order], merging[order], log_odds[order], uniforms[1])
    accepted = jnp.zeros(capacity, bool).at[order].set(lax.scan(decide, used.sum(), pairs)[1])
    after = jnp.where(merging[:, None], union * (slots == low)[:, None], halves)
    moves = jnp.stack([(accepted & ~merging).sum(), (accepted & merging).sum()])
    return jnp.where(accepted[low, None], after, stats), moves


def _pair_off(model: MixtureModel, key: Array, stats: Array, mode: Array) -> Array:
    """(T,) each slot's partner, best pairs first. An odd one out is its own."""
    capacity, used = len(stats), stats[:, 0] > 0
    slots = jnp.arange(capacity, dtype=jnp.int32)

    def likeness() -> Array:
        """The log odds of each merge, for each item of the smaller cluster."""
        apart = jax.vmap(model.log_cluster)(stats)
        together = lax.map(lambda row: jax.vmap(model.log_cluster)(row + stats), stats)
        gain = (together - apart - apart[:, None]) / jnp.minimum(stats[:, 0], stats[:, :1])
        return jnp.where(used & used[:, None], gain, -1e6)

    kinds = [jnp.zeros((capacity, capacity)), 1e6 * (used ^ used[:, None]).astype(float)]
    scores = lax.cond(mode == MERGE, likeness, lambda: jnp.where(mode == SPLIT, kinds[1], kinds[0]))
    scores += 0.3 * jax.random.gumbel(key, scores.shape)

    def pair(_: Array, partner: Array) -> Array:
        single = partner == slots
        allowed = single & single[:, None] & (slots[:, None] < slots)
        a, b = jnp.divmod(jnp.argmax(jnp.where(allowed, scores, -jnp.inf)), capacity)
        return jnp.where(slots == a, b, jnp.where(slots == b, a, partner)).astype(jnp.int32)

    return lax.fori_loop(0, capacity // 2, pair, slots)


def _nearer_second(items: Items, key: Array, pairs: Array, capacity: int) -> Array:
    """(B, b) whether each item is nearer the second of two random members of its pair."""
    rows, n = items.rows.reshape(pairs.size, -1), pairs.size
    tickets = jax.random.bits(key, (n,), jnp.uint32).astype(int) // 2 * n + jnp.arange(n)
    owners = jnp.where(items.real, pairs, capacity).ravel()
    ends = (jax.ops.segment_min, jax.ops.segment_max)
    one, two = (rows[end(tickets, owners, capacity) % n] for end in ends)
    spread = jnp.nanvar(rows, axis=0)
    normal, middle = (two - one) / jnp.where(spread > 0, spread, 1), (one + two) / 2
    return jnp.nansum((items.rows - middle[pairs]) * normal[pairs], axis=-1) > 0
