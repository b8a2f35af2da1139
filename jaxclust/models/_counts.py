"""Components for counts: negative binomial, under the conjugate Beta prior."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._runtime.checks import true_or_false
from jaxclust.models._dispersion import pilot_fit, size_factor
from jaxclust.models._family import Family, check_cells, per_column
from jaxclust.priors._arrays import finite_array
from jaxclust.priors._hyperpriors import Gamma
from jaxclust.priors._numerics import draw_log_gamma, log_rising

_SHAPE = Gamma(1, 0.5)
"""It expects a cluster's mean to be within about twofold of the column's."""


@dataclass(frozen=True, eq=False, kw_only=True)
class NegativeBinomial(Family):
    """Counts with mean s mu and variance s (mu + dispersion mu^2), for an item of size factor s.

    Each cluster has its own mu in each column, and columns are independent within a cluster. NaN
    marks a value that is missing at random. A dispersion near 0 gives Poisson counts.

    With r = 1 / dispersion, x ~ NB(s r, p) and mu = r p / (1 - p). The prior is p ~ Beta(a, b),
    with a = shape (1 + mean / r) and b = 1 + shape (1 + r / mean), so that mu has the prior mean
    `mean`, and log mu a variance of about 1 / shape.

    Args:
        mean: A number or (d,). By default, the data's.
        shape: How alike the clusters' means are: a number, or a `Gamma` as by default.
        dispersion: A number or (d,), which is held fixed. By default it is estimated within the
            groups of a rough first clustering.
        size_factors: Whether s is the item's total over the total of `mean`, each plus 1 and
            over the item's observed columns, as for sequencing depth or a text's length.
            Otherwise s is 1. By default, whichever fits that first clustering better.

    >>> rng = np.random.default_rng(0)
    >>> depths = rng.lognormal(size=(100, 1))
    >>> NegativeBinomial().for_data(rng.poisson(5 * depths, (100, 30))).size_factors
    True
    """

    mean: Any = None
    shape: Any = _SHAPE
    dispersion: Any = None
    size_factors: bool | None = field(default=None, metadata={"static": True})

    takes_gaps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_positive("shape", Gamma)
        for name in ("mean", "dispersion"):
            if vars(self)[name] is not None:
                value = vars(self)[name] = finite_array(vars(self)[name], name)
                if (value <= 0).any():
                    raise ValueError(f"`{name}` must be above 0, got {value}.")
        if self.size_factors is not None:
            vars(self)["size_factors"] = true_or_false(self.size_factors, "size_factors")

    def for_data(self, data: np.ndarray) -> Self:
        whole = (data >= 0) & (data < 2**53) & (data == np.floor(data))
        check_cells(data, whole, "Counts are whole numbers from 0, with no scaling or logs.")
        mean, dispersion, size_factors = self.mean, self.dispersion, self.size_factors
        if mean is None:  # a column of zeros is given half a count
            mean = np.maximum(np.nansum(data, axis=0), 0.5) / (~np.isnan(data)).sum(axis=0)
        mean = per_column(mean, "mean", data)
        if dispersion is None or size_factors is None:
            estimated, size_factors = pilot_fit(data, mean, size_factors)
            dispersion = estimated if dispersion is None else dispersion
        dispersion = per_column(dispersion, "dispersion", data)
        return self.at({"mean": mean, "dispersion": dispersion, "size_factors": size_factors})

    def statistics(self, row: Array) -> Array:
        """1, the log of the factor that no parameter enters, each x, and each s r."""
        seen = ~jnp.isnan(row)
        row = jnp.where(seen, row, 0).astype(float)
        sizes = (size_factor(row, seen, self.mean) if self.size_factors else 1) / self.dispersion
        constant = (log_rising(sizes, row) - log_rising(1.0, row)).sum()
        return jnp.hstack([1.0, constant, row, seen * sizes])

    def _prior(self) -> tuple[Array, Array]:
        """a and b."""
        odds = self.mean * self.dispersion
        return self.shape * (1 + odds), 1 + self.shape * (1 + 1 / odds)

    def log_marginal(self, stats: Array) -> Array:
        (a, b), (counts, sizes) = self._prior(), stats[2:].reshape(2, -1)
        # log B(a + counts, b + sizes) / B(a, b), in a form that lets the large `sizes` cancel.
        ratios = log_rising(a, counts) + log_rising(b, a) - log_rising(b + sizes, a + counts)
        return stats[1] + ratios.sum()

    def draw(self, key: Array, stats: Array) -> Array:
        """(d,) log p / (1 - p)."""
        logs = draw_log_gamma(key, jnp.stack(self._prior()) + stats[2:].reshape(2, -1))
        return logs[0] - logs[1]

    def coefficients(self, component: Array) -> Array:
        return jnp.hstack([0.0, 1.0, -jnp.logaddexp(0, -component), -jnp.logaddexp(0, component)])

    def moments(self, component: Array) -> tuple[Array, Array]:
        """Those of an item whose size factor is 1."""
        mean = jnp.exp(component) / self.dispersion
        return mean, jnp.diag(mean + self.dispersion * mean**2)
