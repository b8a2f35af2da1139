"""The function f that a loss sums over the cells and the totals of a table, in integers.

f is x(x - 1)/2 for the pair losses and x log2 x for the information losses. The latter is held in
fixed point, so that sums of either are exact in int64: they do not depend on the order of labels,
blocks or shards, do not drift as items move, and are equal just when the partitions are.
"""

import math
from functools import lru_cache

import numpy as np

FAMILIES = ("pairs", "entropy")


def unit(family: str, n: int) -> float:
    """What 1 stands for in `terms(family, n)`: 1, or the least power of 2 that cannot overflow."""
    return 1.0 if family == "pairs" else 2.0 ** (math.ceil(math.log2(n * math.log2(n) + 2)) - 61)


@lru_cache(maxsize=4)
def terms(family: str, n: int) -> np.ndarray:
    """f(0), ..., f(n), as int64 multiples of `unit(family, n)`."""
    x = np.arange(n + 1)
    if family == "pairs":
        values = x * (x - 1) // 2
    else:
        values = np.rint(x * np.log2(np.maximum(x, 1)) / unit(family, n)).astype(np.int64)
    values.flags.writeable = False
    return values
