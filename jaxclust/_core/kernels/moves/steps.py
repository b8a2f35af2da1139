"""The step g(x) = f(x + 1) - f(x): what an item adds to a sum by joining x others.

For the pair losses g(x) is x. For the information losses it is looked up: exactly for the sums, and
roughly for prices, from a 32-bit *code* whose upper half is g(x) and whose lower half is g(x - 1).
An item does not count itself, so it reads the lower half in its own cluster.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._core.kernels.moves.state import DrawConstants, Spec
from jaxclust._core.kernels.native import look_up

_GRAIN = 2.0**-10
"""What 1 stands for in half a code. g is below 32 for up to 1.5 billion items."""

_HALF = 2**16

STEP_ERROR = {"pairs": 0.0, "entropy": _GRAIN / 4}
"""The relative error of a rough step, rounding aside. A step that is not 0 is at least 2."""


def encode(steps: np.ndarray, unit: float) -> np.ndarray:
    """The codes of 0, 1, ..., from their `steps` in units of so many bits."""
    halves = steps * (unit / _GRAIN)
    codes = np.rint(halves, out=halves).astype(np.int32)
    codes *= _HALF
    codes[1:] += codes[:-1] >> 16
    return codes


def half_of(is_own: Array) -> tuple[Array, Array]:
    """The mask that picks an item's half of a code, and the factor that then makes it a step."""
    mask = jnp.where(is_own, np.int32(_HALF - 1), np.int32(-_HALF))
    return mask, jnp.where(is_own, np.float32(_GRAIN), np.float32(_GRAIN / _HALF))


def code_of(problem: DrawConstants, count: Array) -> Array:
    assert problem.codes is not None
    return look_up(problem.codes, count)


def rough_step(spec: Spec, problem: DrawConstants, count: Array) -> Array:
    """g(count) in float32."""
    if spec.family == "pairs":
        return lax.convert_element_type(count, jnp.float32)
    return (code_of(problem, count) >> 16).astype(jnp.float32) * np.float32(_GRAIN)


def exact_step(spec: Spec, problem: DrawConstants, count: Array) -> Array:
    """g(count) in int64 units."""
    if spec.family == "pairs":
        return lax.convert_element_type(count, jnp.int64)
    assert problem.steps is not None
    return look_up(problem.steps, count)
