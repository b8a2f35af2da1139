"""Collapsed Gibbs: one item at a time, with the components integrated out."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._core.kernels.native import as_one_call, get, put, repeat
from jaxclust._runtime.checks import whole_number
from jaxclust.models._gaps import redraw_in_turn
from jaxclust.models._model import ChainState, Items, MixtureModel, SweepOutcome, compact, tabulate
from jaxclust.models._sampler import Sampler, Sweep
from jaxclust.models._sequential import Scan, shuffled, split_or_merge

_LANES = 8
"""Slots priced together. Only the groups in use are priced, so spare slots cost an item nothing."""

_LIBRARY_CALLS = re.compile(
    r"= (scatter|sort|top_k|dot_general|conv_|fft|cholesky|triangular_solve|custom_linear_solve"
    r"|lu\b|qr|geqrf|eig|svd|ffi_call|random_|threefry|\w*callback|debug_)"
)


@dataclass(frozen=True, kw_only=True)
class Collapsed(Sampler):
    """Collapsed Gibbs with Dahl's sequentially allocated split-merge moves.

    It is exact, with no limit on the number of clusters. A sweep takes the items in turn, so it
    suits up to a few thousand of them, and runs on the CPU even where there is an accelerator.

    Args:
        split_merge: Proposals in each sweep.

    >>> Collapsed(split_merge=0)
    Collapsed(split_merge=0)
    """

    split_merge: int = 3

    name: ClassVar[str] = "collapsed"
    _sequential: ClassVar[bool] = True
    _default_burn_in: ClassVar[int] = 1000
    _default_thin: ClassVar[int] = 10
    _default_draws: ClassVar[int] = 250

    def __post_init__(self) -> None:
        vars(self)["split_merge"] = whole_number(self.split_merge, "split_merge", 0)

    def _slots(self, model: MixtureModel, n_items: int) -> tuple[int, int]:
        most = (n_items // _LANES + 1) * _LANES  # all singletons, and one slot to offer
        return min(64, most), most

    def _sweep(
        self, model: MixtureModel, items: Items, key: Array, state: ChainState, sweep: Sweep
    ) -> tuple[ChainState, SweepOutcome]:
        keys, n = jax.random.split(key, 3), state.labels.size
        values = model.update(keys[0], state.values, state.stats)
        uniforms = jax.random.uniform(keys[1], (2 + self.split_merge, n + 3))
        fixed, (labels, stats, _, fills) = model.at(values), state
        if sweep.gaps is not None:
            labels, fills = redraw_in_turn(fixed, sweep.gaps, keys[2], state)
            items = sweep.gaps.completed(items, fills)
            stats = tabulate(fixed.family, items, labels, len(stats))
        arguments = (fixed, items, labels[0], stats, uniforms)
        labels, stats, outcome = (_whole(_move) if sweep.native else _move)(*arguments)
        return ChainState(labels[None], stats, values, fills), outcome


def _whole(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as one native call, unless a family or a prior uses what cannot be part of one."""

    def call(*arguments: Any) -> Any:
        if _LIBRARY_CALLS.search(str(jax.make_jaxpr(function)(*arguments))):
            return function(*arguments)
        return lax.optimization_barrier(as_one_call(function)(*arguments))[0]

    return call


def _move(
    model: MixtureModel, items: Items, labels: Array, stats: Array, uniforms: Array
) -> tuple[Array, Array, SweepOutcome]:
    """A Gibbs scan, then a split-merge proposal for each row of `uniforms` after the first two."""
    n = len(labels)
    scan = Scan(
        model,
        Items(items.rows[0], items.real[0]).statistics(model.family),
        model.log_joinings(n),
        model.log_openings(len(stats), jnp.asarray(float(n))),
    )
    labels, stats, crowded = _gibbs(scan, labels, stats, uniforms[0])
    order = shuffled(uniforms[1, :n])

    def propose(carry: Any, u: Array) -> tuple[Any, None]:
        labels, stats, crowded, moves = carry
        crowded |= (stats[:, 0] > 0).all()
        labels, stats, moved = split_or_merge(scan, labels, stats, order, u)
        return (labels, stats, crowded, moves + moved), None

    start = (labels, stats, crowded, jnp.zeros(2, int))
    labels, stats, crowded, moves = lax.scan(propose, start, uniforms[2:])[0]
    used = stats[:, 0] > 0
    labels = compact(labels, used)

    def add(i: Array, stats: Array) -> Array:
        return put(stats, get(stats, get(labels, i)) + get(scan.items, i), get(labels, i))

    stats = repeat(n, add, jnp.zeros_like(stats))  # afresh, so that no rounding builds up
    return labels, stats, SweepOutcome(crowded | used.all(), jnp.bool(False), moves)


class _Slots(NamedTuple):
    """The clusters during a scan."""

    stats: Array
    predictives: Any
    """Each leaf is (groups, ..., lanes)."""
    weights: Array
    """(T,) log prior weight of joining each cluster, -inf for an empty slot."""
    n_clusters: Array


def _store(scan: Scan, slots: _Slots, slot: Array, stats: Array) -> _Slots:
    """`slots` with new statistics in one of them."""

    def write(table: Array, value: Array) -> Array:
        place = (slot // _LANES, *[jnp.int32(0)] * value.ndim, slot % _LANES)
        return lax.dynamic_update_slice(
            table, value[None, ..., None], place, allow_negative_indices=False
        )

    stats = jnp.where(stats[0] > 0, stats, 0)
    predictive = scan.model.family.predictive(stats)
    return slots._replace(
        stats=put(slots.stats, stats, slot),
        predictives=jax.tree.map(write, slots.predictives, predictive),
        weights=put(slots.weights, jnp.where(stats[0] > 0, scan.joining(stats), -jnp.inf), slot),
    )


def _choose(scan: Scan, slots: _Slots, item: Array, free: Array, top: Array, u: Array) -> Array:
    """An item's new slot, among the first `top`, of which `free` stands for a new cluster."""
    log_predictives = jax.vmap(scan.model.family.log_predictive, (-1, None))
    opening = get(scan.openings, slots.n_clusters) + scan.joinings[0]
    weights, n_groups = slots.weights.reshape(-1, _LANES), (top + _LANES - 1) // _LANES

    def price(g: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        is_free = g * _LANES + jnp.arange(_LANES, dtype=jnp.int32) == free
        logits = log_predictives(jax.tree.map(lambda table: get(table, g), slots.predictives), item)
        logits += jnp.where(is_free, opening, get(weights, g))
        return put(carry[0], logits, g), jnp.maximum(carry[1], logits)

    def weigh(g: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        odds = jnp.exp(get(logits, g) - best)
        return put(carry[0], odds, g), carry[1] + odds

    zero, unset = jnp.int32(0), jnp.zeros_like(weights)
    logits, best = lax.fori_loop(zero, n_groups, price, (unset, jnp.full(_LANES, -jnp.inf)))
    best = best.max()
    odds, total = lax.fori_loop(zero, n_groups, weigh, (unset, jnp.zeros(_LANES)))
    odds, target = odds.ravel(), u * total.sum() * (1 - 1e-13)  # short of the end, however rounded
    return lax.while_loop(
        lambda at: (at[1] <= target) & (at[0] < top - 1),
        lambda at: (at[0] + 1, at[1] + get(odds, at[0] + 1)),
        (zero, odds[0]),
    )[0]


def _gibbs(scan: Scan, labels: Array, stats: Array, uniforms: Array) -> tuple[Array, Array, Array]:
    """Draw each item's cluster given the others'. Also says if the slots ran out."""
    capacity, used = len(stats), stats[:, 0] > 0

    def visit(i: Array, carry: tuple[Array, _Slots, Array, Array]) -> tuple[Any, ...]:
        labels, slots, free, top = carry  # `free` is the first empty slot, and is below `top`
        item, old = get(scan.items, i), get(labels, i)
        rest = get(slots.stats, old) - item
        closed = rest[0] < 1
        slots = _store(scan, slots, old, rest)._replace(n_clusters=slots.n_clusters - closed)
        free = jnp.where(closed, jnp.minimum(free, old), free)
        new = _choose(scan, slots, item, free, jnp.minimum(top, capacity), get(uniforms, i))
        slots = _store(scan, slots, new, get(slots.stats, new) + item)
        slots = slots._replace(n_clusters=slots.n_clusters + (new == free))
        free = lax.while_loop(
            lambda k: (k < capacity) & (get(slots.stats, k, 0) > 0), lambda k: k + 1, free
        )
        return put(labels, new, i), slots, free, jnp.maximum(top, free + 1)

    def in_lanes(table: Array) -> Array:
        return jnp.moveaxis(table.reshape(-1, _LANES, *table.shape[1:]), 1, -1)

    predictives = jax.tree.map(in_lanes, jax.vmap(scan.model.family.predictive)(stats))
    weights = jnp.where(used, jax.vmap(scan.joining)(stats), -jnp.inf)
    k = used.sum(dtype=jnp.int32)
    start = (labels, _Slots(stats, predictives, weights, k), k, k + 1)
    labels, slots, _, top = lax.fori_loop(jnp.int32(0), jnp.int32(len(labels)), visit, start)
    return labels, slots.stats, top > capacity
