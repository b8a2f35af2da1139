"""A family for each group of columns."""

import numbers
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust._runtime.checks import int_if_whole, naming, some
from jaxclust.models._family import Family
from jaxclust.models._model import n_statistics
from jaxclust.priors._part import Hyperprior, Values


@dataclass(frozen=True, eq=False)
class Joined(Family):
    """A family for each group of columns. The groups are independent within a cluster.

    A group may have gaps if its family takes them. The hyperparameter `rate` of the first family
    is named `rate_0`, and so on.

    Args:
        families: The families.
        columns: For each family, its columns: positions from 0, or the names in a data frame.
            Every column must be in exactly one group.

    >>> from jaxclust.models import Categorical, Full, sample
    >>> groups = np.repeat([0, 1], 15)
    >>> data = np.column_stack([np.random.default_rng(0).normal(20 * groups), groups])
    >>> family = Joined([Full(), Categorical()], [[0], [1]])
    >>> sorted(family.for_data(data).hyperpriors())
    ['scale_0', 'shrinkage_0', 'shrinkage_1']
    """

    families: Sequence[Family]
    columns: Sequence[Sequence[Any]] = field(metadata={"static": True})

    takes_gaps: ClassVar[bool] = True

    def __post_init__(self) -> None:
        families = tuple(self.families) if np.iterable(self.families) else ()
        if not families or not all(isinstance(family, Family) for family in families):
            raise TypeError(
                "`families` must be a list of families, such as [Full(), Categorical()], got "
                f"{self.families!r:.80}."
            )
        groups = tuple(map(_group, self.columns)) if np.iterable(self.columns) else ()
        if len(groups) != len(families) or not all(groups):
            raise ValueError(
                f"`columns` must hold a list of columns for each of the {len(families)} families, "
                f"such as [[0, 1], [2]], got {self.columns!r:.80}."
            )
        vars(self).update(families=families, columns=groups)

    def _by_position(self, names: Sequence[Any]) -> Self:
        def position(column: Any) -> Any:
            return names.index(column) if isinstance(column, str) and column in names else column

        return self.at({"columns": tuple(tuple(map(position, group)) for group in self.columns)})

    def _categorical(self, column: int) -> bool:
        return any(column in at and f._categorical(at.index(column)) for f, at in self._groups())

    def for_data(self, data: np.ndarray) -> Self:
        d, uses = data.shape[1], Counter(column for group in self.columns for column in group)
        faults = {
            f"has no column {{}} among its {d}": [c for c in uses if c not in range(d)],
            "has column {} (from 0) in several groups": [c for c in uses if uses[c] > 1],
            "has column {} (from 0) in no group": [c for c in range(d) if c not in uses],
        }
        for fault, columns in faults.items():
            if columns:
                raise ValueError(
                    f"`data` {fault.format(some(columns))}. List each column once in `columns`, "
                    "by its position or by its name in a data frame."
                )
        families = []
        for family, group in self._groups():
            with naming(f"In the {type(family).__name__} group, of columns {some(group)}"):
                part = data[:, list(group)]
                if not family.takes_gaps and np.isnan(part).any():
                    raise ValueError("`data` has gaps. Fill them, or leave out their rows.")
                families.append(family.for_data(part))
        joined = self.at({"families": tuple(families)})
        if joined._sampled_gaps(data).any() and (
            lack := self._missing(Family, "coefficients", "draw")
        ):
            raise ValueError(
                f"Gaps in a Full or Spherical group need the method `{lack}` in every family. "
                "Write it, or use Diagonal for that group."
            )
        return joined

    def _groups(self) -> list[tuple[Family, Sequence[Any]]]:
        return list(zip(self.families, self.columns, strict=True))

    def _split(self, stats: Array) -> list[tuple[Family, Array]]:
        """Each family with its own statistics, which lie side by side on the last axis."""
        ends = np.cumsum([n_statistics(family, len(group)) for family, group in self._groups()])
        return list(zip(self.families, jnp.split(stats, ends[:-1], axis=-1), strict=True))

    def statistics(self, row: Array) -> Array:
        return jnp.hstack([family.statistics(row[np.array(at)]) for family, at in self._groups()])

    def log_marginal(self, stats: Array) -> Array:
        return jnp.stack([family.log_marginal(own) for family, own in self._split(stats)]).sum()

    def predictive(self, stats: Array) -> list[Any]:
        return [family.predictive(own) for family, own in self._split(stats)]

    def log_predictive(self, predictive: list[Any], item: Array) -> Array:
        parts = zip(self._split(item), predictive, strict=True)
        return jnp.stack([family.log_predictive(each, own) for (family, own), each in parts]).sum()

    def draw(self, key: Array, stats: Array) -> list[Any]:
        parts = zip(self._split(stats), jax.random.split(key, len(self.families)), strict=True)
        return [family.draw(key, own) for (family, own), key in parts]

    def coefficients(self, component: list[Any]) -> Array:
        parts = zip(self.families, component, strict=True)
        return jnp.hstack([family.coefficients(each) for family, each in parts])

    def moments(self, component: list[Any]) -> tuple[Array, Array]:
        parts = zip(self.families, component, strict=True)
        means, covariances = zip(*(family.moments(each) for family, each in parts), strict=True)
        order = self._order()
        return jnp.hstack(means)[order], jax.scipy.linalg.block_diag(*covariances)[order][:, order]

    def _order(self) -> np.ndarray:
        """What puts the groups' columns, side by side, back in the table's order."""
        return np.argsort(np.concatenate(self.columns))

    def _sampled_gaps(self, data: np.ndarray) -> np.ndarray:
        parts = [family._sampled_gaps(data[:, list(at)]) for family, at in self._groups()]
        return np.hstack(parts)[:, self._order()]

    def _fill(self, component: list[Any], row: Array, noise: Array) -> tuple[Array, Any]:
        parts = zip(self.families, component, map(np.array, self.columns), strict=True)
        rows, logs = zip(*(f._fill(each, row[at], noise[at]) for f, each, at in parts), strict=True)
        return jnp.hstack(rows)[self._order()], sum(logs)

    def _missing(self, protocol: type, *methods: str) -> str | None:
        return next(filter(None, (f._missing(protocol, *methods) for f in self.families)), None)

    def _gathered(self, of: Callable[[int, Family], Mapping[str, Any]]) -> dict[str, Any]:
        """The families' dictionaries as one, with each family's number after its names."""
        each = (of(g, family) for g, family in enumerate(self.families))
        return {f"{name}_{g}": value for g, own in enumerate(each) for name, value in own.items()}

    def _own(self, g: int, values: Mapping[str, Any]) -> dict[str, Any]:
        """Those of `values` that belong to family g, by its own names."""
        names = self.families[g].hyperpriors()
        return {name: values[f"{name}_{g}"] for name in names if f"{name}_{g}" in values}

    def hyperpriors(self) -> dict[str, Hyperprior]:
        return self._gathered(lambda _, family: family.hyperpriors())

    def start(self) -> dict[str, Any]:
        return self._gathered(lambda _, family: family.start())

    def at(self, values: Mapping[str, Any]) -> Self:
        families = tuple(f.at(self._own(g, values)) for g, f in enumerate(self.families))
        fields = {name: values[name] for name in self._fields() if name in values}
        return super().at({"families": families, **fields})

    def update(self, key: Array, values: Values, stats: Array) -> Values:
        keys, parts = jax.random.split(key, len(self.families)), self._split(stats)
        return self._gathered(lambda g, f: f.update(keys[g], self._own(g, values), parts[g][1]))


def _group(columns: Any) -> tuple[Any, ...]:
    """One column or several, as plain names and numbers. Empty if they are neither."""
    listed = [columns] if isinstance(columns, str) or not np.iterable(columns) else columns
    group = [str(c) if isinstance(c, str) else int_if_whole(c) for c in listed]
    if any(isinstance(c, bool) or not isinstance(c, str | numbers.Integral) for c in group):
        return ()
    return tuple(c if isinstance(c, str) else int(c) for c in group)
