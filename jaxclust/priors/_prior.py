"""The protocol of a prior on partitions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from jaxclust._draws import as_stack
from jaxclust.priors._numerics import in_float64, log_quadrature
from jaxclust.priors._part import ModelPart, Values


class Prior(ModelPart):
    """A prior of product form: p(partition) = V(K, n) W(n_1) ... W(n_K).

    To add one, subclass this as a frozen dataclass and write `log_cohesion` and
    `log_count_weight` with `jax.numpy`. That is all that collapsed Gibbs needs; blocked Gibbs
    needs `draw_log_weights` too. A positive field may hold a hyperprior, and is then sampled.

    >>> import dataclasses, jax.numpy as jnp
    >>> @dataclasses.dataclass(frozen=True)
    ... class Uniform(Prior):  # up to a constant
    ...     def log_cohesion(self, size): return jnp.zeros(size.shape)
    ...     def log_count_weight(self, n_clusters, n_items): return jnp.zeros(n_clusters.shape)
    >>> Uniform().log_probability([0, 0, 1])
    0.0
    """

    def log_cohesion(self, size: Array) -> Array:
        """log W, entry by entry, for sizes of at least 1."""
        raise NotImplementedError

    def log_count_weight(self, n_clusters: Array, n_items: Any) -> Array:
        """log V, entry by entry, for at least 1 cluster; -inf where there are too many."""
        raise NotImplementedError

    def draw_log_weights(self, key: Array, sizes: Array) -> tuple[Array, Array]:
        """Mixing weights given the (T,) sizes of some slots, of which the empty ones are new.

        Returns:
            (T,) log weights that sum to 1, and a (T,) mask of the slot, if any, that stands for
            all the components beyond T.
        """
        raise NotImplementedError

    def most_clusters(self) -> int | None:
        """The most clusters that the prior allows, if there is a limit."""
        return None

    def _log_sizes(self, sizes: Array) -> Array:
        """The log probability of one partition with these (T,) sizes, among which 0 is padding."""
        cohesions = jnp.where(sizes > 0, self.log_cohesion(jnp.maximum(sizes, 1.0)), 0)
        return cohesions.sum() + self.log_count_weight((sizes > 0).sum(dtype=float), sizes.sum())

    def update(self, key: Array, values: Values, sizes: Array) -> Values:
        """New values of the fields with hyperpriors, given a partition's (T,) sizes."""
        step = 1 / jnp.sqrt((sizes > 0).sum(dtype=float))
        return self._metropolis(key, values, lambda prior: prior._log_sizes(sizes), step)

    @in_float64
    def log_probability(self, labels: Any) -> Any:
        """log p(partition): a float for (n,) labels, an array for (C, n).

        A hyperprior is integrated out, by quadrature.

        >>> from jaxclust.priors import DirichletProcess
        >>> np.exp(DirichletProcess(1).log_probability([[0, 0, 0], [0, 0, 1]])).round(4).tolist()
        [0.3333, 0.1667]
        """
        if len(self.hyperpriors()) > 1:
            raise ValueError(
                f"Only one hyperprior can be integrated out, got {', '.join(self.hyperpriors())}. "
                "Fix the others at numbers."
            )
        stack, single = as_stack(labels, "labels")
        if stack.has_missing:
            raise ValueError("`labels` has absent items. Give every item a cluster.")
        width = 1 << int(stack.n_labels.max() - 1).bit_length()
        sizes = [np.bincount(row, minlength=width) for row in stack.block()]
        values = np.array(_log_probabilities(self, np.array(sizes, float)))
        return float(values[0]) if single else values


@jax.jit
def _log_probabilities(prior: Prior, sizes: Array) -> Array:
    def one(sizes: Array) -> Array:
        if not prior.hyperpriors():
            return prior._log_sizes(sizes)
        ((name, hyperprior),) = prior.hyperpriors().items()
        return logsumexp(
            log_quadrature(
                lambda x: prior.at({name: x})._log_sizes(sizes) + hyperprior.log_density(x)
            )[1]
        )

    return lax.map(one, sizes)
