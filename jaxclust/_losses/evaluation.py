"""From the sums J, A and B of some tables to a loss, and to its mean over the draws."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._core.kernels.buffers import flat, on_host
from jaxclust._core.kernels.terms import unit
from jaxclust._draws import Draws
from jaxclust._losses.builtin import AnyLoss
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans

_AT_ONCE = 2**12
"""The length of the arrays that a formula sees, so that each compiles once."""


@partial(stored.jit, static_argnums=0)
def _formula(formula: Callable[..., Any], sums: Array, parameters: dict[str, float]) -> Array:
    values = formula(*sums.reshape(4, -1), **parameters)
    if jnp.shape(values) != (len(sums) // 4,):
        raise ValueError(
            "The `formula` of a Loss must work elementwise and return one array, but for sums of "
            f"shape {(len(sums) // 4,)} it gave shape {jnp.shape(values)}."
        )
    return jnp.asarray(values, jnp.float64)


@lru_cache(maxsize=64)
def check_traceable(formula: Callable[..., Any], parameters: tuple[str, ...]) -> None:
    """Refuse a formula in plain Python or NumPy, which would fail deep inside some kernel."""
    sums, number = (jax.ShapeDtypeStruct(shape, np.float64) for shape in [(_AT_ONCE,), ()])
    try:
        with jax.enable_x64(True):
            jax.eval_shape(formula, *[sums] * 4, **dict.fromkeys(parameters, number))
    except (TypeError, ValueError) as error:
        raise ValueError(
            "JAX cannot run the `formula` of this Loss. Write it with the elementwise functions of "
            f"jax.numpy, such as jnp.where: no NumPy, `math`, `max` or `if`. It said: {error}"
        ) from error


def evaluate(loss: AnyLoss, joint: Any, candidate: Any, draw: Any, n: Any) -> np.ndarray:
    """The formula of `loss` on NumPy values that broadcast together. It must be finite."""
    stacked = np.array(np.broadcast_arrays(joint, candidate, draw, n), np.float64)
    sums = stacked.reshape(4, -1)
    values, padded = np.empty(sums.shape[1]), np.zeros((4, _AT_ONCE))
    with on_host():
        for span in spans(len(values), _AT_ONCE):
            size = span.stop - span.start
            padded[:, :size], padded[:, size:] = sums[:, span], sums[:, :1]
            part = _formula(loss.formula, flat(padded, padded.size), dict(loss.parameters))
            values[span] = np.asarray(part)[:size]
    if not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        where = "joint={:g}, candidate={:g}, draw={:g}, n={:g}".format(*sums[:, at])
        raise ValueError(
            f"The loss {loss.name!r} gave {values[at]} at {where}. Its formula must be finite for "
            "every pair of partitions: guard against 0/0, as with jnp.where."
        )
    return values.reshape(stacked.shape[1:])


def weighted_mean(values: Any, weights: Any) -> Any:
    """Along the last axis, of NumPy or JAX arrays. The mean of equal values is exactly that."""
    weights = weights.reshape((1,) * (values.ndim - 1) + (-1,))
    return values[..., 0] + ((values - values[..., :1]) * weights).sum(axis=-1)


def mean_loss(formula: Callable[..., Any], average: str, sums: Iterable[Any], weights: Any) -> Any:
    """The expected loss, from the `sums` J, A, B and n with the draws along their last axis.

    `average` is that of a `Loss`. This works on NumPy arrays, and inside a kernel.
    """
    if average == "sums":
        return formula(*(weighted_mean(part, weights)[..., None] for part in sums))[..., 0]
    return weighted_mean(formula(*sums), weights)


def _scaled(sums: Iterable[np.ndarray], draws: Draws, loss: AnyLoss) -> list[np.ndarray]:
    scale = unit(loss.family, draws.n_items)
    return [*(scale * part for part in sums), draws.n_present]


def losses_by_draw(sums: Iterable[np.ndarray], draws: Draws, loss: AnyLoss) -> np.ndarray:
    """The (..., M) losses against each draw, from the integer sums J, A and B of `terms`."""
    return evaluate(loss, *_scaled(sums, draws, loss))


def from_sums(sums: Iterable[np.ndarray], draws: Draws, loss: AnyLoss) -> np.ndarray:
    """The expected losses, from the same."""
    formula = partial(evaluate, loss)
    return mean_loss(formula, loss.average, _scaled(sums, draws, loss), draws.weights)
