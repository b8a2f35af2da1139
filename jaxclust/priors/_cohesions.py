"""Priors that are a bare product of cohesions."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxclust._runtime.checks import number_or_nan
from jaxclust.priors._numerics import log_rising
from jaxclust.priors._prior import Prior


@dataclass(frozen=True, kw_only=True)
class FactorialCohesion(Prior):
    """A prior that favours large clusters, by the factorials of their sizes.

    p is proportional to the product over the clusters of weight (n_k!)^power.

    It is not normalised: its log probabilities share a constant that depends on n alone.

    Args:
        weight: Above 1 it favours more clusters, and below 1 fewer.
        power: 1 favours clusters of like size. 0, with weight 1, makes all partitions as likely.

    >>> whole, split = FactorialCohesion().log_probability([[0, 0, 0], [0, 0, 1]])
    >>> round(float(jnp.exp(whole - split)), 4)
    3.0
    """

    weight: float = 1.0
    power: float = 1.0

    def __post_init__(self) -> None:
        self._check_positive("weight")
        if not 0 <= number_or_nan(self.power) < float("inf"):
            raise ValueError(f"`power` must be a finite number of at least 0, got {self.power!r}.")
        vars(self)["power"] = float(self.power)

    def log_cohesion(self, size: Array) -> Array:
        return self.power * log_rising(1.0, size)

    def log_count_weight(self, n_clusters: Array, n_items: object) -> Array:
        return n_clusters * jnp.log(self.weight)
