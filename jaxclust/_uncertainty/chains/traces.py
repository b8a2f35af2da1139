"""Two numbers for each draw that label switching cannot change."""

from typing import Any

import numpy as np

from jaxclust._losses import NAMES, VI, Binder, Loss, as_loss
from jaxclust._uncertainty.subject import Subject, as_distance
from jaxclust._uncertainty.table import Table

TRACES = {"n_clusters": "the number of clusters", "distance": "the distance to the estimate"}


def distance_for(labels: Any, loss: Any) -> Loss:
    """`loss`; if None, the per-draw form of the loss that found `labels`, or "pear"."""
    if loss is not None:
        return as_distance(loss)
    name = getattr(labels, "loss", None) if hasattr(labels, "expected_loss") else None
    if name in ("binder", "vi"):
        costs = labels.options["loss_parameters"]
        if costs.keys() == {"split_cost", "merge_cost"}:  # a user's own loss may share the name
            return (VI if name == "vi" else Binder)(**costs)
    name = {"pear_psm": "pear", "vi_lb": "vi"}.get(name or "", name)
    return as_distance(as_loss(name if name in NAMES else "pear"))


def traces_of(subject: Subject, away: np.ndarray) -> Table:
    """`ChainComparison.traces`, for the draws' distances `away`."""
    draws = subject.draws
    order = np.argsort(draws.chain, kind="stable")
    place = np.empty(len(order), int)
    place[order] = np.arange(len(order)) - np.searchsorted(draws.chain[order], draws.chain[order])
    return Table(
        {"chain": draws.chain, "draw": place, "n_clusters": draws.n_labels, "distance": away}
    )
