"""The function f that a loss sums over the cells and the totals of a table, in integers.

f is x(x - 1)/2 for the pair losses and x log2 x for the information losses. The latter is held in
fixed point, so that sums of either are exact in int64: they do not depend on the order of labels,
blocks or devices, do not drift as items move, and are equal just when the partitions are.
"""

import math
from functools import lru_cache

import numpy as np

from jaxclust._runtime.blocks import spans

FAMILIES = ("pairs", "entropy")


def unit(family: str, n: int) -> float:
    """What 1 stands for in `terms(family, n)`: 1, or the least power of 2 that cannot overflow."""
    return 1.0 if family == "pairs" else 2.0 ** (math.ceil(math.log2(n * math.log2(n) + 2)) - 61)


@lru_cache(maxsize=4)
def terms(family: str, n: int) -> np.ndarray:
    """f(0), ..., f(n), as int64 multiples of `unit(family, n)`."""
    values = np.arange(n + 1)
    for x in (values[span] for span in spans(n + 1, 2**16)):  # in place, since n may be huge
        if family == "pairs":
            x[:] = x * (x - 1) // 2
        else:
            x[:] = np.rint(x * np.log2(np.maximum(x, 1)) / unit(family, n))
    values.flags.writeable = False
    return values


def sums_by_draw(f: np.ndarray, counts: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Each draw's sum of the terms `f` over its (rows, K) `counts`, which start at `first`."""
    return np.add.reduceat(f.take(counts, mode="clip").ravel(), first * counts.shape[1])
