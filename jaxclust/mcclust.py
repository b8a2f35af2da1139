"""The calls of the R package mcclust, with its arguments, defaults and scales, and labels from 1.

Dots in names become underscores. A `psm` is an (n, n) matrix, or else a `Similarity` from
`jaxclust.psm(draws)`, which is never stored. Any labels are accepted.

>>> from jaxclust import mcclust
>>> cls = [[1, 1, 2, 2], [1, 1, 2, 2], [1, 2, 2, 2], [2, 2, 1, 1]]
>>> best = mcclust.maxpear(mcclust.comp_psm(cls), max_k=4)
>>> best.cl.tolist(), round(best.value, 4)
([1, 1, 2, 2], 0.7273)
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from jaxclust import _similarity
from jaxclust._draws import as_candidates, as_clustering, as_draws, as_stack, first_seen
from jaxclust._io.arrays import as_array
from jaxclust._losses import as_loss, indices
from jaxclust._runtime.checks import number_or_nan, offering, one_of, warn, whole_number
from jaxclust._runtime.errors import Option
from jaxclust._runtime.memory import require
from jaxclust._search.hierarchy import best_cut, cut_losses, link
from jaxclust._search.hierarchy.medvedovic import HEIGHT, as_height
from jaxclust._search.lau_green import passes
from jaxclust._search.objective.binding import bind
from jaxclust._search.objective.scoring import score
from jaxclust._similarity import Similarity
from jaxclust._uncertainty.relabelling import alignment
from jaxclust._uncertainty.relabelling.relabel import check_memory

__all__ = [
    "Optimum",
    "Relabelled",
    "arandi",
    "binder",
    "clto_sim",
    "comp_psm",
    "laugreen",
    "maxpear",
    "medv",
    "minbinder",
    "norm_label",
    "pear",
    "relabel",
    "sim_to_cl",
    "vi_dist",
]

_LINKAGES = {"avg": "average", "comp": "complete"}


@dataclass(frozen=True, eq=False)
class Optimum:
    """The result of `maxpear`, `minbinder` and `laugreen`.

    Attributes:
        cl: (n,) labels from 1. With method="all", one row for each of `names`.
        value: The criterion: a float, or one for each row.
        method: As given.
        iter_lg: The passes of Lau and Green's search, if that ran.
        names: With method="all": "best", "avg", "comp", "draws" and perhaps "laugreen".
    """

    cl: np.ndarray
    value: Any
    method: str
    iter_lg: int | None = None
    names: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Relabelled:
    """The result of `relabel`.

    Attributes:
        cls: (M, n) the draws that were kept, with unified labels from 1.
        P: (n, K) the share of them that put item i in cluster j + 1.
        loss_val: The sum over these draws and all items of -log P at the item's label.
        cl: (n,) each item's most probable cluster.
    """

    cls: np.ndarray
    P: np.ndarray
    loss_val: float
    cl: np.ndarray


def _as_similarity(psm: Any) -> Similarity:
    if isinstance(psm, Similarity):
        return psm
    with offering(lambda option: Option("psm") if option.name == "matrix" else option):
        return Similarity.from_matrix(psm)


def _from_zero(cl: Any, name: str) -> np.ndarray:
    stack, _ = as_stack(cl, name)
    return as_clustering(stack, stack, name)


def _on_scale(losses: np.ndarray, loss: str, n: int) -> np.ndarray:
    return losses * n**2 / 2 if loss == "binder" else 1 - losses


def _criterion(cls: Any, psm: Any, loss: str) -> Any:
    similarity = _as_similarity(psm)
    candidates, single = as_candidates(cls, similarity, "cls", "psm")
    values = _on_scale(score(candidates, similarity, as_loss(loss)), loss, similarity.n_items)
    return float(values[0]) if single else values


def arandi(cl1: Any, cl2: Any, adjust: bool = True) -> float:
    """The adjusted Rand index of two (n,) clusterings, or the plain one.

    >>> arandi([1, 1, 2, 2], [1, 1, 1, 2]), arandi([1, 1, 2, 2], [1, 1, 1, 2], adjust=False)
    (0.0, 0.5)
    """
    return (indices.adjusted_rand if adjust else indices.rand)(cl1, cl2)


def vi_dist(cl1: Any, cl2: Any, parts: bool = False, base: float = 2) -> Any:
    """The variation of information of two (n,) clusterings; with `parts`, [VI, H(1|2), H(2|1)].

    >>> vi_dist([1, 1, 2, 2], [1, 1, 1, 1], parts=True).tolist()
    [1.0, 1.0, 0.0]
    """
    first, second = indices.variation_of_information(cl1, cl2, base=base, parts=True)
    return np.array([first + second, first, second]) if parts else first + second


def norm_label(cl: Any) -> np.ndarray:
    """(n,) labels replaced by 1..K, in their sorted order.

    >>> norm_label(["b", "f31", "a", "b"]).tolist()
    [2, 3, 1, 2]
    """
    return _from_zero(cl, "cl") + 1


def clto_sim(cl: Any) -> np.ndarray:
    """The (n, n) matrix with 1 where two items of the (n,) `cl` are in one cluster, and else 0.

    >>> clto_sim([3, 3, 1]).tolist()
    [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    """
    labels = _from_zero(cl, "cl")
    require(9 * len(labels) ** 2, None, f"The matrix of {len(labels):,} items", "Keep the labels.")
    return (labels[:, None] == labels).astype(np.int64)


def sim_to_cl(sim: Any) -> np.ndarray:
    """The (n,) labels of an (n, n) matrix of 0 and 1, in order of first appearance.

    If no clustering has this matrix, a warning says so and items that a path joins are together.

    >>> sim_to_cl([[1, 0, 1], [0, 1, 0], [1, 0, 1]]).tolist()
    [1, 2, 1]
    """
    matrix = as_array(sim, "sim")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"`sim` must have shape (n, n), got {matrix.shape}.")
    if not (is_binary := (matrix == 0) | (matrix == 1)).all():
        got = matrix.flat[is_binary.argmin()]
        raise ValueError(f"`sim` must hold only 0 and 1, got {got}. For a PSM, use maxpear.")
    labels = first_seen(connected_components(csr_array(matrix == 1), directed=False)[1])
    if np.count_nonzero(matrix) != (np.bincount(labels) ** 2).sum():
        warn("`sim` is the matrix of no clustering. Items that a path joins were put together.")
    return labels + 1


def comp_psm(cls: Any) -> np.ndarray:
    """The (n, n) share of the (M, n) draws in which each two items are together.

    >>> comp_psm([[1, 1, 2], [1, 2, 2]]).tolist()
    [[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]]
    """
    return _similarity.psm(as_draws(cls, "cls")).dense()


def pear(cls: Any, psm: Any) -> Any:
    """The adjusted Rand index against the PSM, of (n,) or each of (C, n) labels.

    >>> round(pear([1, 1, 2], [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]), 4)
    0.9231
    """
    return _criterion(cls, psm, "pear_psm")


def binder(cls: Any, psm: Any) -> Any:
    """The sum over pairs i < j of |[together] - PSM|, for (n,) or each of (C, n) labels.

    >>> binder([[1, 1], [1, 2]], [[1, 0.75], [0.75, 1]]).tolist()
    [0.25, 0.75]
    """
    return _criterion(cls, psm, "binder")


def medv(psm: Any, h: float = HEIGHT) -> np.ndarray:
    """The (n,) labels of complete linkage on 1 - PSM, cut at the height `h`.

    >>> medv([[1, 0, 0.1], [0, 1, 0], [0.1, 0, 1]]).tolist()
    [1, 2, 1]
    """
    height = as_height(h, "h")
    return link(_as_similarity(psm), "complete").cut_at(height) + 1


def _lau_green(psm: Similarity, start_cl: Any, tol: float) -> tuple[np.ndarray, int]:
    if not number_or_nan(tol) >= 0:
        raise ValueError(f"`tol` must be a number of at least 0, got {tol!r}.")
    n, count = psm.n_items, 0
    start = as_clustering(np.arange(n) if start_cl is None else start_cl, psm, "start_cl", "psm")
    state = bind(psm, as_loss("binder"), n, None, None).state(start, n, lambda: None)
    for gain in passes(state):
        count += 1
        if gain * n**2 / 2 <= tol:
            break
    return first_seen(state.labels), count


def _optimise(
    psm: Similarity, name: str, cls_draw: Any, method: str, max_k: int, lau_green: Any = None
) -> Optimum:
    """`lau_green` is its start and tolerance, if it is to run."""
    loss, n, found, count = as_loss(name), psm.n_items, {}, None
    most = min(whole_number(max_k, "max_k", 1), n)
    if method in ("draws", "all"):
        if cls_draw is None:
            raise ValueError(f"`cls_draw` is needed with method={method!r}: pass the draws.")
        draws, _ = as_candidates(cls_draw, psm, "cls_draw", "psm")
    for key in (key for key in _LINKAGES if method in (key, "all")):
        tree = link(psm, _LINKAGES[key])
        found[key] = best_cut(tree, cut_losses(tree, psm, loss, most))
    if method in ("draws", "all"):
        found["draws"] = draws[score(draws, psm, loss).argmin()]
    if lau_green is not None:
        found["laugreen"], count = _lau_green(psm, *lau_green)
    labels = np.array(list(found.values()), np.int32)
    losses = score(labels, psm, loss)
    values = _on_scale(losses, name, n)
    if method != "all":
        return Optimum(labels[0] + 1, float(values[0]), method, count)
    rows = [int(losses.argmin()), *range(len(found))]
    return Optimum(labels[rows] + 1, values[rows], method, count, ("best", *found))


def _method(method: str, *more: str) -> str:
    choices = ("avg", "comp", "draws", *more, "all")
    begun = [name for name in choices if isinstance(method, str) and name.startswith(method)]
    return begun[0] if len(begun) == 1 else one_of(method, "method", choices)


def maxpear(
    psm: Any, cls_draw: Any = None, method: str = "avg", max_k: int | None = None
) -> Optimum:
    """The candidate with the highest `pear`.

    Args:
        psm: The (n, n) similarity matrix.
        cls_draw: (M, n) draws, for "draws" and "all".
        method: The candidates: the cuts of "avg" or "comp" linkage, the "draws", or "all" three.
            As in R, the start of a name is enough.
        max_k: The most clusters of a cut; by default n / 8, rounded up.

    >>> maxpear([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], max_k=3).cl.tolist()
    [1, 1, 2]
    """
    psm, method = _as_similarity(psm), _method(method)
    return _optimise(
        psm, "pear_psm", cls_draw, method, -(-psm.n_items // 8) if max_k is None else max_k
    )


def minbinder(
    psm: Any,
    cls_draw: Any = None,
    method: str = "avg",
    max_k: int | None = None,
    include_lg: bool = False,
    start_cl: Any = None,
    tol: float = 0.001,
) -> Optimum:
    """The candidate with the least `binder`.

    Args:
        psm, cls_draw: As for `maxpear`.
        method: One of those of `maxpear`, or "laugreen".
        max_k: The most clusters of a cut; by default n / 4, rounded up.
        include_lg: Whether "all" includes "laugreen".
        start_cl, tol: As for `laugreen`.

    >>> minbinder([[1, 0.75, 0], [0.75, 1, 0], [0, 0, 1]], max_k=3).cl.tolist()
    [1, 1, 2]
    """
    psm, method = _as_similarity(psm), _method(method, "laugreen")
    runs = method == "laugreen" or (method == "all" and include_lg)
    max_k = -(-psm.n_items // 4) if max_k is None else max_k
    return _optimise(psm, "binder", cls_draw, method, max_k, (start_cl, tol) if runs else None)


def laugreen(psm: Any, start_cl: Any = None, tol: float = 0.001) -> Optimum:
    """Give each item in turn its best cluster, until a pass lowers `binder` by `tol` or less.

    `start_cl` is (n,) labels; by default all singletons.

    >>> found = laugreen([[1, 0.75, 0], [0.75, 1, 0], [0, 0, 1]])
    >>> found.cl.tolist(), found.iter_lg
    ([1, 1, 2], 2)
    """
    return minbinder(psm, method="laugreen", start_cl=start_cl, tol=tol)


def relabel(cls: Any, print_loss: bool = True) -> Relabelled:
    """Unify the labels of (M, n) draws by Stephens' algorithm, starting from those given.

    Draws without the most common number of clusters are left out, with a warning.
    `jaxclust.relabel` tries several starts, and can keep every draw.

    >>> cls = [[1, 1, 2, 2], [1, 1, 2, 2], [1, 2, 2, 2], [2, 2, 1, 1]]
    >>> relabel(cls, print_loss=False).cls[3].tolist()
    [1, 1, 2, 2]
    """
    given = as_draws(cls, "cls")
    draws = alignment.most_common(given)
    m, k = len(draws), int(draws.n_labels[0])
    if m < len(given):
        warn(
            f"Left out {len(given) - m:,} of {len(given):,} draws, which do not have {k} clusters."
        )
    check_memory(draws, k, None)
    for found in alignment.rounds(draws, alignment.as_given(draws)):
        if print_loss:
            print(m * found.log_loss)
    labels = alignment.aligned_labels(draws, found.targets).astype(np.int32)
    return Relabelled(
        labels + 1, found.probabilities, m * found.log_loss, found.probabilities.argmax(1) + 1
    )
