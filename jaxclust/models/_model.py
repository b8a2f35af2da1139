"""A mixture model, its data in blocks, and the state of one chain."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._runtime import stored
from jaxclust.models._family import Family
from jaxclust.priors import Prior
from jaxclust.priors._numerics import add_rows
from jaxclust.priors._part import Values

BLOCK = 2048
"""The most items in a block: a block's log densities should stay in the cache."""


class MixtureModel(NamedTuple):
    family: Family
    prior: Prior

    def start(self) -> dict[str, Any]:
        """The sampled hyperparameters' first values, by name."""
        values = {**self.family.start(), **self.prior.start()}
        return {name: np.asarray(value, float) for name, value in values.items()}

    def at(self, values: Values) -> "MixtureModel":
        """The model with its sampled hyperparameters fixed."""
        return MixtureModel(
            self.family.at(_own(self.family, values)), self.prior.at(_own(self.prior, values))
        )

    def update(self, key: Array, values: Values, stats: Array) -> Values:
        """New hyperparameters, given the partition's (T, F) statistics."""
        keys = jax.random.split(key)
        return {
            **self.family.update(keys[0], _own(self.family, values), stats),
            **self.prior.update(keys[1], _own(self.prior, values), stats[:, 0]),
        }

    def log_cluster(self, stats: Array) -> Array:
        """One cluster's term in the log posterior, or 0 if it is empty."""
        cohesion = self.prior.log_cohesion(jnp.maximum(stats[0], 1))
        return jnp.where(stats[0] > 0, cohesion + self.family.log_marginal(stats), 0)

    def log_joinings(self, n_items: int) -> Array:
        """(n + 1,) entry m is the change in log W from m to m + 1 items."""
        return jnp.diff(self.prior.log_cohesion(jnp.arange(1.0, n_items + 2)), prepend=0)

    def log_openings(self, capacity: int, n_items: Array) -> Array:
        """(capacity + 1,) entry K is the change in log V from K to K + 1 clusters."""
        log_v = self.prior.log_count_weight(jnp.arange(1.0, capacity + 2), n_items)
        change = jnp.where(log_v[1:] > -jnp.inf, jnp.diff(log_v), -jnp.inf)
        return jnp.concatenate([jnp.zeros(1), change])  # a lone item has no other place to go

    def log_joint(self, stats: Array) -> Array:
        """log p(partition, data), with the hyperparameters fixed."""
        return self.prior._log_sizes(stats[:, 0]) + jax.vmap(self.family._log_evidence)(stats).sum()


def _own(part: Family | Prior, values: Values) -> Values:
    return {name: values[name] for name in part.hyperpriors()}


class Items(NamedTuple):
    """The data in B blocks of b rows. The last may end in padding, which counts for nothing."""

    rows: Array
    """(B, b, d)."""
    real: Array
    """(B, b), false for padding."""

    @classmethod
    def of(cls, data: np.ndarray, *, one_block: bool = False) -> "Items":
        n_blocks = 1 if one_block else -(-len(data) // BLOCK)
        shape = (n_blocks, -(-len(data) // n_blocks))
        real = np.arange(shape[0] * shape[1]).reshape(shape) < len(data)
        return cls(jnp.asarray(np.resize(data, (*shape, data.shape[1]))), jnp.asarray(real))

    def pad(self, labels: np.ndarray) -> np.ndarray:
        """(n,) labels as (B, b)."""
        return np.resize(labels, self.real.shape).astype(np.int32)

    def statistics(self, family: Family) -> Array:
        """(b, F) statistics, where `self` is a single block."""
        return jnp.where(self.real[:, None], jax.vmap(family.statistics)(self.rows), 0)


class ChainState(NamedTuple):
    labels: Array
    """(B, b) slots. Between sweeps the K clusters hold slots 0 to K - 1."""
    stats: Array
    """(T, F), zero for an empty slot."""
    values: Values
    fills: Any = None
    """The values that now stand in the `Gaps`, if there are any."""


class SweepOutcome(NamedTuple):
    """What a sweep says of itself."""

    crowded: Array
    """It needs more slots, and is to be done again if it can have them."""
    truncated: Array
    """The lack of slots showed in its labels."""
    moves: Array
    """(2,) splits and merges accepted."""


def n_statistics(family: Family, n_columns: int) -> int:
    """F."""
    return jax.eval_shape(family.statistics, jax.ShapeDtypeStruct((n_columns,), float)).shape[0]


@functools.partial(stored.jit, static_argnames="capacity")
def tabulate(family: Family, items: Items, labels: Array, capacity: int) -> Array:
    """(capacity, F) statistics of each slot."""

    def add(stats: Array, block: tuple[Items, Array]) -> tuple[Array, None]:
        return add_rows(stats, block[1], block[0].statistics(family)), None

    empty = jnp.zeros((capacity, n_statistics(family, items.rows.shape[-1])))
    return lax.scan(add, empty, (items, labels))[0]


def compact(labels: Array, used: Array) -> Array:
    """`labels` with the slots in the (T,) mask `used` moved to the front, in order."""
    return jnp.maximum(jnp.cumsum(used, dtype=jnp.int32) - 1, 0)[labels]
