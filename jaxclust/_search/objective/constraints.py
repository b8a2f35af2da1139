"""What the user asks of a clustering besides a low loss: `n_clusters`, sizes and fixed items."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._draws import Draws, item_order
from jaxclust._draws.numbering import absent
from jaxclust._io.arrays import as_array, plain_rows
from jaxclust._runtime.checks import counted, naming, whole_number
from jaxclust._runtime.errors import InputError, Option


@dataclass(frozen=True, eq=False)
class Constraints:
    """False if there are none. The limit on clusters is not one of them, since there is always one.

    Attributes:
        n_clusters: Exactly so many, or None.
        min_size: No cluster has fewer items.
        groups: (n,) each fixed item's group, from 0, and -1 for a free item; or None.
    """

    n_clusters: int | None = None
    min_size: int = 1
    groups: np.ndarray | None = None

    def __bool__(self) -> bool:
        return bool(self.floor or self.groups is not None)

    @property
    def floor(self) -> int:
        """Unless this is 0, no move may found a cluster, or leave one of only this size."""
        return self.min_size if self.n_clusters or self.min_size > 1 else 0

    @cached_property
    def fixed(self) -> np.ndarray:
        """The positions of the fixed items."""
        return np.arange(0) if self.groups is None else np.flatnonzero(self.groups >= 0)

    @cached_property
    def fixed_groups(self) -> np.ndarray:
        """The group of each of `fixed`."""
        return self.fixed if self.groups is None else self.groups[self.fixed]

    @cached_property
    def group_sizes(self) -> np.ndarray:
        return np.bincount(self.fixed_groups)

    def free(self, items: np.ndarray) -> np.ndarray:
        """Those of `items` that may move."""
        return items if self.groups is None else items[self.groups[items] < 0]

    def most_clusters(self, n: int) -> int:
        """The most clusters that n items can fill. It is below the groups' number if none can."""
        spare = n - int(np.maximum(self.group_sizes, self.min_size).sum())
        return len(self.group_sizes) + spare // self.min_size

    def allow(self, labels: np.ndarray) -> bool:
        """Whether (n,) `labels` keep all of them."""
        if not self:
            return True
        sizes = np.bincount(labels)
        sizes = sizes[sizes > 0]
        homes = np.zeros(len(self.group_sizes), labels.dtype)
        homes[self.fixed_groups] = labels[self.fixed]
        return bool(
            sizes.min() >= self.min_size
            and self.n_clusters in (None, len(sizes))
            and (homes[self.fixed_groups] == labels[self.fixed]).all()
            and len(np.unique(homes)) == len(homes)
        )

    def options(self) -> dict[str, int]:
        """Those that are set, for `Estimate.options`. Of `fixed` it gives the number of items."""
        given = {
            "n_clusters": self.n_clusters,
            "min_cluster_size": self.min_size * (self.min_size > 1),
            "fixed": len(self.fixed),
        }
        return {name: value for name, value in given.items() if value}


NONE = Constraints()


def _groups(fixed: Any, source: Any) -> np.ndarray | None:
    """The user's `fixed`, in the order of the items of `source`."""
    if not isinstance(fixed, Draws):
        rows, names = plain_rows(fixed, "fixed")
        array = as_array(rows, "fixed")
        if array.ndim != 1 or array.dtype.kind == "b":
            raise InputError(
                "fixed_shape",
                Option("fixed"),
                f" must have a label for each of the {source.n_items:,} items, and -1 for a free "
                f"one, got {array.dtype} of shape {array.shape}.",
            )
        if (gaps := absent(array, np.nan)) is not None:
            array = np.where(gaps, -1, array)
        with naming("`fixed` (-1 marks a free item)"):
            fixed = Draws.__new__(Draws)
            fixed._build(array[None], "labels", item_names=names)
    if len(fixed) > 1:
        raise InputError(
            "fixed_shape", Option("fixed"), f" must be one row of labels, got {len(fixed):,}."
        )
    is_group = np.array([str(label) not in ("-1", "-1.0") for label in fixed.original_labels(0)])
    numbers = np.where(is_group, is_group.cumsum() - 1, -1).astype(np.int32)
    order = item_order(fixed, source, "fixed", "draws")
    return numbers[fixed.block(items=order)[0]] if is_group.any() else None


def as_constraints(n_clusters: Any, min_cluster_size: Any, fixed: Any, source: Any) -> Constraints:
    """The arguments of `estimate`, refused unless some clustering of `source` keeps them all."""
    n, size = source.n_items, 1
    count = None if n_clusters is None else whole_number(n_clusters, "n_clusters", 1)
    if min_cluster_size is not None:
        size = whole_number(min_cluster_size, "min_cluster_size", 1)
    for name, value in (("n_clusters", count or 1), ("min_cluster_size", size)):
        if value > n:
            allowed = f" must be at most the {counted(n, 'item')}, got {value:,}."
            raise InputError("over_items", Option(name), allowed)
    given = Constraints(count, size, None if fixed is None else _groups(fixed, source))
    groups, most = len(given.group_sizes), given.most_clusters(n)
    if most < groups:
        raise InputError(
            "constraints",
            Option("fixed"),
            f" leaves {counted(n - len(given.fixed), 'item')} free, too few to bring each of its "
            f"{groups:,} groups to the ",
            *(Option("min_cluster_size"), f" of {size:,}. Lower that, or fix fewer groups."),
        )
    if count is not None and count < groups:
        raise InputError(
            "constraints",
            *(Option("n_clusters"), f" is {count:,}, but ", Option("fixed")),
            f" keeps {groups:,} groups apart. Ask for at least {groups:,}.",
        )
    if count is not None and count > most:
        raise InputError(
            "constraints",
            *(Option("n_clusters"), f" is {count:,}, but with "),
            *("a ", Option("min_cluster_size"), f" of {size:,}") * (size > 1),
            *(" and " * (size > 1), Option("fixed")) * (groups > 0),
            f" the {n:,} items can make at most {most:,}. Ask for fewer.",
        )
    return given
