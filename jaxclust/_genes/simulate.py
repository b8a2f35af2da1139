"""`simulate_expression`: counts with modules that are known, to try and to test on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._runtime.checks import positive_number, whole_number


class SimulatedExpression(NamedTuple):
    """The result of `simulate_expression`.

    Attributes:
        counts: A `DataTable` of n genes by m samples, with names for both.
        labels: (n,) each gene's true module, or -1.
        activity: (K, m) what each module's genes follow.
    """

    counts: DataTable
    labels: np.ndarray
    activity: np.ndarray


def simulate_expression(
    sizes: Sequence[int] = (120, 60, 30),
    *,
    n_noise: int = 300,
    n_samples: int = 40,
    effect: float = 0.7,
    seed: int = 0,
) -> SimulatedExpression:
    """Negative binomial counts of uneven depth, with planted modules among genes of pure noise.

    Args:
        sizes: The number of genes in each module.
        n_noise: The number of genes in no module.
        effect: The standard deviation of a module's effect on the natural log of a typical gene.
            Each gene has half to one and a half times this. Its own noise is about 0.3.

    >>> counts, labels, activity = simulate_expression([50, 20], n_noise=100, n_samples=30)
    >>> counts.values.shape, np.bincount(labels + 1).tolist(), activity.shape
    ((170, 30), [100, 50, 20], (2, 30))
    """
    sizes = [whole_number(size, "sizes", 1) for size in sizes]
    n_noise, m = whole_number(n_noise, "n_noise", 0), whole_number(n_samples, "n_samples", 1)
    effect, rng = positive_number(effect, "effect"), np.random.default_rng(seed)
    labels = rng.permutation(np.repeat(np.arange(-1, len(sizes)), [n_noise, *sizes]))
    n, activity = len(labels), rng.normal(size=(len(sizes), m))
    shared = np.vstack([activity, np.zeros(m)])[labels] * rng.uniform(0.5, 1.5, (n, 1)) * effect
    means = np.exp(rng.normal(5, 1.5, (n, 1)) + rng.normal(0, 0.5, m) + shared)
    counts = rng.poisson(rng.gamma(10, means / 10))
    genes, samples = (f"g{i + 1}" for i in range(n)), (f"s{j + 1}" for j in range(m))
    return SimulatedExpression(DataTable(counts, (*genes,), (*samples,)), labels, activity)
