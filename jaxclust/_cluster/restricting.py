"""`restrict_to`: cluster the rows of some earlier clusters again, and keep the other labels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxclust._cluster.cells import members_of, renumbered
from jaxclust._cluster.predictor import Predictor
from jaxclust._data.table import DataTable
from jaxclust._draws import by_size
from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputError, Option

OPTION = Option("restrict_to")

PLACED = 200
"""The rows of each cluster that place it in the tree."""


@dataclass(frozen=True)
class Restriction:
    """The (n,) `earlier` labels as text, and those of them that are `chosen`.

    >>> restriction = Restriction.of((["b", "a", "b", "b"], ["b"]), 4)
    >>> restriction.names(restriction.merged(np.array([1, 0, 0]))).tolist()
    ['b,1', 'a', 'b,0', 'b,0']
    """

    earlier: np.ndarray
    chosen: tuple[str, ...]

    @classmethod
    def of(cls, restrict_to: Any, n: int) -> "Restriction":
        """The user's argument, checked against a table of n rows."""
        if not isinstance(restrict_to, tuple | list) or len(restrict_to) != 2:
            raise InputError(
                "not_a_pair",
                OPTION,
                " must be a pair: all rows' labels, and those to divide.",
            )
        earlier, chosen = (np.asarray(part).astype(str) for part in restrict_to)
        if earlier.shape != (n,):
            raise InputError(
                "wrong_length",
                OPTION,
                f" needs a label for each of {counted(n, 'row')}, got the shape {earlier.shape}.",
            )
        unknown = np.setdiff1d(chosen, earlier).tolist()
        if unknown or not chosen.size:
            raise InputError(
                "unknown_label",
                OPTION,
                f" chooses {some(unknown) or 'nothing'}, but the rows have the labels "
                f"{some(np.unique(earlier).tolist())}. Choose among those.",
            )
        return cls(earlier, tuple(dict.fromkeys(chosen.ravel().tolist())))

    @property
    def is_chosen(self) -> np.ndarray:
        return np.isin(self.earlier, self.chosen)

    @property
    def note(self) -> str:
        return (
            f"Only the {counted(int(self.is_chosen.sum()), 'item')} of {some(self.chosen)} were "
            "clustered again, and new rows are given only to their clusters."
        )

    def part_of(self, table: DataTable) -> DataTable:
        rows, names = np.flatnonzero(self.is_chosen), table.item_names
        names = None if names is None else tuple(names[row] for row in rows)
        return replace(table, values=table.values[rows], item_names=names)

    def widened(self, labels: np.ndarray) -> np.ndarray:
        """(..., n) from the (..., m) `labels` of the chosen rows. The others are numbered after."""
        is_chosen, first = self.is_chosen, int(labels.max()) + 1
        kept = first + renumbered(self.earlier[~is_chosen])
        dtype = np.min_scalar_type(-1 - kept.max(initial=first))
        every = np.empty((*labels.shape[:-1], len(is_chosen)), dtype)
        every[..., is_chosen], every[..., ~is_chosen] = labels, kept
        return every

    def merged(self, labels: np.ndarray) -> np.ndarray:
        """(n,) labels of all rows by size, given those of the chosen ones."""
        return by_size(self.widened(labels))

    def names(self, merged: np.ndarray) -> np.ndarray:
        """(n,) as scanpy has them: "3,0" for the largest part of "3", and the others unchanged."""
        is_chosen, names = self.is_chosen, self.earlier.astype(object)
        start = "-".join(self.chosen)
        names[is_chosen] = [f"{start},{part}" for part in renumbered(merged[is_chosen])]
        return names

    def predictor(self, own: Predictor, finest: np.ndarray, merged: np.ndarray) -> Predictor:
        """`own`, which votes for the chosen rows' `finest` clusters, voting for `merged` ones."""
        homes = np.zeros((finest.max() + 1, merged.max() + 1), np.float32)
        homes[finest, merged[self.is_chosen]] = 1
        return replace(own, voters=replace(own.voters, ballot=own.voters.ballot @ homes))


def placed_rows(labels: np.ndarray) -> np.ndarray:
    """Some rows of every cluster, spread evenly over it."""
    return np.concatenate([rows[:: len(rows) // PLACED + 1] for rows in members_of(labels)])
