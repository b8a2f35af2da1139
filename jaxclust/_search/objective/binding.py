"""Choose the objective for a loss and what it is measured against."""

from typing import Any

from jaxclust._draws import Draws, as_draws
from jaxclust._draws.repeats import merge_repeats
from jaxclust._losses import AnyLoss, Loss
from jaxclust._runtime.devices import Devices
from jaxclust._search.objective.protocol import Objective
from jaxclust._search.objective.scoring import Source, check_scorable
from jaxclust._search.objective.similarity import RowObjective
from jaxclust._search.objective.tables import TableObjective
from jaxclust._similarity import Similarity, as_similarity, complete_draws


def as_source(draws: Any, loss: AnyLoss, devices: Devices | None = None) -> Source:
    """The user's `draws` argument, checked, and refused if `loss` has no meaning for it."""
    source = draws if isinstance(draws, Similarity) else as_draws(draws, devices=devices)
    check_scorable(source, loss)
    return source


def bind(
    source: Source,
    loss: AnyLoss,
    max_clusters: int,
    memory_limit: float | None,
    devices: Devices | None,
) -> Objective:
    """Tables wherever the loss is one of three sums and the draws are at hand; else the PSM."""
    if isinstance(source, Similarity) and (draws := complete_draws(source)) is not None:
        source, memory_limit = merge_repeats(draws), as_similarity(source, memory_limit)._limit
    if isinstance(source, Draws) and isinstance(loss, Loss):
        return TableObjective(source, loss, max_clusters, memory_limit, devices)
    if devices and devices.distributed:
        raise ValueError(
            f"The loss {loss.name!r} is worked out here from the similarity matrix, which cannot "
            "be shared across processes. Pass the draws and another loss, or use one process."
        )
    return RowObjective(as_similarity(source, memory_limit, devices), loss)
