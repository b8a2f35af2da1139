"""The exact loss of some tables, and its gradient."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels.moves.state import TILE, Counts, DrawConstants, Gradient, Spec, get_tile
from jaxclust._core.kernels.moves.steps import STEP_ERROR, exact_step
from jaxclust._core.kernels.native import get, put, repeat

SAFETY = 3.0
"""The factor on the measured error of the linearisation."""


def _sums(
    spec: Spec, problem: DrawConstants, counts: Counts
) -> Callable[[Array], tuple[Array, ...]]:
    """For a tile, the weights and the four arguments of the formula."""

    def each(t: Array) -> tuple[Array, ...]:
        weight, draw, n = get(problem.constants, t)
        own = get_tile(counts.joint, t + problem.tiles) if spec.masked else counts.candidate
        joint = get_tile(counts.joint, t) * problem.unit
        return weight, joint, jnp.broadcast_to(own * problem.unit, TILE), draw, n

    if spec.average == "losses":
        return each
    # About the first draw, so that the mean of equal sums is exact.
    base = jnp.stack(each(jnp.int32(0))[1:])[:, :1]

    def add(t: Array, total: Array) -> Array:
        weight, *sums = each(t)
        return total + weight[None] * (jnp.stack(sums) - base)

    mean = base + repeat(problem.tiles, add, jnp.zeros((4, TILE))).sum(axis=1, keepdims=True)
    return lambda t: (get(problem.constants, t)[0], *jnp.broadcast_to(mean, (4, TILE)))


def loss_of(spec: Spec, problem: DrawConstants, counts: Counts) -> Array:
    """The expected loss, in float64."""
    sums = _sums(spec, problem, counts)

    def add(t: Array, total: Array) -> Array:
        weight, *point = sums(t)
        return total + weight * spec.formula(*point, **problem.parameters)

    return repeat(problem.tiles, add, jnp.zeros(TILE)).sum()


def linearise(
    spec: Spec, problem: DrawConstants, counts: Counts, largest: Array, out: Array
) -> Gradient:
    """The gradient of the loss, with its weights written into `out`.

    A move changes J and A by at most g(size of the `largest` cluster). The linear model is
    compared with the formula at the corners of that box, which bounds its error inside if the
    formula is smooth at that scale or has a convex kink.
    """
    sums = _sums(spec, problem, counts)
    reach = exact_step(spec, problem, get(counts.sizes, largest)) * problem.unit

    def tile(t: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        out, total, ceiling, cost, error = carry
        weight, joint, own, draw, n = sums(t)

        def formula(joint: Array, own: Array) -> Array:
            return spec.formula(joint, own, draw, n, **problem.parameters) + jnp.zeros(TILE)

        value, pull_back = jax.vjp(formula, joint, own)
        by_joint, by_own = (jnp.where(jnp.isfinite(d), d, 0) for d in pull_back(jnp.ones(TILE)))

        def corner(c: Array, worst: Array) -> Array:
            up, right = reach * (2 * (c & 1) - 1), reach * ((c & 2) - 1)
            linear = value + by_joint * up + by_own * right
            return jnp.maximum(worst, abs(formula(joint + up, own + right) - linear))

        error += weight * repeat(4, corner, jnp.zeros(TILE))
        pulls = [-weight * by_joint, -weight * by_own][: 1 + spec.masked]
        for side, pull in enumerate(pulls):
            out = put(out, pull, t + side * problem.tiles)
            total, ceiling = total + abs(pull), ceiling + jnp.maximum(pull, 0)
        return out, total, ceiling, cost if spec.masked else cost + weight * by_own, error

    out, *vectors = repeat(problem.tiles, tile, (out, *jnp.zeros((4, TILE))))
    total, ceiling, cost, error = (vector.sum() for vector in vectors)
    scale = 1 / jnp.where(total > 0, total, 1)
    tiles = problem.tiles * (1 + spec.masked)
    out = repeat(tiles, lambda t, out: put(out, get(out, t) * scale, t), out)
    rounding = STEP_ERROR[spec.family] + (tiles + 16) * float(np.finfo(np.float32).eps)
    bound = SAFETY * error * scale / reach + rounding * (1 + abs(cost) * scale)
    bound = jnp.where(bound < 1e6, bound, 1e6)  # NaN too: then every move is checked exactly
    scalars = cost * scale, (2 * ceiling - total) * scale, ceiling * scale, bound
    return Gradient(out, *(x.astype(jnp.float32) for x in scalars))
