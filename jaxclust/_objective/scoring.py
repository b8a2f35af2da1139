"""The exact expected loss of given clusterings."""

from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._blocks import spans
from jaxclust._devices import Devices, note_host
from jaxclust._draws import Draws
from jaxclust._draws.spread import outline
from jaxclust._kernels.buffers import flat, on_host
from jaxclust._kernels.sums import candidates_at_once, own_sums, passes_for, table_sums
from jaxclust._kernels.terms import unit
from jaxclust._losses import AnyLoss, Loss
from jaxclust._losses.builtin import binder
from jaxclust._memory import allowance
from jaxclust._similarity import BAND, Similarity, as_similarity, complete_draws
from jaxclust._similarity.row_sums import overlaps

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


@lru_cache(maxsize=64)
def _check_traceable(formula: Callable[..., Any], parameters: tuple[str, ...]) -> None:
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


def lower_bound_vi(labels: np.ndarray, row_sums: np.ndarray, own: np.ndarray) -> float:
    """`vi_lb`, from each row of the PSM summed whole and summed over its item's cluster."""
    return float(np.log2(np.bincount(labels)[labels] * row_sums / own**2).mean())


def needs_only_psm(loss: AnyLoss) -> bool:
    """Whether the PSM settles the expected loss. It does Binder's, which is linear in its sums."""
    if not isinstance(loss, Loss):
        return True
    return loss.family == "pairs" and (loss.average == "sums" or loss.formula is binder)


def check_scorable(draws: Draws | Similarity, loss: AnyLoss) -> None:
    """Refuse a loss that has no meaning for these draws, or for a PSM."""
    if isinstance(loss, Loss) and getattr(loss.formula, "__module__", "") != binder.__module__:
        _check_traceable(loss.formula, tuple(loss.parameters))
    if isinstance(draws, Similarity):
        if not needs_only_psm(loss):
            raise ValueError(
                f"The loss {loss.name!r} needs the draws themselves, but got a Similarity. Pass "
                "the draws, or use a loss that needs no more than the matrix: 'pear_psm', "
                "'binder', 'vi_lb', or a Loss with family='pairs' and average='sums'."
            )
    elif draws.has_missing and not (isinstance(loss, Loss) and loss.average == "losses"):
        by_psm = needs_only_psm(loss)
        raise ValueError(
            f"The loss {loss.name!r} cannot work on draws with absent items, since it is not a "
            "mean over draws. Use a loss that is, such as 'pear', 'binder' or 'vi'"
            + ", or pass psm(draws) in place of the draws, at a cost of O(M n^2)" * by_psm
            + "."
        )


def own_row_sums(
    candidates: np.ndarray, similarity: Similarity, pulse: Callable[[], None] = lambda: None
) -> np.ndarray:
    """(C, n) each item's row of the PSM, summed over its cluster in each candidate."""
    if (draws := complete_draws(similarity)) is not None:
        return np.array([overlaps(c, draws, similarity._limit) for c in candidates])
    sums = np.empty(candidates.shape)
    for rows, band in similarity._bands():
        pulse()
        for some in spans(len(candidates), BAND // band.size):
            together = candidates[some, rows, None] == candidates[some, None, :]
            sums[some, rows] = np.einsum("crj,rj->cr", together, band)
    return sums


def pair_sum(row_sums: np.ndarray) -> np.ndarray:
    """The sum over the pairs i < j, from (..., n) sums of rows that include the diagonal."""
    return (row_sums - 1).sum(axis=-1) / 2


def _score_by_rows(candidates: np.ndarray, similarity: Similarity, loss: AnyLoss) -> np.ndarray:
    n, losses = similarity.n_items, np.empty(len(candidates))
    for span in spans(len(candidates), min(similarity._limit // 64, 4 * BAND) // n):
        some = candidates[span]
        sums = own_row_sums(np.concatenate([some, np.zeros_like(some[:1])]), similarity)
        if isinstance(loss, Loss):
            three_sums = pair_sum(sums[:-1]), own_sums(some, "pairs"), pair_sum(sums[-1])
            losses[span] = evaluate(loss, three_sums, n)
        else:
            losses[span] = [lower_bound_vi(c, sums[-1], sums[i]) for i, c in enumerate(some)]
    return losses


def score(
    candidates: np.ndarray,
    draws: Draws | Similarity,
    loss: AnyLoss,
    memory_limit: float | None = None,
    devices: Devices | None = None,
) -> np.ndarray:
    """The (C,) float64 expected losses of (C, n) clusterings, each numbered from 0."""
    check_scorable(draws, loss)
    if devices and devices.distributed and isinstance(draws, Draws):
        devices.require_same(labels=candidates, draws=outline(draws), loss=repr(loss))
    if isinstance(draws, Similarity):
        similarity = as_similarity(draws, memory_limit)
        if (complete := complete_draws(similarity)) is None:
            note_host(devices, "this similarity matrix is not a sum over draws")
            return _score_by_rows(candidates, similarity, loss)
        draws, memory_limit = complete, similarity._limit
    limit = allowance(memory_limit)
    if not isinstance(loss, Loss):
        note_host(devices, f"the loss {loss.name!r} is not one of tables")
        row_sums = overlaps(np.zeros(draws.n_items, np.int8), draws, limit)
        return np.array(
            [lower_bound_vi(c, row_sums, overlaps(c, draws, limit)) for c in candidates]
        )
    losses = np.empty(len(candidates))
    passes = passes_for(candidates, draws, memory_limit, devices)
    for span in spans(len(candidates), candidates_at_once(draws, limit)):
        sums = table_sums(candidates[span], draws, loss.family, limit, passes)
        losses[span] = from_sums(sums, draws, loss)
    return losses


def from_sums(sums: Iterable[np.ndarray], draws: Draws, loss: Loss) -> np.ndarray:
    """The (C,) expected losses, from the integer sums J, A and B that broadcast to (C, M)."""
    scale = unit(loss.family, draws.n_items)
    if loss.average == "sums":
        return evaluate(
            loss, (scale * average(part, draws.weights) for part in sums), draws.n_items
        )
    return average(evaluate(loss, (scale * part for part in sums), draws.n_present), draws.weights)
