"""The protocol of a component family."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust.priors._part import ModelPart, Values


class Family(ModelPart):
    """The distribution of one cluster's items, with a conjugate prior on its parameters.

    To add one, subclass this as a frozen dataclass and write `statistics` and `log_marginal`
    with `jax.numpy`. That is all that collapsed Gibbs needs, and the marginal may depend on the
    cluster's size in any way. Blocked Gibbs needs `draw` and `coefficients` too, and
    `Posterior.components` needs `draw` and `moments`. A positive field may hold a `Gamma`, and
    is then sampled. Each method handles one item or one cluster; the samplers vmap it.

    On a CPU the collapsed sampler is many times faster if `log_marginal`, or the two predictive
    methods that replace it in the inner loop, use no scatter, sort or LAPACK call.

    >>> import dataclasses, jax.numpy as jnp
    >>> from jax.scipy.special import betaln
    >>> from jaxclust.models import sample
    >>> @dataclasses.dataclass(frozen=True)
    ... class Coins(Family):
    ...     def statistics(self, row): return jnp.append(1.0, row)
    ...     def log_marginal(self, stats):
    ...         return betaln(1 + stats[1:], 1 + stats[0] - stats[1:]).sum()
    >>> rows = np.repeat([[0] * 12, [1] * 12], 5, axis=0)
    >>> int(np.median(sample(rows, Coins(), n_chains=1, n_draws=50).n_labels))
    2
    """

    takes_gaps: ClassVar[bool] = False
    """Whether NaN may stand for a value that was not observed. `statistics` is then given it."""

    def for_data(self, data: np.ndarray) -> Self:
        """A copy checked against the (n, d) data, with any default that depends on them set."""
        return self

    def statistics(self, row: Array) -> Array:
        """(F,) sufficient statistics of a (d,) item. The first is 1; a cluster's are the sum."""
        raise NotImplementedError

    def log_marginal(self, stats: Array) -> Array:
        """The log density of a cluster's items, with its parameters integrated out.

        For an empty cluster any value will do, NaN included.
        """
        raise NotImplementedError

    def predictive(self, stats: Array) -> Any:
        """A pytree of what `log_predictive` needs of a cluster, which may be empty."""
        return stats, self._log_evidence(stats)

    def log_predictive(self, predictive: Any, item: Array) -> Array:
        """The log density of one more item, given as its (F,) statistics, in a cluster."""
        stats, log_marginal = predictive
        return self.log_marginal(stats + item) - log_marginal

    def draw(self, key: Array, stats: Array) -> Any:
        """A pytree of a cluster's parameters, from their posterior. The cluster may be empty."""
        raise NotImplementedError

    def coefficients(self, component: Any) -> Array:
        """The (F,) vector whose product with an item's statistics is its log density."""
        raise NotImplementedError

    def moments(self, component: Any) -> tuple[Array, Array]:
        """The (d,) mean and (d, d) covariance of a component's items."""
        raise NotImplementedError

    def update(self, key: Array, values: Values, stats: Array) -> Values:
        """New values of the fields with hyperpriors, given the (T, F) statistics of the slots."""
        step = jax.lax.rsqrt((stats[:, 0] > 0).sum(dtype=float))
        return self._metropolis(key, values, lambda f: jax.vmap(f._log_evidence)(stats).sum(), step)

    def _by_position(self, names: Sequence[Any]) -> Self:
        """A copy in which any column that is given by one of `names` is given by position."""
        return self

    def _categorical(self, column: int) -> bool:
        """Whether a column's values only name categories, so that text can stand in it."""
        return False

    def _sampled_gaps(self, data: np.ndarray) -> np.ndarray:
        """(n, d) the gaps that `statistics` cannot take, and which `_fill` draws."""
        return np.zeros(data.shape, bool)

    def _fill(self, component: Any, row: Array, noise: Array) -> tuple[Array, Any]:
        """`row` with those gaps drawn by (d,) standard normals, and the draw's log density."""
        return row, 0.0

    def _log_evidence(self, stats: Array) -> Array:
        """`log_marginal`, but 0 for an empty cluster."""
        return jnp.where(stats[0] > 0, self.log_marginal(stats), 0)

    def _draw_all(self, key: Array, stats: Array) -> Any:
        """`draw` for each of the (T, F) statistics."""
        return jax.vmap(self.draw)(jax.random.split(key, len(stats)), stats)


def per_column(value: Any, name: str, data: np.ndarray) -> np.ndarray:
    """A number, or one for each column of `data`, as a (d,) array."""
    if np.shape(value) not in ((), data.shape[1:]):
        raise ValueError(
            f"`{name}` must be one number, or one for each of the {data.shape[1]} columns of "
            f"`data`, got shape {np.shape(value)}."
        )
    return np.broadcast_to(value, data.shape[1:]).astype(float)


def check_cells(data: np.ndarray, allowed: np.ndarray, fix: str) -> None:
    """Refuse the first value of `data` that is neither a gap nor `allowed`."""
    if (bad := ~allowed & ~np.isnan(data)).any():
        i, j = np.unravel_index(bad.argmax(), bad.shape)
        raise ValueError(f"`data` holds {data[i, j]:g} in row {i}, column {j} (from 0). {fix}")
