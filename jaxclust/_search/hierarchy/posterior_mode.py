"""The maximum a posteriori clustering, among the draws and the cuts of both linkages."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxclust._draws import Draws, as_draws, by_size
from jaxclust._draws.repeats import merge_repeats
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import true_or_false, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust._search.hierarchy.linkage import link
from jaxclust._similarity import psm

AT_ONCE, LABELS_AT_ONCE = 64, 2**22
"""The most partitions, and labels, that a vectorized function gets in one call."""


def maximum_a_posteriori(
    draws: Any,
    log_posterior: Any = None,
    *,
    vectorized: bool = False,
    cuts: bool = True,
    max_clusters: int | None = None,
    memory_limit: float | None = None,
) -> np.ndarray:
    """The MAP clustering: the candidate c with the highest log p(c | data).

    Args:
        draws: (M, n) labels or a `Draws`.
        log_posterior: Up to a constant. Either (M,) values, one for each draw kept, and then the
            draws are the only candidates; or a function of (n,) labels numbered from 0. By default,
            that of a `models.Posterior`.
        vectorized: Whether the function takes (C, n) partitions and returns (C,) values.
        cuts: Whether a function also scores every cut of the average and the complete linkage on
            1 - PSM, as in Fritsch and Ickstadt (2009). That takes 8.5 n^2 bytes.
        max_clusters: The most clusters of a candidate. By default there is no limit.
        memory_limit: Bytes; by default half of the machine's.

    Returns:
        (n,) labels; 0 is the largest cluster, ties by first appearance. A draw with absent items
        is no candidate.

    >>> draws = [[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 2, 2]]
    >>> maximum_a_posteriori(draws, [-7.0, -5.5, -9.0]).tolist()
    [0, 0, 1, 1]
    >>> maximum_a_posteriori(draws, lambda labels: -labels.max()).tolist()
    [0, 0, 0, 0]
    """
    draws, vectorized, cuts = (
        as_draws(draws),
        true_or_false(vectorized, "vectorized"),
        true_or_false(cuts, "cuts"),
    )
    most = draws.n_items
    if max_clusters is not None:
        most = min(most, whole_number(max_clusters, "max_clusters", 1))
    if log_posterior is None:
        log_posterior, vectorized = getattr(draws, "log_posterior", None), True
        if log_posterior is None:
            raise ValueError(
                "`log_posterior` is needed, since these draws have no model. Give a value for each "
                "draw, or a function of a partition."
            )
    best, highest = None, -np.inf
    if callable(log_posterior):
        for block in _candidates(draws, most, cuts, memory_limit):
            values = _scores(log_posterior, block, vectorized)
            if values.max() > highest:
                best, highest = block[values.argmax()], values.max()
    else:
        fix = "If some were left out, pass np.ravel(log_posterior)[draws.index]."
        values = _checked(log_posterior, len(draws), "draws kept", fix)
        values = np.where(_eligible(draws, most), values, -np.inf)
        best = draws.block(values.argmax())[0] if values.max() > highest else None
    if best is None:
        raise InputError(
            "over_max_clusters",
            f"No candidate holds every item in at most {most:,} clusters with a `log_posterior` "
            "above -inf. Raise ",
            *(Option("max_clusters"), ", or check `log_posterior`."),
        )
    return by_size(best)


def _eligible(draws: Draws, most: int) -> np.ndarray:
    return (draws.n_present == draws.n_items) & (draws.n_labels <= most)


def _candidates(
    draws: Draws, most: int, cuts: bool, memory_limit: float | None
) -> Iterator[np.ndarray]:
    size, distinct = min(AT_ONCE, LABELS_AT_ONCE // draws.n_items), merge_repeats(draws)
    similarity = psm(draws, memory_limit=memory_limit)
    trees = [link(similarity, linkage) for linkage in ("complete", "average") if cuts]
    rows = np.flatnonzero(_eligible(distinct, most))
    for span in spans(len(rows), size):
        yield distinct.block(rows[span]).astype(np.int32)
    for tree in trees:
        for span in spans(most, size):
            yield np.array([tree.cut(k + 1) for k in range(span.start, span.stop)])


def _scores(function: Callable[..., Any], block: np.ndarray, vectorized: bool) -> np.ndarray:
    values = function(block.copy()) if vectorized else [function(row) for row in block.copy()]
    fix = "With vectorized=True it gets (C, n) labels, and otherwise (n,)."
    return _checked(values, len(block), "partitions", fix)


def _checked(values: Any, count: int, what: str, fix: str) -> np.ndarray:
    try:
        nested = isinstance(values, list | tuple) and len(values) and np.ndim(values[0])
        array = np.asarray(np.concatenate(values) if nested else values, float)
    except (TypeError, ValueError):
        raise ValueError(f"`log_posterior` must give numbers, got {values!r:.60}.") from None
    if array.size != count:
        raise ValueError(
            f"`log_posterior` must give one number for each of the {count:,} {what}, got "
            f"{array.size:,}. {fix}"
        )
    if len(bad := np.flatnonzero(~(array < np.inf))):
        raise ValueError(
            f"`log_posterior` must be finite, or -inf for an impossible partition, got "
            f"{array.flat[bad[0]]}."
        )
    return array.ravel()
