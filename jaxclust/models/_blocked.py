"""Blocked Gibbs: draw the mixture, then every item's cluster at once."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxclust._runtime.checks import whole_number
from jaxclust.models._family import Family
from jaxclust.models._gaps import redraw_at_once
from jaxclust.models._model import ChainState, Items, MixtureModel, SweepOutcome, compact, tabulate
from jaxclust.models._regroup import EXACT, MERGE, SPLIT, regroup
from jaxclust.models._sampler import Sampler, Sweep
from jaxclust.priors import Prior
from jaxclust.priors._numerics import add_rows

_FEW_ITEMS, _MOST_SLOTS = 5000, 256
_SEARCH_SHARE, _SEARCH_EVERY = 0.8, 4
"""The part of the burn-in that searches for the number of clusters, and the sweeps to a step."""


@dataclass(frozen=True, kw_only=True)
class Blocked(Sampler):
    """Blocked Gibbs, whose sweep is a matrix product and costs O(n) for each of T components.

    Given the partition, it draws the clusters' weights and parameters, and new components from
    the prior up to T in all, the last of which takes the weight of all the others. That is its
    only approximation, and a warning says when it matters.

    A split-merge step pairs off the T slots and makes a Metropolis-Hastings proposal in every
    pair. For most of the burn-in the steps come more often and choose their pairs greedily,
    which finds the number of clusters from a poor start.

    Args:
        truncation: T. By default it starts at 32 (64 beyond 5,000 items), and doubles up to 256
            whenever it binds or three quarters of it is in use.
        split_merge_every: The sweeps between split-merge steps after the search; 0 for no steps
            at any time.

    >>> Blocked(truncation=64)
    Blocked(truncation=64, split_merge_every=20)
    """

    truncation: int | None = None
    split_merge_every: int = 20

    name: ClassVar[str] = "blocked"
    _sequential: ClassVar[bool] = False
    _default_burn_in: ClassVar[int] = 500
    _default_thin: ClassVar[int] = 4
    _default_draws: ClassVar[int] = 125

    def __post_init__(self) -> None:
        if self.truncation is not None:
            vars(self)["truncation"] = whole_number(self.truncation, "truncation", 2)
        every = whole_number(self.split_merge_every, "split_merge_every", 0)
        vars(self)["split_merge_every"] = every

    def _lacks(self, model: MixtureModel) -> str | None:
        needs = (
            (model.family, model.family._missing(Family, "coefficients", "draw")),
            (model.prior, model.prior._missing(Prior, "draw_log_weights")),
        )
        for part, method in needs:
            if method:
                return f"the method `{method}`, which {type(part).__name__} lacks"
        return None

    def _slots(self, model: MixtureModel, n_items: int) -> tuple[int, int]:
        if self.truncation is not None:
            return self.truncation, self.truncation
        first = 32 if n_items <= _FEW_ITEMS else 64  # each doubling compiles the sweep again
        most = min(_MOST_SLOTS, max(32, model.prior.most_clusters() or _MOST_SLOTS))
        return min(first, most), most

    def _sweep(
        self, model: MixtureModel, items: Items, key: Array, state: ChainState, sweep: Sweep
    ) -> tuple[ChainState, SweepOutcome]:
        keys, capacity = jax.random.split(key, 6), len(state.stats)
        gaps, fills = sweep.gaps, state.fills
        items = items if gaps is None else gaps.completed(items, fills)
        values = model.update(keys[0], state.values, state.stats)
        fixed, stats, moves = model.at(values), state.stats, jnp.zeros(2, int)
        if self.split_merge_every:
            searching = sweep.number < _SEARCH_SHARE * sweep.burn_in
            every = jnp.where(searching, _SEARCH_EVERY, self.split_merge_every)
            mode = jnp.where(searching, jnp.where(sweep.number // every % 2, MERGE, SPLIT), EXACT)
            stats, moves = lax.cond(
                sweep.number % every == 0,
                lambda: regroup(fixed, items, keys[1], state.labels, state.stats, mode),
                lambda: (stats, moves),
            )
        log_weights, remainder = fixed.prior.draw_log_weights(keys[2], stats[:, 0])
        full = (stats[:, 0] > 0).all() & (
            fixed.log_openings(capacity, stats[:, 0].sum())[-1] > -jnp.inf
        )
        components = fixed.family._draw_all(keys[3], stats)
        table = jax.vmap(fixed.family.coefficients)(components)
        table = table.at[:, 0].add(jnp.maximum(log_weights, -1e300))
        uniforms = jax.random.uniform(keys[4], items.real.shape, jnp.float32)
        labels = lax.map(lambda block: _assign(fixed.family, table, *block), (items, uniforms))
        if gaps is not None:
            mixture = (components, log_weights)
            labels, fills = redraw_at_once(fixed.family, gaps, keys[5], *mixture, labels)
            items = gaps.completed(items, fills)
        stats = tabulate(fixed.family, items, labels, capacity)
        used = stats[:, 0] > 0
        lumped = (remainder & (stats[:, 0] > 1)).any()  # one item there is simply a new cluster
        stats = add_rows(jnp.zeros_like(stats), compact(jnp.arange(capacity), used), stats)
        outcome = SweepOutcome(lumped | (4 * used.sum() > 3 * capacity), full | lumped, moves)
        return ChainState(compact(labels, used), stats, values, fills), outcome


def _assign(family: Family, table: Array, block: Items, uniforms: Array) -> Array:
    """(b,) slots, drawn with log odds `table` @ statistics."""
    logits = table @ block.statistics(family).T  # cancels, so it needs float64; the rest does not
    # Scans over the slots, since on a CPU they are faster than reductions along that axis.
    best = lax.scan(lambda top, row: (jnp.maximum(top, row), None), logits[0], logits, unroll=16)[0]

    def add(total: Array, row: Array) -> tuple[Array, Array]:
        total += jnp.exp(jnp.maximum(row - best, -80).astype(jnp.float32))
        return total, total

    total, running = lax.scan(add, jnp.zeros_like(uniforms), logits)
    target = total * jnp.maximum(uniforms, 1e-9)  # so that a slot of no weight is never chosen
    first = jnp.zeros(len(uniforms), jnp.int32)
    return lax.scan(lambda slot, row: (slot + (row < target), None), first, running, unroll=16)[0]
