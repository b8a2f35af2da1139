"""`relabel`: undo label switching, in the draws and in their components' parameters."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxclust._draws import Draws, as_clustering, as_draws
from jaxclust._runtime.checks import counted, whole_number
from jaxclust._runtime.errors import InputError, Option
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
    _label_range: tuple[int, int] | None  # over all the draws, if the labels are numbers

    def apply(self, parameters: Any, *, axis: int = 1, first_label: int | None = None) -> Any:
        """Put components' parameters in the aligned order: out[m, k] = in[index[m], label of k].

        Args:
            parameters: An array (draws, components, ...), or a dict or other pytree of such. It
                covers all the draws of the input, those left out by burn-in or thinning too.
            axis: That of the components. Those before it run over the draws, so give 2 for
                (chains, draws, components, ...).
            first_label: The label of the first component: 0 for NumPyro and PyMC, and 1 for Stan,
                JAGS and NIMBLE. By default it is the one of those that the labels allow, and it
                is an error if they allow both.

        Returns:
            The same structure of (M, W, ...) NumPy arrays, with NaN where a draw lacks a cluster.

        Raises:
            ValueError: If the first label is in doubt, or an array's axis is not one of components:
                it is as long as the items are many, or not as long as the others.

        >>> aligned = relabel([[0, 0, 1], [1, 1, 0]])
        >>> aligned.apply({"mean": np.array([[-2.0, 5.0], [5.1, -2.1]])})["mean"].tolist()
        [[-2.0, 5.0], [-2.1, 5.1]]
        """
        axis = whole_number(axis, "axis", 1)
        if self._label_range is None:
            raise InputError("text_labels", "The draws' labels are text, so they number nothing.")
        leaves = jax.tree.leaves_with_path(parameters, is_leaf=_is_nested_numbers)
        shapes = {f"`parameters{jax.tree_util.keystr(at)}`": np.shape(leaf) for at, leaf in leaves}
        if not shapes:
            return parameters
        count = self._n_components(shapes, axis, self._label_range[1])
        first = _first_label(first_label, *self._label_range, count)
        components = np.where(self.occupied, self.permutations - first, 0)

        def permute(leaf: Any) -> np.ndarray:
            array = np.asarray(leaf)
            draws = np.unravel_index(self.index[:, None], array.shape[:axis])
            picked = array[(*draws, components)]
            if self.occupied.all():
                return picked
            extra = tuple(range(2, picked.ndim))
            return np.where(np.expand_dims(self.occupied, extra), picked, np.nan)

        return jax.tree.map(permute, parameters, is_leaf=_is_nested_numbers)

    def _n_components(self, shapes: dict[str, tuple[int, ...]], axis: int, highest: int) -> int:
        """The length of `axis` in arrays of these `shapes`, if it can be one of components."""
        n_draws, n_items = self.index.max() + 1, self.draws.shape[1]
        for name, shape in shapes.items():
            if len(shape) <= axis or np.prod(shape[:axis]) < n_draws:
                raise InputError(
                    "parameters_shape",
                    f"{name} must have at least {n_draws:,} draws before axis {axis} and the "
                    f"components along it, got shape {shape}. Pass every draw of the input, with ",
                    Option("axis", 2),
                    " if the chains have an axis of their own.",
                )
            if shape[axis] == n_items and highest + 1 < n_items:
                raise InputError(
                    "axis_of_items",
                    f"{name} has {n_items:,} entries along axis {axis}, one for each item, and the "
                    f"labels only reach {highest}. Leave it out, or give the components' ",
                    Option("axis"),
                    ". If they are components, pass only those that the labels reach.",
                )
        lengths = {shape[axis]: name for name, shape in shapes.items()}
        if len(lengths) > 1:
            (one, name), (other, second), *_ = lengths.items()
            raise InputError(
                "unequal_components",
                f"Along axis {axis}, {name} has {one:,} entries and {second} has {other:,}. Leave "
                "out the one that does not have an entry for each component.",
            )
        return next(iter(lengths))

    def __repr__(self) -> str:
        n, k = self.probabilities.shape
        return f"<Relabelling: {len(self.draws):,} draws of {n:,} items, aligned on {k:,} clusters>"


def _first_label(given: int | None, low: int, high: int, count: int) -> int:
    """The label of the first of `count` components, where the labels run from `low` to `high`."""
    options = (0, 1) if given is None else (whole_number(given, "first_label", 0),)
    fitting = [first for first in options if first <= low and high < first + count]
    if len(fitting) == 1:
        return fitting[0]
    found = f"The labels run from {low} to {high}, and there are {counted(count, 'component')}"
    if fitting:
        raise InputError(
            "first_label_in_doubt",
            f"{found}, so the first could be 0 or 1. Pass ",
            Option("first_label", 1),
            " for Stan, JAGS or NIMBLE, or ",
            Option("first_label", 0),
            " for NumPyro or PyMC.",
        )
    fix = Option("axis"), " and ", Option("first_label"), "."
    raise InputError("labels_beyond_components", f"{found}, which do not fit them. Check ", *fix)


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

    Every draw is kept. By default the draws with the most common number of clusters, K, set the
    clusters: they minimise sum_m w_m sum_i -log p[i, label of i in draw m] by turns over the
    probabilities p and the permutations. That is Stephens' method on labels alone: Algorithm 5.1
    of Fritsch (2010). Cluster 0 is the largest on average. The other draws are then matched to
    those clusters, as with `to`.

    With `to`, each draw's clusters are matched one to one with those of `to`, so as to agree on
    most items. Cluster k is the kth of its labels in sorted order. A draw's clusters
    that are left over become K, K + 1, ..., from the largest.

    Args:
        draws: (M, n) labels or a `Draws`.
        to: (n,) labels or an `Estimate`. Named items are matched by name.
        n_starts: The first start is the labels as given; each other aligns them to a random draw.
        seed: The same seed gives the same result.
        memory_limit: Bytes; by default half of the machine's.

    >>> aligned = relabel([[1, 1, 1, 2], [7, 7, 7, 3], [2, 2, 1, 1], [1, 2, 2, 4]])
    >>> aligned.draws.tolist()
    [[0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 1, 1], [2, 0, 0, 1]]
    >>> aligned.permutations.tolist()
    [[1, 2, -1], [7, 3, -1], [2, 1, -1], [2, 4, 1]]
    >>> relabel([[5, 5, 2, 2, 9], [4, 4, 4, 0, 0]], to=[0, 0, 1, 1, 1]).draws.tolist()
    [[0, 0, 1, 1, 2], [0, 0, 0, 1, 1]]
    """
    draws = as_draws(draws)
    n_starts, seed = whole_number(n_starts, "n_starts", 1), whole_number(seed, "seed", 0)
    if to is None:
        common = alignment.most_common(draws)
        check_memory(draws, k := int(common.n_labels[0]), memory_limit)
        found = _largest_first(_best_of(common, n_starts, np.random.default_rng(seed)))
        if len(common) < len(draws):
            found = _with_the_rest(found, draws, k)
    else:
        labels = as_clustering(to, draws, "to")
        check_memory(draws, k := int(labels.max()) + 1, memory_limit)
        found = alignment.assess(draws, alignment.by_overlap(draws, labels), k)
    sources = np.argsort(found.targets, axis=1)
    occupied = sources < draws.n_labels[:, None]
    permutations = _own_labels(draws, sources, occupied)
    used = permutations[occupied]
    return Relabelling(
        draws=alignment.aligned_labels(draws, found.targets),
        index=draws.index,
        weights=draws.weights,
        permutations=permutations,
        occupied=occupied,
        probabilities=found.probabilities,
        labels=found.probabilities.argmax(axis=1).astype(np.int32),
        log_loss=found.log_loss,
        item_names=draws.item_names,
        _label_range=(int(used.min()), int(used.max())) if used.dtype.kind == "i" else None,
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


def _with_the_rest(found: Alignment, draws: Draws, k: int) -> Alignment:
    """The alignment of the draws that have `k` clusters, extended to all the draws."""
    targets = alignment.by_overlap(draws, found.probabilities.argmax(axis=1), k)
    is_common = draws.n_labels == k
    targets[is_common] = np.arange(targets.shape[1])
    targets[is_common, :k] = found.targets
    return alignment.assess(draws, targets, k)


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
