"""Indices of agreement between clusterings.

J counts the pairs of items that are together in both, A and B those together in `a` and in `b`, and
N all pairs. Where an index is 0/0 it is 1 for equal partitions and 0 otherwise.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxclust._losses.comparison import Comparison
from jaxclust._runtime.checks import one_of, positive_number

Counts = np.ndarray


def _ratio(top: np.ndarray, bottom: np.ndarray, joint: Counts, a: Counts, b: Counts) -> np.ndarray:
    equal = (joint == a) & (joint == b)
    return np.where(equal, 1.0, np.where(bottom == 0, 0.0, top / np.where(bottom == 0, 1, bottom)))


def adjusted_rand(a: Any, b: Any, *, paired: bool = False) -> Any:
    """How well two clusterings agree on pairs of items: 1 if equal, and near 0 by chance.

    It is (J - A B / N) / ((A + B) / 2 - A B / N), where of N pairs, J are together in both, A in
    `a` and B in `b`.

    Of the N pairs of items, J are together in both clusterings, A in `a` and B in `b`. The index
    is 1 for equal partitions and 0 on average for unrelated ones.

    Args:
        a: (n,) labels, an `Estimate`, or a stack of partitions: (C, n) labels or a `Draws`.
        b: The same, with M partitions if it is a stack. Named items are matched by name. One side
            may be a `Draws` with absent items: each comparison then uses the items held.
        paired: Compare two stacks row against row.

    Returns:
        A float; a (C,) or (M,) array for one stack; (C, M) for two, or (C,) if paired.

    >>> adjusted_rand([0, 0, 1, 1], ["x", "x", "y", "y"])
    1.0
    >>> adjusted_rand([0, 0, 1, 1], [[0, 1, 0, 1], [0, 0, 0, 0]]).tolist()
    [-0.5, 0.0]
    """

    def formula(joint: Counts, a: Counts, b: Counts, pairs: Counts) -> np.ndarray:
        # From the four kinds of pair, each exact, so that little cancels.
        only_a, only_b, neither = 1.0 * (a - joint), 1.0 * (b - joint), pairs - a - b + joint
        chance = 1.0 * a * (pairs - b) + 1.0 * b * (pairs - a)
        return _ratio(2 * (1.0 * joint * neither - only_a * only_b), chance, joint, a, b)

    return Comparison(a, b, paired).index("pairs", formula)


def rand(a: Any, b: Any, *, paired: bool = False) -> Any:
    """The Rand index: the share of the pairs of items on which two clusterings agree.

    Arguments, shapes and symbols are those of `adjusted_rand`.

    >>> rand([0, 0, 1, 1], [0, 0, 0, 1])
    0.5
    """
    return Comparison(a, b, paired).index(
        "pairs", lambda joint, a, b, pairs: _ratio(pairs - a - b + 2 * joint, pairs, joint, a, b)
    )


def jaccard(a: Any, b: Any, *, paired: bool = False) -> Any:
    """Of the pairs of items that either clustering joins, the share that both join.

    Arguments, shapes and symbols are those of `adjusted_rand`.

    >>> jaccard([0, 0, 1, 1], [0, 0, 0, 1])
    0.25
    """
    return Comparison(a, b, paired).index(
        "pairs", lambda joint, a, b, _: _ratio(joint, a + b - joint, joint, a, b)
    )


def fowlkes_mallows(a: Any, b: Any, *, paired: bool = False) -> Any:
    """The geometric mean of precision and recall on pairs of items.

    Arguments, shapes and symbols are those of `adjusted_rand`.

    >>> round(fowlkes_mallows([0, 0, 1, 1], [0, 0, 0, 1]), 4)
    0.4082
    """
    return Comparison(a, b, paired).index(
        "pairs", lambda joint, a, b, _: _ratio(joint, np.sqrt(1.0 * a * b), joint, a, b)
    )


def variation_of_information(
    a: Any, b: Any, *, paired: bool = False, base: float = 2, parts: bool = False
) -> Any:
    """The variation of information, H(a | b) + H(b | a): a distance, 0 for equal partitions.

    Args:
        a, b, paired: As for `adjusted_rand`, whose shapes this returns.
        base: Of the logarithm: 2 for bits, `math.e` for nats.
        parts: Return the pair H(a | b), H(b | a) in place of their sum.

    >>> variation_of_information([0, 0, 1, 1], [0, 1, 0, 1])
    2.0
    >>> variation_of_information([0, 0, 1, 1], [0, 0, 0, 0], parts=True)
    (1.0, 0.0)
    """
    if positive_number(base, "base") == 1:
        raise ValueError("`base` cannot be 1. Use 2 for bits or math.e for nats.")
    both = Comparison(a, b, paired)

    def entropy(of_a: int, of_b: int) -> Any:
        def formula(joint: Counts, a: Counts, b: Counts, _: Counts) -> np.ndarray:
            return both.in_bits(of_a * (b - joint) + of_b * (a - joint)) / math.log2(base)

        return both.index("entropy", formula)

    return (entropy(1, 0), entropy(0, 1)) if parts else entropy(1, 1)


_MEANS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "arithmetic": lambda a, b: (a + b) / 2,
    "geometric": lambda a, b: np.sqrt(a * b),
    "min": np.minimum,
    "max": np.maximum,
}


def normalized_mutual_information(
    a: Any, b: Any, *, paired: bool = False, average: str = "arithmetic"
) -> Any:
    """The mutual information of two clusterings over an average of their entropies.

    Args:
        a, b, paired: As for `adjusted_rand`, whose shapes this returns.
        average: "arithmetic", "geometric", "min" or "max".

    >>> normalized_mutual_information([0, 0, 1, 1], [0, 1, 2, 3], average="max")
    0.5
    """
    mean = _MEANS[one_of(average, "average", _MEANS)]

    def formula(joint: Counts, a: Counts, b: Counts, whole: Counts) -> np.ndarray:
        shared = np.maximum((whole - a) - (b - joint), 0)
        return _ratio(shared, mean(1.0 * (whole - a), 1.0 * (whole - b)), joint, a, b)

    return Comparison(a, b, paired).index("entropy", formula)
