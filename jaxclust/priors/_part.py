"""What priors and component families share: fields that a hyperprior can set free."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxclust._runtime.checks import positive_number
from jaxclust._runtime.errors import InputError

Values = dict[str, Array]
"""The current value of each field that has a hyperprior."""

_METROPOLIS_STEPS = 3


def _kind(cls: type) -> str:
    """A class's name in a saved file, which stays the same if it moves within its package."""
    return f"{cls.__module__.split('.')[0]}.{cls.__qualname__}"


class ModelPart:
    """A frozen dataclass that is a pytree, so that changing a number in it compiles nothing.

    Fields hold numbers, arrays, other parts or None. Mark any other field, or one that sets a
    shape, with `dataclasses.field(metadata={"static": True})`.
    """

    _kinds: ClassVar[dict[str, type["ModelPart"]]] = {}

    def __init_subclass__(cls) -> None:
        kind = _kind(cls)
        # A user's class may be defined again, as in a notebook. Ours stay those that are exported.
        if kind not in ModelPart._kinds or not kind.startswith("jaxclust."):
            ModelPart._kinds[kind] = cls
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _fields(self, *, static: bool | None = None) -> dict[str, Any]:
        return {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if static is None or field.metadata.get("static", False) == static
        }

    def _flatten(self) -> tuple[list[Any], Any]:
        traced = self._fields(static=False)
        return list(traced.values()), (tuple(traced), tuple(self._fields(static=True).items()))

    @classmethod
    def _unflatten(cls, layout: Any, leaves: Any) -> Self:
        part = object.__new__(cls)  # the checks of __init__ cannot run on traced values
        vars(part).update(zip(layout[0], leaves, strict=True), **dict(layout[1]))
        return part

    def _check_positive(self, name: str, *hyperpriors: type["Hyperprior"]) -> None:
        """Make a field a float above 0, unless it holds one of `hyperpriors`."""
        if not isinstance(vars(self)[name], hyperpriors):
            vars(self)[name] = positive_number(vars(self)[name], name)

    def _missing(self, protocol: type, *methods: str) -> str | None:
        """The first of a protocol's optional `methods` that this class has not written."""
        return next((m for m in methods if getattr(type(self), m) is getattr(protocol, m)), None)

    def hyperpriors(self) -> dict[str, "Hyperprior"]:
        """The fields that are sampled, by name."""
        return {name: v for name, v in self._fields().items() if isinstance(v, Hyperprior)}

    def start(self) -> dict[str, Any]:
        """The values at which a chain starts."""
        return {name: hyperprior.typical() for name, hyperprior in self.hyperpriors().items()}

    def at(self, values: Mapping[str, Any]) -> Self:
        """A copy with some fields set to `values`, unchecked, since they may be traced."""
        part = object.__new__(type(self))
        vars(part).update(self._fields(), **values)
        return part

    def _metropolis(
        self, key: Array, values: Values, log_likelihood: Callable[[Self], Array], step: Array
    ) -> Values:
        """A few random-walk steps on the log of each positive value, each of a random scale."""

        def target(values: Values) -> Array:
            densities = (
                (hyperprior.log_density(values[name]) + jnp.log(values[name])).sum()
                for name, hyperprior in self.hyperpriors().items()
            )
            return log_likelihood(self.at(values)) + sum(densities)

        def walk(state: tuple[Values, Array], u: Array) -> tuple[tuple[Values, Array], None]:
            for (side, scale, accept), name in zip(u, sorted(values), strict=True):
                jump = (2 * side - 1) * step * 10 ** (1 - scale)
                moved = {**state[0], name: state[0][name] * jnp.exp(jump)}
                height = target(moved)
                taken = jnp.log(accept) < height - state[1]
                state = jax.tree.map(
                    lambda a, b, t=taken: jnp.where(t, a, b), (moved, height), state
                )
            return state, None

        if not values:
            return values
        uniforms = jax.random.uniform(key, (_METROPOLIS_STEPS, len(values), 3))
        return lax.scan(walk, (values, target(values)), uniforms)[0][0]


class Hyperprior(ModelPart):
    """A distribution that stands in a field of a prior or a family, in place of a number."""

    def log_density(self, value: Array) -> Array:
        """The log density at `value`."""
        raise NotImplementedError

    def typical(self) -> Any:
        """A central value."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        """`size` independent values."""
        raise NotImplementedError


def describe(value: Any) -> Any:
    """A part as plain JSON values, from which `rebuild` makes it again exactly."""
    if isinstance(value, ModelPart):
        fields = {name: describe(field) for name, field in value._fields().items()}
        return {"kind": _kind(type(value)), "fields": fields}
    if isinstance(value, tuple):
        return {"tuple": [describe(entry) for entry in value]}
    return np.asarray(value).tolist() if hasattr(value, "shape") else value


def rebuild(description: Any) -> Any:
    """The part that `describe` described. Its class must be defined already."""
    if isinstance(description, list):
        return np.array(description)
    if not isinstance(description, dict):
        return description
    if "tuple" in description:
        return tuple(map(rebuild, description["tuple"]))
    if description["kind"] not in ModelPart._kinds:
        raise InputError(
            "unknown_class",
            f"The model uses the class {description['kind']}, which is not defined. Import it.",
        )
    part = object.__new__(ModelPart._kinds[description["kind"]])
    vars(part).update({name: rebuild(value) for name, value in description["fields"].items()})
    return part
