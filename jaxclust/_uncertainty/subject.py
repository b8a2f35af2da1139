"""A clustering and the draws that judge it, checked against each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._blocks import spans
from jaxclust._checks import held_warnings
from jaxclust._draws import Draws, as_clustering, as_draws, as_stack
from jaxclust._kernels import buffers
from jaxclust._kernels.sums import table_sums
from jaxclust._kernels.terms import unit
from jaxclust._losses import Loss, as_loss
from jaxclust._objective.scoring import evaluate
from jaxclust._search.estimate import estimate
from jaxclust._similarity import Similarity


@dataclass(frozen=True)
class Subject:
    """`labels` numbers the clusters 0..K-1, in the order of the user's own `cluster_names`."""

    labels: np.ndarray
    draws: Draws
    cluster_names: np.ndarray
    item_names: tuple[str, ...] | None

    @classmethod
    def of(cls, labels: Any, draws: Any) -> "Subject":
        if isinstance(draws, Similarity):
            raise TypeError(
                "`draws` must be the draws themselves: a Similarity does not say enough."
            )
        if isinstance(labels, Draws) and len(labels) > 1:
            raise ValueError(f"`labels` must be one clustering, got {labels!r}. It comes first.")
        draws, (stack, _) = as_draws(draws), as_stack(labels, "labels")
        numbered, names = as_clustering(stack, draws), stack.original_labels(0)
        names = names.astype(np.int64) if np.can_cast(names.dtype, np.int64) else names
        return cls(numbered, draws, names, draws.item_names or stack.item_names)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @property
    def n_clusters(self) -> int:
        return len(self.cluster_names)

    @property
    def items(self) -> np.ndarray:
        """The items' names, or their positions."""
        names = self.item_names
        return np.arange(len(self.labels)) if names is None else np.array(names, object)

    def name(self, clusters: np.ndarray) -> np.ndarray:
        """The user's names for `clusters`. No cluster, -1, stays so unless that could be a name."""
        names = self.cluster_names
        plain = names.dtype.kind == "i" and names[0] >= 0
        return np.append(names if plain else names.astype(object), [-1 if plain else None])[
            clusters
        ]


def distances(
    labels: np.ndarray, draws: Draws, loss: Loss, memory_limit: float | None
) -> np.ndarray:
    """(C, M) losses between (C, n) clusterings and each draw, on the items that it holds."""
    scale = unit(loss.family, draws.n_items)
    sums = table_sums(labels, draws, loss.family, memory_limit)
    return evaluate(loss, (scale * part for part in sums), draws.n_present)


def quick_estimate(
    draws: Draws, loss: Loss, seed: int, memory_limit: float | None, **options: Any
) -> np.ndarray:
    """(n,) labels for a part of the draws. Advice meant for a user's own search is held back."""
    with held_warnings():
        return estimate(
            draws,
            loss,
            effort="quick",
            seed=seed,
            memory_limit=memory_limit,
            progress=False,
            **options,
        ).labels


def held_items(draws: Draws) -> np.ndarray:
    """(n,) whether any draw holds each item. Some draws may lack items that all of them hold."""
    held = np.full(draws.n_items, not draws.has_missing)
    for rows in spans(draws.n_draws, buffers.LABELS // draws.n_items):
        if held.all():
            break
        held |= (draws.block(rows) >= 0).any(axis=0)
    return held


def as_distance(loss: Any) -> Loss:
    """`loss`, refused unless it is a mean over the draws."""
    chosen = as_loss(loss)
    if not isinstance(chosen, Loss) or chosen.average != "losses":
        raise ValueError(
            f"`loss` must give a distance to each draw, which {chosen.name!r} does not. "
            "Use 'vi', 'binder' or 'pear' (1 - ARI)."
        )
    return chosen


def quantile(values: np.ndarray, weights: np.ndarray, level: float) -> Any:
    """The least of `values` such that it and those below it have the weight `level`."""
    order = np.argsort(values, kind="stable")
    above = np.append(np.cumsum(weights[order][:0:-1])[::-1], 0)
    return values[order][np.argmax(above <= (1 - level) * (1 + 1e-9))].item()
