"""`relabel`: undo label switching, in the draws and in their components' parameters."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxclust._draws import Draws, as_clustering, as_draws
from jaxclust._runtime.checks import whole_number
from jaxclust._runtime.memory import require
from jaxclust._uncertainty.relabelling import alignment
from jaxclust._uncertainty.relabelling.alignment import Alignment


@dataclass(frozen=True, eq=False, kw_only=True)
class Relabelling:
    """M draws in which a label means the same cluster throughout.

    K is the number of clusters, and W the larger of K and the most clusters in a draw.

    Attributes:
        draws: (M, n) the aligned labels, with -1 for an absent item.
        index: (M,) the position of each in the pooled input, before any was left out.
        weights: (M,) their weights, which sum to 1.
        permutations: (M, W) entry m, k is your own label in draw m that became k.
        occupied: (M, W) whether draw m has a cluster k. Where it has not, `permutations` holds -1,
            or "" for text labels.
        probabilities: (n, K) the share of draws that put item i in cluster k. A row falls short of
            1 by the share in which the item's cluster is left over.
        labels: (n,) each item's most probable cluster.
        log_loss: The mean over the draws of sum_i -log `probabilities[i, draws[m, i]]`, with
            the clusters left over counted as one.
        item_names: n names, or None.
    """

    draws: np.ndarray
    index: np.ndarray
    weights: np.ndarray
    permutations: np.ndarray
    occupied: np.ndarray
    probabilities: np.ndarray
    labels: np.ndarray
    log_loss: float
    item_names: tuple[str, ...] | None

    def apply(self, parameters: Any, *, axis: int = 1, first_label: int = 0) -> Any:
        """Put components' parameters in the aligned order: out[m, k] = in[index[m], label of k].

        Args:
            parameters: An array (draws, components, ...), or a dict or other pytree of such. It
                covers all the draws of the input, those left out by burn-in or thinning too.
            axis: That of the components. Those before it run over the draws, so give 2 for
                (chains, draws, components, ...).
            first_label: The label of the first component: 1 for Stan, JAGS and NIMBLE.

        Returns:
            The same structure of (M, W, ...) NumPy arrays, with NaN where a draw lacks a cluster.

        >>> aligned = relabel([[0, 0, 1], [1, 1, 0]])
        >>> aligned.apply({"mean": np.array([[-2.0, 5.0], [5.1, -2.1]])})["mean"].tolist()
        [[-2.0, 5.0], [-2.1, 5.1]]
        """
        axis, first_label = (
            whole_number(axis, "axis", 1),
            whole_number(first_label, "first_label", 0),
        )
        if self.permutations.dtype.kind not in "iu":
            raise ValueError("The draws' labels are text, so they do not number any components.")
        components = np.where(self.occupied, self.permutations - first_label, 0)

        def permute(path: Any, leaf: Any) -> np.ndarray:
            array, name = np.asarray(leaf), f"`parameters{jax.tree_util.keystr(path)}`"
            if array.ndim <= axis or np.prod(array.shape[:axis]) <= self.index.max():
                raise ValueError(
                    f"{name} must have at least {self.index.max() + 1:,} draws before axis {axis} "
                    f"and the components along it, got shape {array.shape}. Pass every draw of the "
                    "input, with axis=2 if the chains have an axis of their own."
                )
            if components.min() < 0 or components.max() >= array.shape[axis]:
                used = self.permutations[self.occupied]
                raise ValueError(
                    f"{name} has {array.shape[axis]} components, labelled from {first_label}, but "
                    f"the draws' labels run from {used.min()} to {used.max()}. Check `axis` and "
                    "`first_label`."
                )
            draws = np.unravel_index(self.index[:, None], array.shape[:axis])
            picked = array[(*draws, components)]
            if self.occupied.all():
                return picked
            extra = tuple(range(2, picked.ndim))
            return np.where(np.expand_dims(self.occupied, extra), picked, np.nan)

        return jax.tree.map_with_path(permute, parameters, is_leaf=_is_nested_numbers)

    def __repr__(self) -> str:
        n, k = self.probabilities.shape
        return f"<Relabelling: {len(self.draws):,} draws of {n:,} items, aligned on {k:,} clusters>"


def _is_nested_numbers(node: Any) -> bool:
    while isinstance(node, list) and node:
        node = node[0]
    return isinstance(node, int | float)


def relabel(
    draws: Any,
    *,
    to: Any = None,
    n_starts: int = 4,
    seed: int = 0,
    memory_limit: float | None = None,
) -> Relabelling:
    """Permute each draw's labels so that a label means the same cluster in all.

    By default this keeps the draws with the most common number of clusters, K, and minimises
    sum_m w_m sum_i -log p[i, label of i in draw m] by turns over the probabilities p and the
    permutations. That is Stephens' method on labels alone: Algorithm 5.1 of Fritsch (2010).
    Cluster 0 is the largest on average.

    With `to`, every draw is kept and its clusters are matched one to one with those of `to`, so as
    to agree on most items. Cluster k is the kth of its labels in sorted order. A draw's clusters
    that are left over become K, K + 1, ..., from the largest.

    Args:
        draws: (M, n) labels or a `Draws`.
        to: (n,) labels or an `Estimate`. Named items are matched by name.
        n_starts: The first start is the labels as given; each other aligns them to a random draw.
        seed: The same seed gives the same result.
        memory_limit: Bytes; by default half of the machine's.

    >>> aligned = relabel([[1, 1, 1, 2], [7, 7, 7, 3], [2, 2, 1, 1], [1, 2, 3, 4]])
    >>> aligned.draws.tolist(), aligned.permutations.tolist()
    ([[0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 1, 1]], [[1, 2], [7, 3], [2, 1]])
    >>> relabel([[5, 5, 2, 2, 9], [4, 4, 4, 0, 0]], to=[0, 0, 1, 1, 1]).draws.tolist()
    [[0, 0, 1, 1, 2], [0, 0, 0, 1, 1]]
    """
    draws = as_draws(draws)
    n_starts, seed = whole_number(n_starts, "n_starts", 1), whole_number(seed, "seed", 0)
    if to is None:
        draws = alignment.most_common(draws)
        check_memory(draws, int(draws.n_labels[0]), memory_limit)
        found = _largest_first(_best_of(draws, n_starts, np.random.default_rng(seed)))
    else:
        labels = as_clustering(to, draws, "to")
        check_memory(draws, k := int(labels.max()) + 1, memory_limit)
        found = alignment.assess(draws, alignment.by_overlap(draws, labels), k)
    sources = np.argsort(found.targets, axis=1)
    occupied = sources < draws.n_labels[:, None]
    return Relabelling(
        draws=alignment.aligned_labels(draws, found.targets),
        index=draws.index,
        weights=draws.weights,
        permutations=_own_labels(draws, sources, occupied),
        occupied=occupied,
        probabilities=found.probabilities,
        labels=found.probabilities.argmax(axis=1).astype(np.int32),
        log_loss=found.log_loss,
        item_names=draws.item_names,
    )


def check_memory(draws: Draws, k: int, memory_limit: float | None) -> None:
    m, n, width = draws.n_draws, draws.n_items, max(k, int(draws.n_labels.max()))
    needed = 64 * n * (k + 2) + m * n * np.min_scalar_type(-width).itemsize + 40 * m * width
    require(needed, memory_limit, f"Relabelling {m:,} draws of {n:,} items in {k:,} clusters")


def _best_of(draws: Draws, n_starts: int, rng: np.random.Generator) -> Alignment:
    best = alignment.settle(draws, alignment.as_given(draws))
    k = best.targets.shape[1]
    for row in rng.choice(len(draws), min(n_starts - 1, len(draws)), False, draws.weights):
        pivot = draws.block(row)[0].astype(np.int32)
        pivot[pivot < 0] = rng.integers(k, size=np.count_nonzero(pivot < 0))
        found = alignment.settle(draws, alignment.by_overlap(draws, pivot))
        if found.log_loss < best.log_loss * (1 - 1e-12):
            best = found
    return best


def _largest_first(found: Alignment) -> Alignment:
    sizes, firsts = found.probabilities.sum(axis=0), found.probabilities.argmax(axis=0)
    order = np.lexsort((firsts, -sizes.round(9)))
    return Alignment(
        np.argsort(order)[found.targets], found.probabilities[:, order], found.log_loss
    )


def _own_labels(draws: Draws, sources: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    own = np.concatenate([draws.original_labels(row) for row in range(len(draws))])
    own = own.astype(np.int64) if own.dtype.kind in "biuf" else own
    firsts = np.cumsum(draws.n_labels) - draws.n_labels
    labels = own[firsts[:, None] + sources * occupied]
    labels[~occupied] = -1 if own.dtype.kind == "i" else ""
    return labels
