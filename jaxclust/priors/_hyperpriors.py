"""The distributions that can stand in for a number in a prior or a family."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxclust._runtime.checks import positive_number
from jaxclust.priors._arrays import positive_definite
from jaxclust.priors._numerics import log_rising
from jaxclust.priors._part import Hyperprior


@dataclass(frozen=True)
class Gamma(Hyperprior):
    """A Gamma hyperprior, of mean shape / rate.

    Its density is proportional to x^(shape - 1) exp(-rate x).

    >>> Gamma(4, 2).typical()
    2.0
    """

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._check_positive("shape")
        self._check_positive("rate")

    def log_density(self, value: Array) -> Array:
        scaled = self.rate * value
        return self.shape * jnp.log(scaled) - scaled - jnp.log(value) - gammaln(self.shape)

    def typical(self) -> float:
        return self.shape / self.rate

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(self.shape, 1 / self.rate, size)


@dataclass(frozen=True)
class PairBeta(Hyperprior):
    """For a concentration alpha: 1 / (1 + alpha) follows Beta(a, b).

    Under the Dirichlet process that is the chance that two items share a cluster. The density
    of alpha is proportional to alpha^(b - 1) (1 + alpha)^-(a + b).

    >>> from jaxclust.priors import DirichletProcess
    >>> round(DirichletProcess(PairBeta(1, 3)).pair_probability(), 6)
    0.25
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        self._check_positive("a")
        self._check_positive("b")

    def log_density(self, value: Array) -> Array:
        kernel = (self.b - 1) * jnp.log(value) - (self.a + self.b) * jnp.log1p(value)
        return kernel + log_rising(self.a, self.b) - gammaln(self.b)

    def typical(self) -> float:
        return self.b / self.a

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return rng.gamma(self.b, size=size) / np.maximum(rng.gamma(self.a, size=size), 1e-200)


@dataclass(frozen=True, eq=False)
class Wishart(Hyperprior):
    """For a (d, d) matrix: SciPy's `wishart(df, scale)`, of mean df * scale.

    A `df` of d - 1 or less is allowed, though the prior is then improper.

    >>> Wishart(3, [[2, 0], [0, 1]]).typical().tolist()
    [[6.0, 0.0], [0.0, 3.0]]
    """

    df: float
    scale: Any

    def __post_init__(self) -> None:
        vars(self).update(
            df=positive_number(self.df, "df"), scale=positive_definite(self.scale, "scale")
        )

    def log_density(self, value: Array) -> Array:
        """Up to a constant, which an improper prior lacks."""
        power = (self.df - len(self.scale) - 1) * jnp.linalg.slogdet(value)[1]
        return (power - jnp.trace(jnp.linalg.solve(self.scale, value))) / 2

    def typical(self) -> np.ndarray:
        return self.df * self.scale

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        from scipy.stats import wishart  # slow to import

        return wishart(self.df, self.scale).rvs(size, rng).reshape(size, *self.scale.shape)
