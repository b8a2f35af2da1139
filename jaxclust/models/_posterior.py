"""The result of `sample`."""

import functools
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._draws import Draws, as_candidates
from jaxclust._io import store
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_index, whole_number
from jaxclust._runtime.memory import require
from jaxclust.models._family import Family
from jaxclust.models._model import Items, MixtureModel, tabulate
from jaxclust.models._random import as_key, seed_words
from jaxclust.priors import Prior
from jaxclust.priors._numerics import in_float64
from jaxclust.priors._part import Values, describe, rebuild

_FORMAT = 1
_LABELS_AT_ONCE = 2**22


class Components(NamedTuple):
    """The clusters of M draws. Entry [m, k] is that of label k in draw m.

    K is the most clusters in any of the draws. Where a draw has fewer, the size and the weight
    are 0, and the mean and the covariance NaN.

    Attributes:
        sizes: (M, K) items.
        weights: (M, K) mixing weights. What a row lacks of 1 belongs to components with no
            items. Under a prior that has no weights, they are the shares of the items.
        means: (M, K, d).
        covariances: (M, K, d, d).
    """

    sizes: np.ndarray
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


class Posterior(Draws):
    """The `Draws` of a mixture model, chain after chain, with the model that gave them.

    `sample` and `Posterior.load` make it. Every function that takes draws takes it as it is.

    Attributes:
        data: The (n, d) table.
        family: The component family, with its defaults set from the data.
        prior: The prior on partitions.
        n_chains: The number of chains.
        hyperparameters: For each one with a hyperprior, by name, its (M, ...) draws.
        log_joint: (M,) log p(partition, data | hyperparameters), a trace to judge mixing by.
        run: Plain JSON values: the `sampler` and its `sampler_options`, `burn_in`, `thin`, `seed`
            and `seconds`; and for each chain since its burn-in, the `splits` and `merges`
            accepted and the `truncated_sweeps`.

    >>> from jaxclust.models import Spherical, sample
    >>> data = np.random.default_rng(0).normal(size=(30, 2)) + np.repeat([[0], [20]], 15, axis=0)
    >>> posterior = sample(data, Spherical(), n_chains=2, n_draws=20, burn_in=50)
    >>> truth, lumped = posterior.log_posterior([[0] * 15 + [1] * 15, [0] * 30])
    >>> bool(truth > lumped)
    True
    >>> posterior.components(0).means.shape
    (1, 2, 2)
    >>> posterior.save("draws.npz")
    >>> Posterior.load("draws.npz").n_draws
    40
    """

    def __init__(
        self,
        labels: np.ndarray,
        *,
        data: np.ndarray,
        family: Family,
        prior: Prior,
        hyperparameters: Mapping[str, np.ndarray],
        log_joint: np.ndarray,
        run: Mapping[str, Any],
        item_names: Any = None,
    ) -> None:
        super().__init__(labels, item_names=item_names)
        self._by_chain, self.n_chains = labels, len(labels)
        self.data, self.family, self.prior, self.run = data, family, prior, dict(run)
        self.hyperparameters, self.log_joint = dict(hyperparameters), log_joint

    @in_float64
    def log_posterior(self, labels: Any) -> Any:
        """log p(partition) + log p(data | partition): a float for (n,) labels, an array for (C, n).

        That is the log posterior of any partition, drawn or not, up to one constant. The
        components and a sampled concentration are integrated out. A family's sampled
        hyperparameters are held at their posterior means.
        """
        candidates, single = as_candidates(labels, self)
        means = {name: self.hyperparameters[name].mean(0) for name in self.family.hyperpriors()}
        items, values = Items.of(self.data), self.prior.log_probability(candidates)
        capacity = _padded(int(candidates.max()) + 1)
        for span in spans(len(candidates), _LABELS_AT_ONCE // self.n_items):
            padded = np.stack([items.pad(row) for row in candidates[span]])
            values[span] += np.asarray(
                _log_evidences(self.family.at(means), items, padded, capacity)
            )
        return float(values[0]) if single else values

    @in_float64
    def components(
        self, draws: Any = slice(None), *, seed: int = 0, memory_limit: float | None = None
    ) -> Components:
        """The weights, means and covariances of the clusters in some draws, by default all.

        They are drawn from their exact posterior given each draw's partition and hyperparameters,
        so with the labels they are draws of the whole model. A draw's components depend only on
        `seed`, the draw and the widest draw of the run, so they can be taken a part at a time.

        Args:
            draws: A slice, positions or a mask.
            seed: The seed.
            memory_limit: In bytes.
        """
        if method := self.family._missing(Family, "moments", "draw"):
            raise TypeError(
                f"{type(self.family).__name__} has no method `{method}`, which components need."
            )
        positions = np.atleast_1d(np.arange(self.n_draws)[as_index(draws)])
        if not len(positions):
            raise ValueError(f"`draws` selects none of the {self.n_draws} draws: got {draws!r}.")
        width, d = int(self.n_labels[positions].max()), self.data.shape[1]
        capacity = _padded(int(self.n_labels.max()) + 1)  # a spare slot takes the other weight
        size = 8 * len(positions) * (capacity + width) * (d * d + d + 2)
        what = f"Drawing the components of {len(positions):,} draws"
        require(size, memory_limit, what, "Take fewer `draws` at a time, or raise `memory_limit`.")
        model, items, parts = MixtureModel(self.family, self.prior), Items.of(self.data), []
        key = as_key(seed_words(whole_number(seed, "seed", 0)))
        for span in spans(len(positions), _LABELS_AT_ONCE // self.n_items):
            labels = np.stack([items.pad(row) for row in self.block(positions[span])])
            values = {name: v[positions[span]] for name, v in self.hyperparameters.items()}
            part = _components(model, items, key, (positions[span], labels, values), capacity)
            parts.append([np.asarray(array)[:, :width] for array in part])
        return Components(*map(np.concatenate, zip(*parts, strict=True)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a versioned .npz, whole or not at all. `read_draws` opens it too."""
        arrays = {"draws": self._by_chain, "data": self.data, "log_joint": self.log_joint}
        arrays |= {f"hyperparameter_{name}": v for name, v in self.hyperparameters.items()}
        if self.item_names is not None:
            arrays["item_names"] = np.array(self.item_names)
        model = {"family": describe(self.family), "prior": describe(self.prior)}
        store.save(path, "posterior", _FORMAT, arrays, {**model, "run": self.run})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Posterior":
        """What `save` wrote. A family or prior of your own must be defined first."""
        arrays, fields, *_ = store.load(path, "posterior", _FORMAT)
        model = MixtureModel(rebuild(fields["family"]), rebuild(fields["prior"]))
        return cls(
            arrays["draws"],
            data=arrays["data"],
            family=model.family,
            prior=model.prior,
            hyperparameters={name: arrays[f"hyperparameter_{name}"] for name in model.start()},
            log_joint=arrays["log_joint"],
            run=fields["run"],
            item_names=arrays.get("item_names"),
        )

    def __repr__(self) -> str:
        model = f"{type(self.family).__name__} components, {type(self.prior).__name__}"
        return f"<Posterior: {super().__repr__()[len('<Draws: ') : -1]}; {model}>"


def _padded(n_clusters: int) -> int:
    """One of a few capacities, so that few are compiled."""
    return max(16, 1 << (n_clusters - 1).bit_length())


@functools.partial(jax.jit, static_argnames="capacity")
def _log_evidences(family: Family, items: Items, labels: Array, capacity: int) -> Array:
    def one(labels: Array) -> Array:
        return jax.vmap(family._log_evidence)(tabulate(family, items, labels, capacity)).sum()

    return lax.map(one, labels)


@functools.partial(jax.jit, static_argnames="capacity")
def _components(
    model: MixtureModel, items: Items, key: Array, draws: tuple[Any, Any, Values], capacity: int
) -> tuple[Array, ...]:
    def one(draw: tuple[Array, Array, Values]) -> tuple[Array, ...]:
        position, labels, values = draw
        keys, (family, prior) = (
            jax.random.split(jax.random.fold_in(key, position)),
            model.at(values),
        )
        stats = tabulate(family, items, labels, capacity)
        sizes = stats[:, 0]
        means, covariances = jax.vmap(family.moments)(family._draw_all(keys[0], stats))
        if prior._missing(Prior, "draw_log_weights"):
            weights = sizes / sizes.sum()
        else:
            weights = jnp.exp(prior.draw_log_weights(keys[1], sizes)[0]) * (sizes > 0)
        blank = jnp.where(sizes > 0, 0, jnp.nan)[:, None]
        return sizes.astype(int), weights, means + blank, covariances + blank[:, None]

    return lax.map(one, draws)
