"""Whether a mixture predicts its items any better than one component does.

A prior that expects several clusters finds some in any small table. Each item's density given all
the others (its conditional predictive ordinate) owes little to that prior, and so can tell.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.buffers import on_host
from jaxclust._runtime import stored
from jaxclust.models._gaps import Gaps, completions
from jaxclust.models._model import Items, MixtureModel
from jaxclust.models._posterior import Posterior, padded_capacity
from jaxclust.models._random import as_key, seed_words
from jaxclust.priors._part import Values

_DRAWS = 100


@on_host()
def predictive_gains(posterior: Posterior) -> np.ndarray:
    """Each item's log density given the others, under the mixture less under one component.

    Items with gaps that are sampled are left out.
    """
    data, model = posterior._rows("The test"), MixtureModel(posterior.family, posterior.prior)
    items, gaps = Items.of(data, one_block=True), Gaps.of(model.family, data)
    capacity = padded_capacity(int(posterior.n_labels.max()) + 1)
    whole = ~model.family._sampled_gaps(data).any(axis=1)

    def each(labels: np.ndarray, values: Values, may_open: bool) -> np.ndarray:
        arguments = (items.pad(labels), values, may_open, capacity)
        return np.asarray(_log_densities(model, items, gaps, *arguments))[whole]

    kept = np.unique(np.arange(_DRAWS) * posterior.n_draws // _DRAWS)
    logs = [
        each(labels, {name: v[m] for name, v in posterior.hyperparameters.items()}, True)
        for m, labels in zip(kept, posterior.block(kept), strict=True)
    ]
    # The draws have seen the item, and a harmonic mean takes it out again.
    mixture = np.log(len(kept)) - np.logaddexp.reduce(np.negative(logs), axis=0)
    return mixture - each(np.zeros(len(data), int), model.start(), False)


@functools.partial(stored.jit, static_argnames="capacity")
def _log_densities(
    model: MixtureModel,
    items: Items,
    gaps: Gaps | None,
    labels: Array,
    values: Values,
    may_open: bool,
    capacity: int,
) -> Array:
    """(n,) each item's, given the others and their labels. The last slot is empty."""
    model, n = model.at(values), labels.size
    family, joinings = model.family, model.log_joinings(n)
    stats = completions(family, items, gaps, as_key(seed_words(0)), labels, capacity)[0][-1]
    predictives, openings = (
        jax.vmap(family.predictive)(stats),
        model.log_openings(capacity, stats[:, 0].sum()),
    )

    def one(item: tuple[Array, Array]) -> Array:
        own, slot = family.statistics(item[0]), item[1]
        logs = jax.vmap(family.log_predictive, (0, None))(predictives, own)
        logs = logs.at[slot].set(family.log_predictive(family.predictive(stats[slot] - own), own))
        sizes = stats[:, 0].astype(int).at[slot].add(-1)
        opening = jnp.where(may_open, openings[(sizes > 0).sum()] + joinings[0], -jnp.inf)
        weights = jnp.where(sizes > 0, joinings[sizes], -jnp.inf).at[-1].set(opening)
        return jax.nn.logsumexp(
            jnp.where(weights > -jnp.inf, logs + jax.nn.log_softmax(weights), -jnp.inf)
        )

    return lax.map(one, (items.rows[0], labels[0]))
