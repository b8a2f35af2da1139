"""Test whether each module's genes also go together in other samples."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._cluster.workers import Workers
from jaxclust._genes.eigengenes import first_component
from jaxclust._genes.p_values import adjusted
from jaxclust._genes.runs import on_each_device
from jaxclust._runtime import stored
from jaxclust._uncertainty.table import Table

LEAST_GENES = 3

_SETS_PER_CALL = 100


def preservation_tests(
    values: np.ndarray,
    labels: np.ndarray,
    kme: np.ndarray,
    sizes: np.ndarray,
    n_permutations: int,
    seed: int,
    workers: Workers,
) -> Table:
    """The table of `GeneModules.preservation`.

    Args:
        values: (n, m) the profiles, in the other samples, of the genes that both tables have.
        labels: (n,) their modules.
        kme: (n,) their kME in the first table.
        sizes: (K,) the modules' sizes there.
    """
    shared = np.bincount(labels + 1, minlength=len(sizes) + 1)[1:]
    tested = np.flatnonzero(shared >= LEAST_GENES)
    found, expected, z, p_values, adjusted_p, hubs = np.full((6, len(sizes)), np.nan)
    if len(tested):
        lengths = _random_lengths(values, int(shared.max()), n_permutations, seed, workers)
    for module in tested:
        rows, size = labels == module, shared[module]
        members = values[rows] * np.sign(kme[rows])[:, None]
        found[module] = _mean_correlation((members.sum(axis=0) ** 2).sum(), size)
        chance = _mean_correlation(lengths[:, size - 1].astype(float), size)
        expected[module] = chance.mean()
        z[module] = (found[module] - chance.mean()) / max(chance.std(), 1e-6)
        p_values[module] = (1 + (chance >= found[module] - 1e-6).sum()) / (1 + n_permutations)
        with np.errstate(invalid="ignore", divide="ignore"):  # every kME may be 1
            hubs[module] = np.corrcoef(abs(kme[rows]), members @ first_component(members)[0])[0, 1]
    adjusted_p[tested] = adjusted(p_values[tested])
    columns = {"module": np.arange(len(sizes)), "size": sizes, "n_shared": shared}
    columns |= {"correlation": found, "expected": expected, "z": z, "kme_correlation": hubs}
    return Table(columns | {"p_value": p_values, "adjusted_p": adjusted_p})


def _mean_correlation(squared_length: np.ndarray, size: int) -> np.ndarray:
    """That of all pairs of unit profiles, from the squared length of their sum."""
    return (squared_length - size) / (size * (size - 1))


def _random_lengths(
    values: np.ndarray, most: int, n_sets: int, seed: int, workers: Workers
) -> np.ndarray:
    """(n_sets, most) the squared lengths of the sums of the first 1, 2, ... of random genes."""
    placed = on_each_device(values)

    def some_sets(rng: np.random.Generator) -> np.ndarray:
        genes = [rng.choice(len(values), most, replace=False) for _ in range(_SETS_PER_CALL)]
        return np.asarray(_running_lengths(placed(), np.array(genes, np.int32)))

    streams = np.random.default_rng(seed).spawn(-(-n_sets // _SETS_PER_CALL))
    n_bytes = 16 * _SETS_PER_CALL * (most + values.shape[1])
    return np.vstack(workers.map(some_sets, streams, n_bytes, "Drawing random sets"))[:n_sets]


@stored.jit
def _running_lengths(values: Array, genes: Array) -> Array:
    def add(sums: Array, next_genes: Array) -> tuple[Array, Array]:
        sums += values[next_genes]
        return sums, (sums**2).sum(axis=1)

    return jax.lax.scan(add, jnp.zeros((len(genes), values.shape[1]), values.dtype), genes.T)[1].T
