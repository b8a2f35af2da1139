"""Scalar loops that run at the speed of compiled code on a CPU.

XLA's CPU runtime dispatches each operation of a loop on its own, which costs more than the
operation. A call marked `xla_cpu_small_call` is instead compiled whole, loops included, into one
function. Trip counts may then be data, so array shapes are mere capacities and few are compiled.

Inside such a call use only elementwise operations, short reductions, loops and dynamic slices:
no scatter, sort, matrix product, random numbers or callback.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxclust._runtime import stored

State = TypeVar("State")

OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # a CPU with narrower vectors ignores it
    "xla_cpu_enable_fast_min_max": True,  # min and max need not pass a NaN on
    # This pass lifts work out of a loop that may never run, and so would undo `repeat` as an `if`.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion",
}
"""For `jax.jit(compiler_options=...)`."""


def as_one_call(
    function: Callable[..., State], donate: tuple[int, ...] = ()
) -> Callable[..., tuple[State, Array]]:
    """`function`, marked to compile whole. Use it inside `jit`, and return both its results.

    XLA aborts on such a call if an argument goes unused, so the second result reads them all,
    but for those in `donate`: they must be used, and a second reader would force a copy.
    """

    def marked(*args: Any) -> tuple[State, Array]:
        leaves = jax.tree.leaves([arg for i, arg in enumerate(args) if i not in donate])
        corners = (leaf[(0,) * leaf.ndim].astype(jnp.float32) for leaf in leaves)
        witness = sum(corners, jnp.float32(0))
        return function(*args), witness

    def call(*args: Any) -> tuple[State, Array]:
        result, witness = jax.jit(marked)(*args)
        return result, set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")

    return call


def native(
    function: Callable[..., State], donate: tuple[int, ...] = (), identity: Any = None
) -> Callable[..., State]:
    """`jax.jit(function)` for a CPU, compiled whole. The arguments `donate` change in place.

    Later processes load it compiled. `identity` is as for `stored.jit`.
    """
    options = {"donate_argnums": donate, "compiler_options": OPTIONS}
    compiled = stored.jit(as_one_call(function, donate), identity=identity or function, **options)
    return lambda *args: compiled(*args)[0]


def _starts(array: Array, index: tuple[Any, ...]) -> list[Any]:
    # Unsigned, so that XLA's bounds check is one instruction.
    starts = [lax.convert_element_type(i, jnp.uint32) for i in index]
    return starts + [np.uint32(0)] * (array.ndim - len(index))


def get(array: Array, *index: Any) -> Array:
    """`array[index]`, for scalar indices that are not negative."""
    rest = array.shape[len(index) :]
    part = lax.dynamic_slice(array, _starts(array, index), (1,) * len(index) + rest)
    return lax.reshape(part, rest)


def put(array: Array, value: Any, *index: Any) -> Array:
    """`array.at[index].set(value)`, in place."""
    shape = (1,) * len(index) + array.shape[len(index) :]
    part = lax.reshape(lax.convert_element_type(value, array.dtype), shape)
    return lax.dynamic_update_slice(array, part, _starts(array, index))


def get_vector(array: Array, start: Any, length: int) -> Array:
    """`array[start : start + length]`."""
    return lax.dynamic_slice(array, _starts(array, (start,)), (length,))


def put_vector(array: Array, values: Array, start: Any) -> Array:
    """`array.at[start : start + len(values)].set(values)`, in place."""
    return lax.dynamic_update_slice(array, values, _starts(array, (start,)))


def within(array: Array, start: Array, length: int = 1) -> Array:
    """`start`, a multiple of `length`, in a form that needs no bounds check, if there is one."""
    size, start = len(array), lax.convert_element_type(start, jnp.uint32)
    return start if size & (size - 1) else lax.bitwise_and(start, np.uint32(size - length))


def look_up(array: Array, index: Array) -> Array:
    """`array[index]`, for a scalar or a vector. An index out of range gives some other entry."""
    index = within(array, index)
    return array.at[index].get(mode="clip") if index.ndim else get(array, index)


def repeat(count: Any, step: Callable[[Array, State], State], state: State) -> State:
    """`for i in range(count): state = step(i, state)`.

    With a boolean `count` this is an `if` that, unlike `lax.cond`, never copies the state.
    """
    count = lax.convert_element_type(count, jnp.int32)
    start: tuple[Any, State] = np.int32(0), state
    return lax.while_loop(
        lambda s: lax.lt(s[0], count), lambda s: (lax.add(s[0], np.int32(1)), step(*s)), start
    )[1]


def fetch(read: Callable[[Array], State], index: Array) -> State:
    """`read(index)`, finished before whatever uses it. `index` is not negative.

    XLA repeats a cheap read wherever its value is used, and then copies the whole array lest a
    write come first. It does not look inside this loop of one step.
    """
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(read, index))
    once = 1 + (lax.convert_element_type(index, jnp.int32) >> 31)
    return repeat(once, lambda zero, _: read(index + zero.astype(index.dtype)), blank)


def tree_sum(terms: list[Array]) -> Array:
    """The sum of 2**k terms, in pairs, so that few additions wait for another."""
    while len(terms) > 1:
        terms = [lax.add(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


def fold(combine: Callable[[Array, Array], Array], vector: Array) -> Array:
    """Reduce 2**k values by halves. XLA's own reductions take them one after another."""
    while len(vector) > 1:
        vector = combine(*jnp.split(vector, 2))
    return vector[0]


def capacity(size: int, least: int, factor: int = 4) -> int:
    """Round `size` up to one of a few array lengths. Large ones waste at most a quarter."""
    length = least
    while length < size:
        length = length * factor if length * factor <= 2**20 else length + length // 4
    return length


def aligned_zeros(shape: tuple[int, ...], dtype: Any, *, clear: bool = True) -> np.ndarray:
    """Zeros on a 64-byte boundary, which JAX on a CPU reads without copying.

    Without `clear` they are whatever the memory held.
    """
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = (np.zeros if clear else np.empty)(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
