"""The exact expected loss of given clusterings."""

from typing import Any

import jax
import numpy as np

from jaxclust._core.kernels.sums import candidates_at_once, passes_for, table_sums
from jaxclust._draws import Draws
from jaxclust._draws.draws import outline
from jaxclust._losses import AnyLoss, Loss
from jaxclust._losses.builtin import binder
from jaxclust._losses.evaluation import check_traceable, evaluate, from_sums
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.devices import Devices, host_device, note_host
from jaxclust._runtime.errors import InputError
from jaxclust._runtime.memory import allowance
from jaxclust._similarity import BAND, Similarity, as_similarity, complete_draws
from jaxclust._similarity.row_sums import formula_arguments, own_row_sums, term_per_item

Source = Draws | Similarity
"""What a loss is measured against."""


def refuse_tracers(pure: str, **arguments: Any) -> None:
    """Refuse arguments that JAX is tracing, and name the `pure` function that takes them."""
    for name, value in arguments.items():
        first = value[0] if isinstance(value, list | tuple) and value else value
        if isinstance(first, jax.core.Tracer):
            raise InputError(
                "tracer",
                f"`{name}` is being traced by JAX, as under jit, vmap or grad, but this function "
                f"needs its values. Use `jaxclust.{pure}` there, or call this one outside.",
            )


def draws_for_tables(source: Source, loss: AnyLoss) -> Draws | None:
    """The draws whose tables give `loss` against `source`, or None if it takes the PSM's rows."""
    if not isinstance(loss, Loss):
        return None
    return complete_draws(source) if isinstance(source, Similarity) else source


def needs_only_psm(loss: AnyLoss) -> bool:
    """Whether the PSM settles the expected loss. It does Binder's, which is linear in its sums."""
    if not isinstance(loss, Loss):
        return True
    return loss.family == "pairs" and (loss.average == "sums" or loss.formula is binder)


def check_scorable(draws: Source, loss: AnyLoss) -> None:
    """Refuse a loss that has no meaning for these draws, or for a PSM."""
    if getattr(loss.formula, "__module__", "") != binder.__module__:
        check_traceable(loss.formula, tuple(loss.parameters))
    if isinstance(draws, Similarity):
        if not needs_only_psm(loss):
            raise ValueError(
                f"The loss {loss.name!r} needs the draws themselves, but got a Similarity. Pass "
                "the draws, or use a loss that needs no more than the matrix: 'pear_psm', "
                "'binder', 'vi_lb', or a Loss with family='pairs' and average='sums'."
            )
    elif draws.has_missing and loss.average != "losses":
        by_psm = needs_only_psm(loss)
        raise ValueError(
            f"The loss {loss.name!r} cannot work on draws with absent items, since it is not a "
            "mean over draws. Use a loss that is, such as 'pear', 'binder' or 'vi'"
            + ", or pass psm(draws) in place of the draws, at a cost of O(M n^2)" * by_psm
            + "."
        )


def _score_by_rows(candidates: np.ndarray, similarity: Similarity, loss: AnyLoss) -> np.ndarray:
    n, losses = similarity.n_items, np.empty(len(candidates))
    for span in spans(len(candidates), min(similarity._limit // 64, 4 * BAND) // n):
        some = candidates[span]
        # One cluster gives B, in the same pass over the rows.
        *own, whole = own_row_sums(np.concatenate([some, np.zeros_like(some[:1])]), similarity)
        b = term_per_item(loss.family, whole).sum()
        sums = [formula_arguments(loss.family, *each, b) for each in zip(some, own, strict=True)]
        losses[span] = evaluate(loss, *np.transpose(sums))
    return losses


def score(
    candidates: np.ndarray,
    source: Source,
    loss: AnyLoss,
    memory_limit: float | None = None,
    devices: Devices | None = None,
) -> np.ndarray:
    """The (C,) float64 expected losses of (C, n) clusterings, each numbered from 0."""
    check_scorable(source, loss)
    if devices and devices.distributed and isinstance(source, Draws):
        devices.require_same(labels=candidates, draws=outline(source), loss=repr(loss))
    if (draws := draws_for_tables(source, loss)) is None:
        if isinstance(loss, Loss):
            note_host(devices, "this similarity matrix is not a sum over draws")
        else:
            note_host(devices, f"the loss {loss.name!r} is not one of tables")
        return _score_by_rows(candidates, as_similarity(source, memory_limit, host_device()), loss)
    if isinstance(source, Similarity) and memory_limit is None:
        memory_limit = source._limit
    losses, limit = np.empty(len(candidates)), allowance(memory_limit)
    passes = passes_for(candidates, draws, memory_limit, devices)
    for span in spans(len(candidates), candidates_at_once(draws, limit)):
        sums = table_sums(candidates[span], draws, loss.family, limit, passes)
        losses[span] = from_sums(sums, draws, loss)
    return losses
