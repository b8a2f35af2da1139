"""Score clusterings on a GPU or on several devices, or say why the host must do it."""

from typing import Any

import numpy as np

from jaxclust._blocks import spans
from jaxclust._checks import size_text, warn
from jaxclust._devices import Devices
from jaxclust._draws import Draws
from jaxclust._draws.spread import outline
from jaxclust._kernels import terms
from jaxclust._kernels.sharded import kernels
from jaxclust._kernels.sharded.shards import Plan, Shards, width_for
from jaxclust._losses import AnyLoss, Loss
from jaxclust._objective import scoring
from jaxclust._similarity import Similarity


def obstacle(source: Draws | Similarity, loss: AnyLoss) -> str | None:
    if isinstance(source, Similarity):
        return "a similarity matrix is not sharded"
    return None if isinstance(loss, Loss) else f"the loss {loss.name!r} is not sharded"


def misfit(plan: Plan, width: int) -> str | None:
    if not plan.is_dense(width):
        return f"tables of {width:,} x {plan.height:,} clusters would be nearly empty"
    if (needed := plan.n_bytes(width)) > plan.limit:
        return (
            f"each device would need {size_text(needed)} ({needed:,} bytes), but its memory limit "
            f"is {size_text(plan.limit)}"
        )
    return None


def note_host(devices: Devices, reason: str) -> None:
    if devices.chosen:
        warn(f"This runs on the host's CPU, not on `devices`: {reason}.")


def terms_of(family: str, n: int) -> np.ndarray | None:
    return None if family == "pairs" else terms.terms(family, n)


def clusters_to_count(candidates: np.ndarray) -> np.ndarray:
    """The clusters to count for each. All singletons have J = A = 0, and one cluster gives B."""
    clusters = candidates.max(axis=1).astype(np.int64) + 1
    return np.where(clusters == candidates.shape[1], 0, clusters)


def sums_of(shards: Shards, f: Any, candidates: np.ndarray) -> np.ndarray:
    """(3, C, M) J, A and B in units."""
    sums = np.empty((3, len(candidates), shards.plan.m), np.int64)
    for c, clusters in enumerate(clusters_to_count(candidates).tolist()):
        labels = shards.scatter(candidates[c] if clusters else np.zeros_like(candidates[c]))
        layout = shards.plan.layout(width_for(clusters))
        _, found = shards.run(kernels.count, layout, shards.columns, labels, f)
        sums[:, c] = np.array(found)[..., 0]
        sums[:2, c] *= clusters > 0
    return sums


def score(
    candidates: np.ndarray,
    source: Draws | Similarity,
    loss: AnyLoss,
    memory_limit: float | None,
    devices: Devices,
) -> np.ndarray:
    """`scoring.score`, counted on `devices`. Draws that do not fit go through them in groups."""
    scoring.check_scorable(source, loss)
    if (reason := obstacle(source, loss)) is None:
        assert isinstance(source, Draws)
        assert isinstance(loss, Loss)
        devices.require_same(labels=candidates, draws=outline(source), loss=repr(loss))
        width = width_for(int(clusters_to_count(candidates).max()))
        plan = Plan.of(source, devices, devices.allowance(memory_limit))
        while (reason := misfit(plan, width)) and plan.is_dense(width) and plan.m > 1:
            plan = plan._replace(m=-(-plan.m // 2))
        if reason is None:
            return _score_in_groups(candidates, source, loss, plan)
    note_host(devices, reason)
    return scoring.score(candidates, source, loss, memory_limit)


def _score_in_groups(candidates: np.ndarray, draws: Draws, loss: Loss, plan: Plan) -> np.ndarray:
    def count(some: np.ndarray, rows: slice) -> np.ndarray:
        shards = Shards(draws.select(rows), plan._replace(m=rows.stop - rows.start))
        return sums_of(shards, shards.replicate(terms_of(loss.family, plan.n)), some)

    losses = np.empty(len(candidates))
    for span in spans(len(candidates), min(plan.limit // 4, 2**27) // (64 * draws.n_draws)):
        groups = [count(candidates[span], rows) for rows in spans(draws.n_draws, plan.m)]
        losses[span] = scoring.from_sums(np.concatenate(groups, axis=2), draws, loss)
    return losses
