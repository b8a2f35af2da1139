"""`Loss`: a formula of the three sums of a contingency table."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from jaxclust._core.kernels.terms import FAMILIES
from jaxclust._runtime.checks import one_of


@dataclass(frozen=True)
class Loss:
    """A loss between a candidate and a draw, from their contingency table.

    With f(x) = x(x - 1)/2 for the family "pairs", or x log2 x for "entropy", `joint` is the sum of
    f over the table's cells, `candidate` over the candidate's cluster sizes, and `draw` over the
    draw's. n is the number of items that the draw holds.

    Args:
        formula: `formula(joint, candidate, draw, n, **parameters)`, elementwise on float64 JAX
            arrays. It must be finite for every pair of partitions, so guard against 0/0.
        family: "pairs" or "entropy".
        average: "losses" averages the formula over the draws. "sums" averages each sum over the
            draws and applies the formula once.
        name: The name in results; by default the formula's.
        parameters: Numbers passed to the formula by name. Changing them compiles nothing.

    >>> import jaxclust as jc
    >>> def jaccard(joint, candidate, draw, n, smoothing):
    ...     return 1 - (joint + smoothing) / (candidate + draw - joint + smoothing)
    >>> loss = Loss(jaccard, family="pairs", parameters={"smoothing": 1})
    >>> jc.expected_loss([0, 0, 1], [[0, 0, 0]], loss)
    0.5
    """

    formula: Callable[..., Any]
    _: KW_ONLY
    family: str
    average: str = "losses"
    name: str = ""
    parameters: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        one_of(self.family, "family", FAMILIES)
        one_of(self.average, "average", ("losses", "sums"))
        for key, value in self.parameters.items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"The parameter `{key}` must be a finite number, got {value!r}.")
        try:
            inspect.signature(self.formula).bind(0, 0, 0, 0, **self.parameters)
        except TypeError as error:
            raise TypeError(
                "`formula` must be a function of (joint, candidate, draw, n) and the `parameters` "
                f"{list(self.parameters)}, but: {error}."
            ) from None
        object.__setattr__(self, "name", self.name or getattr(self.formula, "__name__", "custom"))
        object.__setattr__(self, "parameters", {k: float(v) for k, v in self.parameters.items()})

    def __repr__(self) -> str:
        values = "".join(f", {key}={value:g}" for key, value in self.parameters.items())
        return f"<Loss: {self.name}{values}>"
