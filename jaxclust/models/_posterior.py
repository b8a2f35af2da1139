"""The result of `sample`."""

import functools
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._data.table import as_table
from jaxclust._draws import Draws, as_candidates
from jaxclust._io import store
from jaxclust._runtime import stored
from jaxclust._runtime.blocks import spans
from jaxclust._runtime.checks import as_index, true_or_false, whole_number
from jaxclust._runtime.errors import InputError, Option, Place
from jaxclust._runtime.memory import require
from jaxclust.models._family import Family
from jaxclust.models._gaps import Gaps, completions
from jaxclust.models._model import Items, MixtureModel
from jaxclust.models._random import as_key, seed_words
from jaxclust.models._rows import rows_of
from jaxclust.models._stored import digest, expect, reading
from jaxclust.priors import Prior
from jaxclust.priors._numerics import in_float64
from jaxclust.priors._part import Values, describe, rebuild

_FORMAT = 2
"""Format 1 always holds the table. Format 2 holds its digest, and the table only if asked to."""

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
        data: The (n, d) table; or None, if the posterior was loaded without it.
        family: The component family, with its defaults set from the data.
        prior: The prior on partitions.
        n_chains: The number of chains.
        hyperparameters: For each one with a hyperprior, by name, its (M, ...) draws.
        log_joint: (M,) log p(partition, data | hyperparameters), a trace to judge mixing by. Where
            gaps are sampled, the data include the draw's values for them.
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
        data: np.ndarray | None,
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
        self._digest = None if data is None else _table_digest(data)

    def _rows(self, need: str) -> np.ndarray:
        if self.data is None:
            raise InputError(
                "no_data",
                f"{need} needs the table, which was not saved with this posterior. Give it again, "
                "as in `Posterior.load(path, data=table)`.",
            )
        return self.data

    @in_float64
    def log_posterior(self, labels: Any) -> Any:
        """log p(partition) + log p(data | partition): a float for (n,) labels, an array for (C, n).

        That is the log posterior of any partition, drawn or not, up to one constant. The
        components and a sampled concentration are integrated out. A family's sampled
        hyperparameters are held at their posterior means. Gaps under `Full` or `Spherical` have no
        closed form, so the value is then a Monte Carlo estimate, which tends to be a little low.
        """
        candidates, single = as_candidates(labels, self)
        means = {name: self.hyperparameters[name].mean(0) for name in self.family.hyperpriors()}
        data, values = self._rows("`log_posterior`"), self.prior.log_probability(candidates)
        family, items, gaps = self.family.at(means), Items.of(data), Gaps.of(self.family, data)
        capacity = padded_capacity(int(candidates.max()) + 1)
        for span in spans(len(candidates), _LABELS_AT_ONCE // self.n_items):
            padded = np.stack([items.pad(row) for row in candidates[span]])
            values[span] += np.asarray(_log_evidences(family, items, gaps, padded, capacity))
        return float(values[0]) if single else values

    @in_float64
    def components(
        self, draws: Any = slice(None), *, seed: int = 0, memory_limit: float | None = None
    ) -> Components:
        """The weights, means and covariances of the clusters in some draws, by default all.

        They are drawn from their exact posterior given each draw's partition and hyperparameters,
        so with the labels they are draws of the whole model. A draw's components depend only on
        `seed`, the draw and the widest draw of the run, so they can be taken a part at a time.
        Gaps under `Full` or `Spherical` are first filled by a short Gibbs chain for each draw.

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
        data = self._rows("`components`")
        width, d = int(self.n_labels[positions].max()), data.shape[1]
        capacity = padded_capacity(
            int(self.n_labels.max()) + 1
        )  # a spare slot takes the other weight
        size = 8 * len(positions) * (capacity + width) * (d * d + d + 2)
        what = f"Drawing the components of {len(positions):,} draws"
        require(
            size,
            memory_limit,
            what,
            "Take fewer draws at a time, or raise ",
            Option("memory_limit"),
            ".",
        )
        model, items, parts = MixtureModel(self.family, self.prior), Items.of(data), []
        key, gaps = as_key(seed_words(whole_number(seed, "seed", 0))), Gaps.of(self.family, data)
        for span in spans(len(positions), _LABELS_AT_ONCE // self.n_items):
            labels = np.stack([items.pad(row) for row in self.block(positions[span])])
            values = {name: v[positions[span]] for name, v in self.hyperparameters.items()}
            part = _components(model, items, gaps, key, (positions[span], labels, values), capacity)
            parts.append([np.asarray(array)[:, :width] for array in part])
        return Components(*map(np.concatenate, zip(*parts, strict=True)))

    def save(self, path: str | os.PathLike[str], *, keep_data: bool = False) -> None:
        """Write a versioned .npz, whole or not at all. `read_draws` opens it too.

        It holds the draws, the items' names and the model, whose defaults include each column's
        mean and spread, or its categories.

        Args:
            path: The file.
            keep_data: Whether to store the table too, with every row.
        """
        arrays = {"draws": self._by_chain, "log_joint": self.log_joint}
        arrays |= {f"hyperparameter_{name}": v for name, v in self.hyperparameters.items()}
        if true_or_false(keep_data, "keep_data"):
            arrays["data"] = self._rows("`keep_data`")
        if self.item_names is not None:
            arrays["item_names"] = np.array(self.item_names)
        fields = {"family": describe(self.family), "prior": describe(self.prior), "run": self.run}
        store.save(path, "posterior", _FORMAT, arrays, fields | {"digest": self._digest})

    @classmethod
    def load(cls, path: str | os.PathLike[str], data: Any = None) -> "Posterior":
        """What `save` wrote. A family or prior of your own must be defined first.

        Args:
            path: The file.
            data: The table that was sampled, if the file does not hold it. Only `components`,
                `log_posterior` and merging need it.
        """
        with reading(path, "posterior", _FORMAT, "Save it again.") as (arrays, fields, version, _):
            model = MixtureModel(rebuild(fields["family"]), rebuild(fields["prior"]))
            expect(isinstance(model.family, Family) and isinstance(model.prior, Prior))
            posterior = cls(
                arrays["draws"],
                data=arrays["data"] if version == 1 else arrays.get("data"),
                family=model.family,
                prior=model.prior,
                hyperparameters={name: arrays[f"hyperparameter_{name}"] for name in model.start()},
                log_joint=arrays["log_joint"],
                run=fields["run"],
                item_names=arrays.get("item_names"),
            )
            expect(arrays["draws"].ndim == 3 and posterior.log_joint.shape == (len(posterior),))
            for name, value in model.start().items():
                expect(posterior.hyperparameters[name].shape == (len(posterior), *value.shape))
            expect(posterior.data is None or len(posterior.data) == posterior.n_items)
            if version > 1:
                expect(posterior._digest in (None, fields["digest"]))
                posterior._digest = fields["digest"]
        if data is not None:
            table = as_table(data, as_is=True)
            posterior.data = rows_of(table, takes_gaps=True, categorical=lambda _: True)
            if (len(posterior.data), _table_digest(posterior.data)) != (
                posterior.n_items,
                posterior._digest,
            ):
                raise InputError(
                    "other_data",
                    "`data` is not the table that this posterior was sampled from. Give the same "
                    "rows and columns in the same order, prepared in the same way.",
                    place=Place(os.fspath(path)),
                )
        return posterior

    def __repr__(self) -> str:
        model = f"{type(self.family).__name__} components, {type(self.prior).__name__}"
        return f"<Posterior: {super().__repr__()[len('<Draws: ') : -1]}; {model}>"


def _table_digest(data: np.ndarray) -> str:
    return digest(np.where(np.isnan(data), np.inf, data + 0.0))  # NaN and 0 each have several forms


def padded_capacity(n_clusters: int) -> int:
    """One of a few capacities, so that few are compiled."""
    return max(16, 1 << (n_clusters - 1).bit_length())


@functools.partial(stored.jit, static_argnames="capacity")
def _log_evidences(
    family: Family, items: Items, gaps: Gaps | None, labels: Array, capacity: int
) -> Array:
    def one(labels: Array) -> Array:
        stats, log_chances = completions(
            family, items, gaps, as_key(seed_words(0)), labels, capacity
        )
        return (jax.vmap(jax.vmap(family._log_evidence))(stats).sum(axis=1) - log_chances).mean()

    return lax.map(one, labels)


@functools.partial(stored.jit, static_argnames="capacity")
def _components(
    model: MixtureModel,
    items: Items,
    gaps: Gaps | None,
    key: Array,
    draws: tuple[Any, Any, Values],
    capacity: int,
) -> tuple[Array, ...]:
    def one(draw: tuple[Array, Array, Values]) -> tuple[Array, ...]:
        position, labels, values = draw
        keys, (family, prior) = (
            jax.random.split(jax.random.fold_in(key, position), 3),
            model.at(values),
        )
        stats = completions(family, items, gaps, keys[2], labels, capacity)[0][-1]
        sizes = stats[:, 0]
        means, covariances = jax.vmap(family.moments)(family._draw_all(keys[0], stats))
        if prior._missing(Prior, "draw_log_weights"):
            weights = sizes / sizes.sum()
        else:
            weights = jnp.exp(prior.draw_log_weights(keys[1], sizes)[0]) * (sizes > 0)
        blank = jnp.where(sizes > 0, 0, jnp.nan)[:, None]
        return sizes.astype(int), weights, means + blank, covariances + blank[:, None]

    return lax.map(one, draws)
