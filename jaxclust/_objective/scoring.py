"""The exact expected loss of given clusterings."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._blocks import spans
from jaxclust._draws import Draws
from jaxclust._kernels.buffers import flat, on_host
from jaxclust._kernels.overlaps import overlaps
from jaxclust._kernels.sums import candidates_at_once, table_sums
from jaxclust._kernels.terms import unit
from jaxclust._losses import AnyLoss, Loss
from jaxclust._memory import allowance

_AT_ONCE = 2**12
"""The length of the arrays that a formula sees, so that each compiles once."""


@partial(jax.jit, static_argnums=0)
def _formula(formula: Callable[..., Any], sums: Array, parameters: dict[str, float]) -> Array:
    values = formula(*sums.reshape(4, -1), **parameters)
    if jnp.shape(values) != (len(sums) // 4,):
        raise ValueError(
            "The `formula` of a Loss must work elementwise and return one array, but for sums of "
            f"shape {(len(sums) // 4,)} it gave shape {jnp.shape(values)}."
        )
    return jnp.asarray(values, jnp.float64)


def evaluate(loss: Loss, three_sums: Iterable[Any], n: Any) -> np.ndarray:
    """The formula of `loss` on J, A, B and n, which broadcast together. It must be finite."""
    stacked = np.array(np.broadcast_arrays(*three_sums, n), np.float64)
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


def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean along the last axis, exact where the values are equal."""
    return values[..., 0] + ((values - values[..., :1]) * weights).sum(axis=-1)


def lower_bound_vi(labels: np.ndarray, row_sums: np.ndarray, own_sums: np.ndarray) -> float:
    """`vi_lb`, from each row of the PSM summed whole and summed over its item's cluster."""
    return float(np.log2(np.bincount(labels)[labels] * row_sums / own_sums**2).mean())


def check_scorable(draws: Draws, loss: AnyLoss) -> None:
    """Refuse a loss that has no meaning for these draws."""
    if draws.has_missing and not (isinstance(loss, Loss) and loss.average == "losses"):
        by_psm = not isinstance(loss, Loss) or loss.family == "pairs"
        raise ValueError(
            f"The loss {loss.name!r} cannot work on draws with absent items, since it is not a "
            "mean over draws. Use a loss that is, such as 'pear', 'binder' or 'vi'"
            + ", or pass psm(draws) in place of the draws, at a cost of O(M n^2)" * by_psm
            + "."
        )


def score(
    candidates: np.ndarray, draws: Draws, loss: AnyLoss, memory_limit: float | None = None
) -> np.ndarray:
    """The (C,) float64 expected losses of (C, n) clusterings, each numbered from 0."""
    check_scorable(draws, loss)
    limit = allowance(memory_limit)
    if not isinstance(loss, Loss):
        row_sums = overlaps(np.zeros(draws.n_items, np.int8), draws, limit)
        return np.array(
            [lower_bound_vi(c, row_sums, overlaps(c, draws, limit)) for c in candidates]
        )
    losses, scale = np.empty(len(candidates)), unit(loss.family, draws.n_items)
    for span in spans(len(candidates), candidates_at_once(draws, limit)):
        sums = table_sums(candidates[span], draws, loss.family, limit)
        if loss.average == "sums":
            means = (scale * average(part, draws.weights) for part in sums)
            losses[span] = evaluate(loss, means, draws.n_items)
        else:
            each = evaluate(loss, (scale * part for part in sums), draws.n_present)
            losses[span] = average(each, draws.weights)
    return losses
