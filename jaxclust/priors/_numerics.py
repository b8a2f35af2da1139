"""Special functions and variates, in forms that are cheap inside a sampler's loops."""

import functools
import math
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

P = ParamSpec("P")
R = TypeVar("R")

LOG_2PI = math.log(2 * math.pi)

_SHIFT = 8
"""Stirling's series is good to 1e-13 from here on."""


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """`function`, run with 64-bit JAX types whatever the user's setting."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def add_rows(totals: Array, places: Any, rows: Array) -> Array:
    """(T, ...) `totals` with each of b finite `rows` added at its place, the same in every run.

    An accelerator's scatter adds in any order, and so rounds differently each time. A matrix
    product does not.
    """
    return lax.platform_dependent(totals, places, rows, cpu=_scattered, default=_multiplied)


def _scattered(totals: Array, places: Array, rows: Array) -> Array:
    return totals.at[places].add(rows, mode="promise_in_bounds")


def _multiplied(totals: Array, places: Array, rows: Array) -> Array:
    members = jax.nn.one_hot(places, len(totals), dtype=totals.dtype, axis=0)
    return totals + jnp.matmul(members, rows, precision="highest")


def _stirling_tail(x: Array) -> Array:
    r = 1 / x
    s = r * r
    return r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188))))


def log_rising(x: Any, m: Any) -> Array:
    """log Gamma(x + m) - log Gamma(x), for 0 < x < 1e37 and m >= 0.

    It costs less than one `gammaln`, and does not cancel when x is far above m.
    """
    if jnp.result_type(x, m, 0.0) == jnp.float32:  # where the products below would overflow
        shifted = sum(jnp.log1p(m / (x + i)) for i in range(_SHIFT))
    else:
        above, below = x + m, x
        for i in range(1, _SHIFT):
            above, below = above * (x + m + i), below * (x + i)
        shifted = jnp.log(above / below)
    y = x + _SHIFT
    series = _stirling_tail(y + m) - _stirling_tail(y)
    leading = (y - 0.5) * jnp.log1p(m / y) + m * (jnp.log(y + m) - 1)
    return leading + series - shifted


def draw_log_gamma(key: Array, shape: Any) -> Array:
    """Logs of Gamma(shape, 1) variates, by Marsaglia and Tsang's rejection method.

    All entries are tried at once, where `jax.random.gamma` takes them one by one on a CPU.
    """
    shape = jnp.asarray(shape, float)
    d = shape + 2 / 3  # for Gamma(shape + 1), which a uniform's power then brings down

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries, done, value = state
        u = jax.random.uniform(jax.random.fold_in(key, tries), (3, *shape.shape), minval=1e-16)
        x = jnp.sqrt(2) * lax.erf_inv(2 * u[0] - 1)
        v = (1 + x / jnp.sqrt(9 * d)) ** 3
        refused = (v <= 0) | (jnp.log(u[1]) >= x * x / 2 + d * (1 - v + jnp.log(v)))
        value = jnp.where(done, value, jnp.log(d * v) + jnp.log(u[2]) / shape)
        return tries + 1, done | ~refused, value

    start = (jnp.uint32(0), jnp.zeros(shape.shape, bool), jnp.zeros(shape.shape))
    return lax.while_loop(lambda state: ~state[1].all(), attempt, start)[2]


def log_quadrature(log_density: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Nodes x, and log weights whose `logsumexp` is the log of a density's integral over x > 0.

    The nodes crowd about the mode of log x and thin out as sinh does, so one rule serves a
    narrow peak and a heavy tail.
    """
    low, high = -500.0, 80.0

    def on_log_scale(t: Array) -> Array:
        value = jax.vmap(log_density)(jnp.exp(jnp.clip(t, low, high))) + t
        return jnp.where((low < t) & (t < high), value, -jnp.inf)

    def zoom(level: Array, mode: Array) -> Array:
        grid = mode + 64 * 16.0**-level * jnp.linspace(-1, 1, 33)
        return grid[jnp.argmax(on_log_scale(grid))]

    steps = jnp.linspace(-12, 12, 601)
    t = lax.fori_loop(0, 4, zoom, jnp.zeros(())) + 0.01 * jnp.sinh(steps)
    widths = 0.01 * jnp.cosh(steps) * (steps[1] - steps[0])
    return jnp.exp(jnp.clip(t, low, high)), on_log_scale(t) + jnp.log(widths)
