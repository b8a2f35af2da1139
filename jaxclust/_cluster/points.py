"""Prepared rows, and the statistics in which every component's log density is linear."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxclust.models._categorical import Bernoulli, Categorical
from jaxclust.models._family import Family
from jaxclust.models._joined import Joined

product = partial(jnp.matmul, precision="highest")

WIDTHS = 0, 4, 10, 16
"""The numbers of columns for which the runs are compiled."""


class Points(NamedTuple):
    """Rows as the runs see them, in float32.

    Attributes:
        numbers: (n, d) measurements, centred and of about unit variance, without gaps.
        codes: (n, c) categories numbered from 0, with NaN for a gap.
    """

    numbers: Any
    codes: Any

    def take(self, rows: Any) -> "Points":
        return Points(self.numbers[rows], self.codes[rows])

    @property
    def size(self) -> int:
        return len(self.numbers)

    def with_width(self, d: int) -> "Points":
        """With the first d numbers, and columns of zeros for those that are lacking."""
        lacking = max(d - self.numbers.shape[1], 0)
        return Points(np.pad(self.numbers[:, :d], ((0, 0), (0, lacking))), self.codes)

    def padded(self, size: int) -> "Points":
        """In float32, with the rows repeated up to `size`, so that blocks share one shape."""
        rows = np.arange(size) % self.size
        return Points(*(np.clip(part[rows], -1e12, 1e12).astype(np.float32) for part in self))


class ComponentKind(NamedTuple):
    """What a component is: a normal for the numbers, times a family for the codes.

    Attributes:
        rounding: (d,) the variance that each number's ties hide. It is added to every row's
            squares, so that a component cannot shrink onto one value. It is 0 only for a column of
            zeros that pads the others to a shared width, which then has no effect.
        family: That of the codes, or None if there are none.
    """

    rounding: Any
    family: Family | None

    def leading(self, d: int) -> "ComponentKind":
        """For the first d numbers, padded to one of `WIDTHS`."""
        width = next(width for width in WIDTHS if width >= d)
        return self._replace(rounding=np.pad(self.rounding[:d], (0, width - d)))


def n_moments(d: int) -> int:
    """The length of `moments` for d numbers."""
    return (d + 1) * (d + 2) // 2


def moments(numbers: Any, rounding: Any, xp: Any = jnp) -> Any:
    """The upper triangle of z z' for z = (1, x): 1, then x, then the products. `xp` computes it."""
    row, column = np.triu_indices(numbers.shape[-1] + 1)
    z = xp.concatenate([xp.ones((*numbers.shape[:-1], 1), numbers.dtype), numbers], axis=-1)
    floor = xp.concatenate([xp.zeros(1, numbers.dtype), rounding])[row] * (row == column)
    return z[..., row] * z[..., column] + floor


def square(d: int) -> np.ndarray:
    """(d + 1, d + 1) the place in `moments` of each entry of z z'."""
    places = np.zeros((d + 1, d + 1), np.int32)
    places[np.triu_indices(d + 1)] = np.arange(n_moments(d))
    return np.maximum(places, places.T)


def statistics(points: Points, model: ComponentKind) -> Array:
    """(n, F) each row's `moments`, and then its statistics in the family.

    Numbers beyond the model's d come last, each with its square: a normal has no covariance there.
    """
    d = len(model.rounding)
    parts = [moments(points.numbers[:, :d], model.rounding)]
    if model.family is not None:
        parts.append(jax.vmap(model.family.statistics)(points.codes))
    later = points.numbers[:, d:]
    parts.append(jnp.stack([later, later**2], axis=2).reshape(len(later), -1))
    return jnp.concatenate(parts, axis=1)


def flattened(points: Points, model: ComponentKind) -> np.ndarray:
    """(n, d) coordinates in which distance means something: a column of 0 and 1 for a category."""
    columns = [points.numbers]
    for family, codes in _by_family(model.family, points.codes):
        if isinstance(family, Categorical):
            columns += [codes[:, [j]] == np.array(own) for j, own in enumerate(family.categories)]
        else:
            columns.append(np.log2(1 + np.fmax(codes, 0)))  # counts, or 0 and 1, which stay so
    return np.hstack(columns)


def has_strange_code(codes: np.ndarray, model: ComponentKind) -> np.ndarray:
    """(n,) whether each row has a category that the table had not, or a negative count."""
    is_known = [np.ones(len(codes), bool)]
    for family, part in _by_family(model.family, codes):
        for j, column in enumerate(part.T):
            if isinstance(family, Bernoulli | Categorical):
                listed = family.categories[j] if isinstance(family, Categorical) else (0, 1)
                is_known.append(np.isin(column, listed) | np.isnan(column))
            else:
                is_known.append(~(column < 0))
    return ~np.all(is_known, axis=0)


def _by_family(family: Family | None, codes: np.ndarray) -> list[tuple[Family | None, np.ndarray]]:
    """Each family of the model, with its own columns of `codes`."""
    if not isinstance(family, Joined):
        return [(family, codes)]
    groups = zip(family.families, family.columns, strict=True)
    return [(each, codes[:, list(columns)]) for each, columns in groups]
