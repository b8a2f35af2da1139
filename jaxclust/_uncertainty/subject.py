"""A clustering and the draws that judge it, checked against each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._core.kernels import buffers
from jaxclust._core.kernels.sums import table_sums
from jaxclust._draws import Draws, as_clustering, as_draws, as_stack
from jaxclust._losses import Loss, as_loss
from jaxclust._losses.evaluation import losses_by_draw
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import held_warnings
from jaxclust._runtime.errors import InputError, Option
from jaxclust._search.estimate import best_labels
from jaxclust._search.result import Estimate
from jaxclust._similarity import Similarity


def own_draws(draws: Any) -> Draws:
    """`as_draws`, with a word for a user who gives a similarity matrix in their place."""
    if isinstance(draws, Similarity):
        raise TypeError("`draws` must be the draws themselves: a Similarity does not say enough.")
    return as_draws(draws)


def items_named(names: tuple[str, ...] | None, n: int) -> np.ndarray:
    """A table's column of n items: their names, or their positions."""
    return np.arange(n) if names is None else np.array(names, object)


@dataclass(frozen=True)
class Subject:
    """`labels` numbers the clusters 0..K-1, in the order of the user's own `cluster_names`."""

    labels: np.ndarray
    draws: Draws
    cluster_names: np.ndarray
    item_names: tuple[str, ...] | None

    @classmethod
    def of(cls, labels: Any, draws: Any) -> "Subject":
        if isinstance(labels, Draws) and len(labels) > 1:
            raise ValueError(f"`labels` must be one clustering, got {labels!r}. It comes first.")
        draws, (stack, _) = own_draws(draws), as_stack(labels, "labels")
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
        return items_named(self.item_names, len(self.labels))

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
    return losses_by_draw(table_sums(labels, draws, loss.family, memory_limit), draws, loss)


def quick_estimate(
    draws: Draws, loss: Loss, seed: int, memory_limit: float | None, **options: Any
) -> np.ndarray:
    """(n,) labels for a part of the draws, without the advice meant for a user's own search."""
    with held_warnings():
        return best_labels(draws, loss, seed=seed, memory_limit=memory_limit, **options)


def limits_of(labels: Any) -> dict[str, Any]:
    """The limits on the clusters under which an `Estimate` was found, as options of `estimate`."""
    options = labels.options if isinstance(labels, Estimate) else {}
    names = "max_clusters", "n_clusters", "min_cluster_size"
    return {name: options[name] for name in names if name in options}


def held_items(draws: Draws) -> np.ndarray:
    """(n,) whether any draw holds each item. Some draws may lack items that all of them hold."""
    held = np.full(draws.n_items, not draws.has_missing)
    for rows in spans(draws.n_draws, buffers.LABELS // draws.n_items):
        if held.all():
            break
        held |= (draws.block(rows) >= 0).any(axis=0)
    return held


def completed(draw: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """`draw`, with each absent item put where its cluster in `labels` mostly is."""
    label = int(draw.max()) + 1 + np.arange(int(labels.max()) + 1)
    held = draw >= 0
    pairs, counts = np.unique(labels[held] * label[-1] + draw[held], return_counts=True)
    pairs = pairs[np.argsort(-counts, kind="stable")]
    clusters, firsts = np.unique(pairs // label[-1], return_index=True)
    label[clusters] = pairs[firsts] % label[-1]
    return np.where(held, draw, label[labels]).astype(np.int32)


def as_distance(loss: Any) -> Loss:
    """`loss`, refused unless it is a mean over the draws."""
    chosen = as_loss(loss)
    if not isinstance(chosen, Loss) or chosen.average != "losses":
        raise InputError(
            "no_distance",
            Option("loss"),
            f" must give a distance to each draw, which {chosen.name!r} does not. Use 'vi', "
            "'binder' or 'pear' (1 - ARI).",
        )
    return chosen


def quantile(values: np.ndarray, weights: np.ndarray, level: float) -> Any:
    """The least of `values` such that it and those below it have the weight `level`."""
    order = np.argsort(values, kind="stable")
    above = np.append(np.cumsum(weights[order][:0:-1])[::-1], 0)
    return values[order][np.argmax(above <= (1 - level) * (1 + 1e-9))].item()
