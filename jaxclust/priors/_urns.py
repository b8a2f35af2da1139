"""The three priors that are urns: Dirichlet process, Pitman-Yor and finite Dirichlet."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from jaxclust._runtime.checks import bad_value, number_or_nan, positive_number, whole_number
from jaxclust._runtime.memory import require
from jaxclust.priors._hyperpriors import Gamma, PairBeta
from jaxclust.priors._numerics import draw_log_gamma, in_float64, log_quadrature, log_rising
from jaxclust.priors._prior import Prior


class Urn(Prior):
    """Items arrive one by one. With K clusters so far, the next joins one of m items with weight
    m - discount, or opens a new one with weight strength + K discount.
    """

    concentration: Any

    def _discount(self) -> Any:
        raise NotImplementedError

    def _opening(self, n_clusters: Any) -> Any:
        """The weight of a new cluster. With none so far, it is the strength."""
        return self.concentration + n_clusters * self._discount()

    def _log_openings(self, n_clusters: Array) -> Array:
        """The sum of log `_opening(k)` for k from 1 to K - 1."""
        raise NotImplementedError

    def log_cohesion(self, size: Array) -> Array:
        return log_rising(1 - self._discount(), size - 1)

    def log_count_weight(self, n_clusters: Array, n_items: Any) -> Array:
        return self._log_openings(n_clusters) - log_rising(self._opening(0) + 1, n_items - 1)

    def draw_log_weights(self, key: Array, sizes: Array) -> tuple[Array, Array]:
        # The clusters share a Dirichlet with the rest, which the empty slots break as a stick.
        empty = sizes == 0
        n_clusters, rank = (~empty).sum(), jnp.cumsum(empty)
        beyond = self._opening(n_clusters + rank)
        own = jnp.where(empty, 1, sizes) - self._discount()
        shapes = jnp.concatenate([own, beyond, self._opening(n_clusters)[None]])
        logs = jnp.where(shapes > 0, draw_log_gamma(key, jnp.maximum(shapes, 1e-200)), -jnp.inf)
        own, later, rest = logs[: len(sizes)], logs[len(sizes) : -1], logs[-1]
        last = empty & (rank == rank[-1])
        whole = jnp.logaddexp(own, later)
        left = jnp.cumsum(jnp.where(empty, later - whole, 0))
        piece = jnp.where(last, 0, own - whole) + jnp.concatenate([jnp.zeros(1), left[:-1]])
        return jax.nn.log_softmax(jnp.where(empty, rest + piece, own)), last & (beyond > 0)

    def _nodes(self) -> tuple[Array, Array]:
        """Concentrations and their log weights, for averaging over the hyperprior."""
        if self.hyperpriors():
            nodes, log_weights = log_quadrature(self.concentration.log_density)
            return nodes, jax.nn.log_softmax(log_weights)
        return jnp.full(1, self.concentration), jnp.zeros(1)

    def _fixed(self, concentration: Any) -> Self:
        return self.at({"concentration": concentration})

    @in_float64
    def pair_probability(self) -> float:
        """The chance that two given items share a cluster: (1 - discount) / (1 + strength).

        >>> round(PitmanYor(1, discount=0.5).pair_probability(), 6)
        0.25
        """
        return 2 - self.expected_clusters(2)

    @in_float64
    def expected_clusters(self, n_items: int) -> float:
        """The mean number of clusters among `n_items` items.

        >>> round(DirichletProcess(1).expected_clusters(3), 4)  # 1 + 1/2 + 1/3
        1.8333
        """
        return float(_expected_clusters(self, whole_number(n_items, "n_items", 1)))

    @in_float64
    def n_clusters_distribution(self, n_items: int) -> np.ndarray:
        """(n + 1,) probabilities: entry k is the chance of k clusters among n items.

        That is V(k, n) S(n, k), where S(i + 1, k) = S(i, k - 1) + (i - k discount) S(i, k).
        Entries of the upper tail below 1e-30 may be given as 0.

        >>> (6 * DirichletProcess(1).n_clusters_distribution(3)).round(6).tolist()
        [0.0, 2.0, 3.0, 1.0]
        """
        n = whole_number(n_items, "n_items", 1)
        most = min(n, self.most_clusters() or n)
        width = 64
        while True:
            head = np.asarray(_count_probabilities(self, n, width))[:most]
            if width >= most or (head.sum() > 0.5 and head[-1] < 1e-30):
                return np.concatenate([[0], head, np.zeros(n - len(head))])
            width *= 4

    def concentration_for(self, n_clusters: float, n_items: int) -> float:
        """The concentration at which `n_items` items have `n_clusters` clusters on average.

        The prior's other parameters stay as they are.

        >>> round(DirichletProcess().concentration_for(8, 400), 3)
        1.298
        """
        from scipy.optimize import brentq  # slow to import

        wanted = positive_number(n_clusters, "n_clusters")
        floor = -self._discount() if isinstance(self, PitmanYor) else 0

        def mean(log_excess: float) -> float:
            return self._fixed(float(floor + np.exp(log_excess))).expected_clusters(n_items)

        if not mean(-30) < wanted < mean(30):
            raise ValueError(
                f"`n_clusters` must lie strictly between 1 and {mean(30):.6g}, the most that this "
                f"prior can expect among {n_items:,} items, got {n_clusters!r}."
            )
        return float(floor + np.exp(brentq(lambda x: mean(x) - wanted, -30, 30)))

    def sample(
        self, n_items: int, n_draws: int = 1, *, seed: int = 0, memory_limit: float | None = None
    ) -> np.ndarray:
        """(n_draws, n_items) partitions from the prior, each numbered from 0.

        >>> FiniteDirichlet(3).sample(100, 5).shape
        (5, 100)
        """
        n, m = whole_number(n_items, "n_items", 1), whole_number(n_draws, "n_draws", 1)
        require(12 * m * n, memory_limit, f"Drawing {m:,} partitions of {n:,} items")
        rng = np.random.default_rng(whole_number(seed, "seed", 0))
        urn = self._fixed(self.concentration.draw(rng, m)) if self.hyperpriors() else self
        # The cluster of the first item left takes a beta-binomial share of the others.
        starts, placed, k = np.zeros((m, n + 1), np.int32), np.zeros(m, np.int64), 0
        while (placed < n).any():
            k += 1
            share = rng.beta(1 - urn._discount(), np.maximum(urn._opening(k), 1e-200), m)
            placed = np.minimum(n, placed + 1 + rng.binomial(np.maximum(n - placed - 1, 0), share))
            starts[np.arange(m), placed] = 1
        return rng.permuted(np.cumsum(starts[:, :n], axis=1, dtype=np.int32), axis=1)


def _over_nodes(urn: Urn, function: Callable[[Urn], Array]) -> tuple[Array, Array]:
    nodes, log_weights = urn._nodes()
    return jax.vmap(lambda node: function(urn._fixed(node)))(nodes), log_weights


@jax.jit
def _expected_clusters(urn: Urn, n: int) -> Array:
    def mean(urn: Urn) -> Array:
        return lax.fori_loop(1, n, lambda i, k: k + urn._opening(k) / (urn._opening(0) + i), 1.0)

    means, log_weights = _over_nodes(urn, mean)
    return means @ jnp.exp(log_weights)


@functools.partial(jax.jit, static_argnames="width")
def _count_probabilities(urn: Urn, n: int, width: int) -> Array:
    k = jnp.arange(1.0, width + 1)

    def log_probabilities(urn: Urn) -> Array:
        def arrive(i: Array, row: Array) -> Array:  # log S(i, k) / (i - 1)!, which stays small
            opened = jnp.concatenate([jnp.full(1, -jnp.inf), row[:-1]])
            joined = row + jnp.log(jnp.maximum(i - k * urn._discount(), 1e-200))
            return jnp.logaddexp(opened, joined) - jnp.log(i)

        row = lax.fori_loop(1, n, arrive, jnp.where(k == 1, 0, -jnp.inf))
        return row + log_rising(1.0, n - 1.0) + urn.log_count_weight(k, n)

    logs, log_weights = _over_nodes(urn, log_probabilities)
    return jnp.exp(logsumexp(logs + log_weights[:, None], axis=0))


@dataclass(frozen=True)
class DirichletProcess(Urn):
    """The Dirichlet process, or Chinese restaurant, prior on partitions.

    p = alpha^K Gamma(alpha) / Gamma(alpha + n) times the product of (n_k - 1)!.

    Args:
        concentration: alpha: a number above 0, a `Gamma` or a `PairBeta`.

    >>> DirichletProcess(3).pair_probability()
    0.25
    """

    concentration: Any = 1.0

    def __post_init__(self) -> None:
        self._check_positive("concentration", Gamma, PairBeta)

    def _discount(self) -> float:
        return 0.0

    def _log_openings(self, n_clusters: Array) -> Array:
        return (n_clusters - 1) * jnp.log(self.concentration)


@dataclass(frozen=True)
class PitmanYor(Urn):
    """The urn whose number of clusters grows as n^discount, with many small ones.

    An item joins a cluster of m with weight m - discount, or opens the (K + 1)th with weight
    concentration + K discount.

    Args:
        concentration: A number above -discount, a `Gamma` or a `PairBeta`.
        discount: At least 0, which is the Dirichlet process, and below 1.

    >>> round(PitmanYor(1, discount=0.5).expected_clusters(1000))
    69
    """

    concentration: Any = 1.0
    discount: float = field(default=0.25, kw_only=True)

    def __post_init__(self) -> None:
        if not 0 <= number_or_nan(self.discount) < 1:
            raise bad_value("discount", "at least 0 and below 1", self.discount)
        vars(self)["discount"] = float(self.discount)
        value: Any = self.concentration
        if isinstance(value, Gamma | PairBeta):
            return
        if not -self.discount < number_or_nan(value) < np.inf:
            raise ValueError(
                f"`concentration` must be a finite number above -discount = {-self.discount:g}, "
                f"a Gamma or a PairBeta, got {value!r}."
            )
        vars(self)["concentration"] = float(value)

    def _discount(self) -> float:
        return self.discount

    def _log_openings(self, n_clusters: Array) -> Array:
        step = jnp.maximum(self.discount, 1e-30 * self._opening(1))  # the limit at discount 0
        rising = log_rising(self._opening(1) / step, n_clusters - 1)
        return (n_clusters - 1) * jnp.log(step) + rising


@dataclass(frozen=True)
class FiniteDirichlet(Urn):
    """A mixture of H components, some perhaps empty, whose weights are symmetric Dirichlet.

    p = H! / (H - K)! Gamma(H alpha) / Gamma(H alpha + n) times the product of
    Gamma(alpha + n_k) / Gamma(alpha).

    Args:
        n_components: H.
        concentration: alpha, each component's: a number above 0, a `Gamma` or a `PairBeta`.

    >>> round(FiniteDirichlet(3, concentration=1).pair_probability(), 6)
    0.5
    """

    n_components: int
    concentration: Any = 1.0

    def __post_init__(self) -> None:
        vars(self)["n_components"] = whole_number(self.n_components, "n_components", 1)
        self._check_positive("concentration", Gamma, PairBeta)

    def most_clusters(self) -> int:
        return self.n_components

    def _discount(self) -> Any:
        return -self.concentration

    def _opening(self, n_clusters: Any) -> Any:
        return (self.n_components - n_clusters) * self.concentration

    def _log_openings(self, n_clusters: Array) -> Array:
        spare = self.n_components - n_clusters
        ways = log_rising(jnp.maximum(spare, 0) + 1.0, n_clusters - 1)
        return jnp.where(spare < 0, -jnp.inf, ways + (n_clusters - 1) * jnp.log(self.concentration))
