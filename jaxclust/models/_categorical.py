"""Components for binary and categorical columns: latent classes, under Dirichlet priors."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust.models._family import Family, check_cells, per_column
from jaxclust.priors._arrays import finite_array
from jaxclust.priors._hyperpriors import Gamma
from jaxclust.priors._numerics import add_rows, draw_log_gamma, log_rising

_SHRINKAGE = Gamma(1, 0.5)
"""Its mean of 2 items makes the prior uniform for two equally common values."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Dirichlet(Family):
    """In a cluster, a column's chances follow Dirichlet(shrinkage x the column's prior shares).

    The d columns have T categories in all. The statistics are 1, whether each column was
    observed, and whether the item is in each category.
    """

    shrinkage: Any = _SHRINKAGE

    takes_gaps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._check_positive("shrinkage", Gamma)

    def _shares(self) -> Array:
        """(T,) the prior mean of each category's chance."""
        raise NotImplementedError

    def _owners(self) -> np.ndarray:
        """(T,) the column of each category."""
        raise NotImplementedError

    def _unpack(self, stats: Array) -> tuple[Array, Array]:
        """The (d,) items observed in each column, and the (T,) items in each category."""
        first = len(stats) - len(self._owners())
        return stats[1:first], stats[first:]

    def log_marginal(self, stats: Array) -> Array:
        seen, tallies = self._unpack(stats)
        weights = self.shrinkage * self._shares()
        return log_rising(weights, tallies).sum() - log_rising(self.shrinkage, seen).sum()

    def predictive(self, stats: Array) -> Array:
        seen, tallies = self._unpack(stats)
        weights = self.shrinkage * self._shares()
        return jnp.hstack([0.0, -jnp.log(self.shrinkage + seen), jnp.log(weights + tallies)])

    def log_predictive(self, predictive: Array, item: Array) -> Array:
        return (predictive * item).sum()

    def draw(self, key: Array, stats: Array) -> Array:
        """(T,) the log chance of each category."""
        (seen, tallies), owners = self._unpack(stats), self._owners()
        logs = draw_log_gamma(key, self.shrinkage * self._shares() + tallies)
        logs -= jax.ops.segment_max(logs, owners, len(seen))[owners]
        return logs - jnp.log(add_rows(jnp.zeros(len(seen)), owners, jnp.exp(logs)))[owners]

    def coefficients(self, component: Array) -> Array:
        return jnp.hstack([jnp.zeros(self._owners().max() + 2), component])


@dataclass(frozen=True, eq=False, kw_only=True)
class Bernoulli(_Dirichlet):
    """Columns of 0 and 1: x ~ Bernoulli(p), p ~ Beta(shrinkage mean, shrinkage (1 - mean)).

    Columns are independent within a cluster. NaN marks a value that is missing at random.

    Args:
        mean: A number or (d,), between 0 and 1. By default, each column's share of ones, with
            half an item added to either value.
        shrinkage: The prior mean's worth in items: a number, or a `Gamma` as by default.

    >>> Bernoulli().for_data(np.array([[1, 0], [1, 1], [1, np.nan]])).mean.tolist()
    [0.875, 0.5]
    """

    mean: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mean is not None:
            vars(self)["mean"] = finite_array(self.mean, "mean")
            if ((self.mean <= 0) | (self.mean >= 1)).any():
                raise ValueError(f"`mean` must be above 0 and below 1, got {self.mean}.")

    def for_data(self, data: np.ndarray) -> Self:
        fix = "Bernoulli takes 0 and 1; Categorical takes any values."
        check_cells(data, (data == 0) | (data == 1), fix)
        smoothed = (np.nansum(data, axis=0) + 0.5) / ((~np.isnan(data)).sum(axis=0) + 1)
        mean = smoothed if self.mean is None else per_column(self.mean, "mean", data)
        return self.at({"mean": mean})

    def _shares(self) -> Array:
        return jnp.hstack([self.mean, 1 - self.mean])

    def _owners(self) -> np.ndarray:
        return np.tile(np.arange(len(self.mean)), 2)

    def statistics(self, row: Array) -> Array:
        return jnp.hstack([1.0, (row == 1) | (row == 0), row == 1, row == 0]).astype(float)

    def moments(self, component: Array) -> tuple[Array, Array]:
        ones, zeros = jnp.exp(component).reshape(2, -1)
        return ones, jnp.diag(ones * zeros)


@dataclass(frozen=True, eq=False, kw_only=True)
class Categorical(_Dirichlet):
    """Unordered categories: x ~ Categorical(p), p ~ Dirichlet(shrinkage shares).

    Each distinct value of a column is a category, and `sample` numbers those of a data frame's
    text column in sorted order. Columns are independent within a cluster. NaN marks a value that
    is missing at random.

    Args:
        categories: For each column, the numbers that it can hold. By default, those that it does.
        shares: A positive weight for each category, column after column, which is scaled to sum
            to 1 in each. By default, its items plus a half.
        shrinkage: The prior shares' worth in items: a number, or a `Gamma` as by default.

    >>> family = Categorical().for_data(np.array([[7, 0], [2, 0], [7, np.nan]]))
    >>> family.categories, family.shares.tolist()
    (((2.0, 7.0), (0.0,)), [0.375, 0.625, 1.0])
    """

    categories: Any = field(default=None, metadata={"static": True})
    shares: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.categories is not None:
            given = self.categories if np.iterable(self.categories) else [self.categories]
            lists = [finite_array(values, "categories") for values in given]
            if any(v.ndim != 1 or not 0 < len(v) == len(np.unique(v)) for v in lists):
                raise ValueError(
                    "`categories` must hold a list of distinct numbers for each column, such as "
                    f"[[0, 1, 2], [1, 5]], got {self.categories!r:.80}."
                )
            vars(self)["categories"] = tuple(tuple(values.tolist()) for values in lists)
        if self.shares is not None:
            vars(self)["shares"] = finite_array(self.shares, "shares")
            if (self.shares <= 0).any():
                raise ValueError(f"`shares` must be above 0, got {self.shares}.")

    def for_data(self, data: np.ndarray) -> Self:
        categories = self.categories
        if categories is None:
            categories = tuple(tuple(np.unique(x[~np.isnan(x)]).tolist()) for x in data.T)
        if len(categories) != data.shape[1]:
            raise ValueError(
                f"`categories` must hold a list for each of the {data.shape[1]} columns of "
                f"`data`, got {len(categories)}."
            )
        pairs = list(zip(data.T, categories, strict=True))
        listed = np.column_stack([np.isin(x, values) for x, values in pairs])
        check_cells(data, listed, "Add it to `categories`.")
        family, shares = self.at({"categories": categories}), self.shares
        owners = family._owners()
        if shares is None:
            shares = np.concatenate([_tally(x, values) for x, values in pairs]) + 0.5
        if shares.shape != owners.shape:
            raise ValueError(
                f"`shares` must hold one number for each of the {len(owners)} categories, column "
                f"after column, got shape {shares.shape}."
            )
        return family.at({"shares": shares / np.bincount(owners, shares)[owners]})

    def _categorical(self, column: int) -> bool:
        return True

    def _shares(self) -> Array:
        return self.shares

    def _owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.categories)), [*map(len, self.categories)])

    def statistics(self, row: Array) -> Array:
        """A value in no category, which only a new item can have, counts as a gap."""
        most = max(map(len, self.categories))
        padded = np.array([np.resize(values, most) for values in self.categories])
        seen = (row[:, None] == padded).any(axis=1)
        hits = row[self._owners()] == np.concatenate(self.categories)
        return jnp.hstack([1.0, seen, hits]).astype(float)


def _tally(column: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """How often `column` holds each of `values`."""
    ordered = np.sort(column)
    return ordered.searchsorted(values, "right") - ordered.searchsorted(values, "left")
