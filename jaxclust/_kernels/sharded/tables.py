"""What one device works out from the (M, L, K) int32 tables of a clustering.

`columns` are (items, M) labels, with -1 where an item is absent. A number for each draw is held as
(M, 1), so that it broadcasts along the clusters. All of this needs 64-bit types.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A loss and the draws' constants. Only `formula` and `average` are compiled in."""

    formula: Callable[..., Any] = field(metadata={"static": True})
    average: str = field(metadata={"static": True})
    parameters: dict[str, Any]
    terms: Any  # f(0), ..., f(n) in units, or None for pairs
    unit: Any
    weights: Any  # (M, 1)
    n: Any  # (M, 1) the items that each draw holds


class Sums(NamedTuple):
    """J, A and B, each (..., M, 1) or (..., M, K)."""

    joint: Array
    candidate: Array
    draw: Array


class Choice(NamedTuple):
    """For each item, in units of the loss, as in the objective's `Prices`."""

    score: Array
    margin: Array
    runner_up: Array


def _f(terms: Array | None, count: Array) -> Array:
    if terms is None:
        return (count.astype(jnp.int64) * (count - 1)) >> 1
    return terms.at[count].get(mode="clip", wrap_negative_indices=False)


def _step(terms: Array | None, count: Array) -> Array:
    """f(count + 1) - f(count)."""
    return count.astype(jnp.int64) if terms is None else _f(terms, count + 1) - _f(terms, count)


def _rows(tables: Array, columns: Array) -> Array:
    """(items, M) the row of each label, with the tables end to end. An absent item gets any."""
    m, height, _ = tables.shape
    return height * jnp.arange(m, dtype=jnp.int32) + jnp.maximum(columns, 0)


def _look_up(tables: Array, columns: Array) -> Array:
    """(items, M, K) each item's row of each table, or zeros where it is absent."""
    flat = tables.reshape(-1, tables.shape[2])
    found = flat.at[_rows(tables, columns)].get(mode="promise_in_bounds")
    return jnp.where(columns[..., None] >= 0, found, 0)


def _sizes(tables: Array) -> Array:
    """(M, K) the items of each cluster that each draw holds."""
    return tables.sum(axis=1, dtype=jnp.int32)


def add(tables: Array, columns: Array, labels: Array, counts: Array) -> Array:
    """Count each item `counts` more times in its cluster."""
    cells = _rows(tables, columns) * tables.shape[2] + labels[:, None]
    counts = jnp.where(columns >= 0, counts[:, None], 0).astype(jnp.int32)
    return tables.ravel().at[cells].add(counts, mode="promise_in_bounds").reshape(tables.shape)


def move(tables: Array, columns: Array, old: Array, new: Array) -> Array:
    """The tables after each item has gone from the cluster `old` to `new`."""
    moved = (old != new).astype(jnp.int32)
    return add(add(tables, columns, old, -moved), columns, new, moved)


def sums_of(terms: Array | None, tables: Array) -> Sums:
    parts = tables.reshape(len(tables), -1), _sizes(tables), tables.sum(axis=2, dtype=jnp.int32)
    return Sums(*(_f(terms, part).sum(axis=1, keepdims=True) for part in parts))


def _expected(problem: Problem, sums: Sums) -> Array:
    """The (..., K) expected losses of sums that broadcast to (..., M, K)."""

    def mean(values: Array) -> Array:  # about the first draw, so exact where all are equal
        first = values[..., :1, :]
        return first + (problem.weights * (values - first)).sum(axis=-2, keepdims=True)

    point = [part * problem.unit for part in sums] + [problem.n]
    if problem.average == "sums":
        point = jnp.broadcast_arrays(*map(mean, point))
        return problem.formula(*point, **problem.parameters)[..., 0, :].astype(jnp.float64)
    losses = problem.formula(*jnp.broadcast_arrays(*point), **problem.parameters)
    return (problem.weights * losses).sum(axis=-2)


def loss_of(problem: Problem, tables: Array) -> Array:
    return _expected(problem, sums_of(problem.terms, tables))[0]


def first_empty(tables: Array) -> Array:
    """The first cluster with no item, or K."""
    used = tables.any(axis=(0, 1))
    return jnp.where(used, len(used), jnp.arange(len(used), dtype=jnp.int32)).min()


def _chooser(tables: Array) -> Callable[[Array, Array, Array], Choice]:
    """From items' clusters, their scores there and their (items, K) scores elsewhere."""
    largest, empty = _sizes(tables).max(axis=0), first_empty(tables)
    clusters = jnp.arange(len(largest), dtype=jnp.int32)

    def choose(labels: Array, stay: Array, scores: Array) -> Choice:
        in_company = largest[labels, None] > 1
        is_move = (clusters != labels[:, None]) & ((largest > 0) | (clusters == empty) & in_company)
        scores = jnp.where(is_move & ~jnp.isnan(scores), scores, -jnp.inf)
        best = scores.max(axis=1)
        rival = jnp.where(scores == best[:, None], clusters, len(clusters)).min(axis=1)
        margin = (stay - best).astype(jnp.float32)
        return Choice(stay.astype(jnp.float32), margin, jnp.where(best > -jnp.inf, rival, labels))

    return choose


def exact_pricer(problem: Problem, tables: Array) -> Callable[[Array, Array], Choice]:
    """Prices items, given their columns and labels, by the formula itself after every move."""
    sums, sizes, choose = sums_of(problem.terms, tables), _sizes(tables), _chooser(tables)

    def price(columns: Array, labels: Array) -> Choice:
        own = labels[:, None, None]
        is_own = own == jnp.arange(tables.shape[2], dtype=jnp.int32)
        alone, joined = [], []
        for total, counts in (sums.joint, _look_up(tables, columns)), (sums.candidate, sizes):
            steps = jnp.where(columns[..., None] >= 0, _step(problem.terms, counts - is_own), 0)
            alone.append(total - jnp.take_along_axis(steps, own, axis=2, mode="clip"))
            joined.append(alone[-1] + steps)
        apart, within = (_expected(problem, Sums(j, a, sums.draw)) for j, a in (alone, joined))
        scores = apart - within
        return choose(labels, scores[jnp.arange(len(labels)), labels], scores)

    return price


def linear_pricer(problem: Problem, tables: Array) -> Callable[[Array, Array], Choice]:
    """As `exact_pricer`, with the loss linearised: a look-up and a float32 addition a move."""
    sums = Sums(*(part.astype(jnp.float64) for part in sums_of(problem.terms, tables)))
    slopes = jax.grad(lambda sums: _expected(problem, sums)[0])(sums)
    by_joint, by_size, _ = (jnp.where(jnp.isfinite(s), s, 0)[..., None] for s in slopes)
    sizes, choose = _sizes(tables)[:, None], _chooser(tables)

    def gains(own: int) -> Array:
        steps = _step(problem.terms, tables - own), _step(problem.terms, sizes - own)
        return -(by_joint * steps[0] + by_size * steps[1]).astype(jnp.float32)

    joining, staying = gains(0), gains(1).ravel()

    def price(columns: Array, labels: Array) -> Choice:
        cells = _rows(tables, columns) * tables.shape[2] + labels[:, None]
        stay = jnp.where(columns >= 0, staying.at[cells].get(mode="promise_in_bounds"), 0)
        return choose(labels, stay.sum(axis=1), _look_up(joining, columns).sum(axis=1))

    return price


def merger(problem: Problem, tables: Array) -> Callable[[Array], Array]:
    """The (K,) exact gains of merging a cluster with each other; -inf if the two never meet."""
    terms, sums = problem.terms, sums_of(problem.terms, tables)

    def gains(cluster: Array) -> Array:
        def rise(counts: Array) -> Array:
            one = counts[..., cluster, None]
            return _f(terms, one + counts) - _f(terms, one) - _f(terms, counts)

        joint = rise(tables).sum(axis=1)
        after = Sums(sums.joint + joint, sums.candidate + rise(_sizes(tables)), sums.draw)
        gain = _expected(problem, sums) - _expected(problem, after)
        return jnp.where(joint.any(axis=0), gain, -jnp.inf).astype(jnp.float32)

    return gains
