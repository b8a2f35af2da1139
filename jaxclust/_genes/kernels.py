"""Small pieces of the compiled runs. None of them copies the table of profiles."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._runtime import stored
from jaxclust.priors._numerics import add_rows

GENES_AT_ONCE = 512


def product(left: Array, right: Array | np.ndarray) -> Array:
    return jnp.matmul(left, right, precision="highest")


@stored.jit
def sample_products(values: Array, samples: Array) -> Array:
    """(s, m) the products of some samples with all, over the genes of (n, m) profiles."""
    return product(values[:, samples].T, values)


def unit(rows: Array) -> Array:
    return rows / jnp.maximum(jnp.linalg.norm(rows, axis=-1, keepdims=True), 1e-12)


def highest(values: Array) -> Array:
    """`argmax`, which is several times slower on a CPU."""
    places = np.arange(len(values), dtype=np.float32)
    return jnp.where(values == values.max(), places, places[-1]).min().astype(jnp.int32)


def each_gene(function: Callable[..., Array], *arrays: Array) -> Array:
    """(n,) `vmap(function)(*arrays)`, a block of genes at a time. The last block overlaps."""
    n = len(arrays[0])
    size, dtype = min(n, GENES_AT_ONCE), jax.eval_shape(jax.vmap(function), *arrays).dtype

    def step(block: int, results: Array) -> Array:
        parts = (jax.lax.dynamic_slice_in_dim(array, block * size, size) for array in arrays)
        return jax.lax.dynamic_update_slice(results, jax.vmap(function)(*parts), [block * size])

    return jax.lax.fori_loop(0, -(-n // size), step, jnp.zeros(n, dtype))


def cluster_sums(rows: Array, labels: Array, n_clusters: int) -> Array:
    """`segment_sum`, a block at a time: under `vmap`, the whole would be copied for each run."""
    n, size = len(rows), min(len(rows), GENES_AT_ONCE)

    def step(block: int, sums: Array) -> Array:
        part, own, places = (
            jax.lax.dynamic_slice_in_dim(array, block * size, size)
            for array in (rows, labels, jnp.arange(n))
        )
        return add_rows(sums, jnp.where(places >= block * size, own, n_clusters), part)

    start = jnp.zeros((n_clusters + 1, *rows.shape[1:]), rows.dtype)  # the last takes the overlap
    return jax.lax.fori_loop(0, -(-n // size), step, start)[:-1]
