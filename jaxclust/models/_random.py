"""The samplers' random keys: SplitMix64, behind the ordinary functions of `jax.random`.

A sweep draws random numbers in dozens of places. With JAX's default generator those take three
quarters of the time to compile; this one is five integer operations.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def seed_words(*seeds: int) -> np.ndarray:
    """The (2,) uint32 data of a key, from whole numbers of any size."""
    return np.random.SeedSequence(seeds).generate_state(2)


def as_key(words: Any) -> Array:
    """A key for `jax.random`, from `seed_words`. It needs 64-bit types to be on."""
    return jax.random.wrap_key_data(words, impl=_generator())


def _outputs(words: Array, positions: Any) -> Array:
    """The stream that starts from the state `words`, at some positions."""
    high, low = words.astype(jnp.uint64)
    z = (high << np.uint64(32) | low) + (positions.astype(jnp.uint64) + np.uint64(1)) * _STEP
    for shift, factor in _ROUNDS:
        z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
    return z ^ z >> np.uint64(31)


def _first(words: Array, shape: tuple[int, ...]) -> Array:
    return _outputs(words, jnp.arange(math.prod(shape)).reshape(shape))


def _halves(values: Array) -> Array:
    return (values[..., None].astype(jnp.uint64) >> np.array([32, 0], np.uint64)).astype(jnp.uint32)


@functools.cache
def _generator() -> Any:
    return define_prng_impl(
        name="splitmix64",
        key_shape=(2,),
        seed=_halves,
        split=lambda words, shape: _halves(_first(words, shape)),
        fold_in=lambda words, number: _halves(_outputs(words, number)),
        random_bits=lambda words, width, shape: _first(words, shape).astype(f"uint{width}"),
    )
