"""`Clustering`: the result of `cluster`, which predicts, saves and loads."""

import os
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxclust._cluster import stored
from jaxclust._cluster.predictor import Predictor
from jaxclust._cluster.workers import Workers
from jaxclust._data.table import DataTable
from jaxclust._draws import Draws
from jaxclust._io.write import PathLike
from jaxclust._runtime.checks import counted, some
from jaxclust._runtime.errors import InputWarning, Option
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.halves import AGREE, HalfComparison
from jaxclust._uncertainty.items.cluster_tree import ClusterTree
from jaxclust._uncertainty.table import Printed, Table

FILE_NAME = "clustering.npz"
"""In the folder of `jaxclust cluster`."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Clustering(Printed):
    """The groups of a table. It stands for its labels wherever a function takes `labels`.

    Attributes:
        labels: (n,) clusters; 0 is the largest.
        n_clusters: K.
        sizes: (K,) items in each cluster.
        item_names: n names, or None.
        draws: The runs' own clusters, as independent `Draws`. They show how much the answer
            depends on the rows that were sampled, and are not draws from a model.
        estimate: An `Estimate` of the same labels, with their loss against `draws`. The vote that
            removes crumbs may cost a little loss, and it is then not marked as converged.
        tree: A `ClusterTree`, of which `labels` is one level.
        agreement: The adjusted Rand index between the clusterings of two halves of the runs.
            Where it is low, two seeds may agree less.
        notes: Sentences on what was done to the table, and on the runs.
        warnings: Sentences on what a reader should not trust.
    """

    estimate: Estimate
    draws: Draws
    tree: ClusterTree
    notes: tuple[str, ...]
    _halves: HalfComparison
    _predictor: Predictor
    _holds_rows: bool = False  # as one does that was loaded from a file of version 1

    @property
    def labels(self) -> np.ndarray:
        return self.estimate.labels

    @property
    def n_clusters(self) -> int:
        return self.estimate.n_clusters

    @property
    def sizes(self) -> np.ndarray:
        return self.estimate.sizes

    @property
    def item_names(self) -> tuple[str, ...] | None:
        return self.estimate.item_names

    @property
    def agreement(self) -> float:
        return self._halves.agreement

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self._doubts))

    @property
    def _doubts(self) -> list[InputWarning]:
        if self.agreement >= AGREE:
            return []
        shown = np.floor(100 * self.agreement) / 100
        parts = (
            "Another seed may change some clusters: two halves of the runs agree at an adjusted "
            f"Rand index of {shown:.2f}. Raise ",
            Option("n_runs"),
            ", or take a coarser level of the tree with ",
            Option("n_clusters"),
            ".",
        )
        return [InputWarning("not_repeatable", *parts)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.labels, dtype, copy=copy)

    def predict(
        self,
        new: Any,
        *,
        memory_limit: float | None = None,
        devices: Any = None,
        progress: bool | None = None,
    ) -> Table:
        """Give new rows their clusters. The rows are prepared as the table's were.

        Args:
            new: Rows in any form that `cluster` takes. Columns are matched by name if both tables
                have names, and otherwise by position.
            memory_limit: Bytes of working memory.
            devices: The JAX devices that share the rows.
            progress: Whether to show a bar. By default, only on a terminal.

        Returns:
            A `Table` with each `item`'s `cluster`, its `support` (the cluster's share of the
            runs' votes), and whether it is `unusual`: unlike nearly all of the table's rows, so
            that it may belong to no cluster, whatever its support.

        >>> import jaxclust as jc
        >>> rows = np.random.default_rng(0).normal(size=(200, 2)) + np.repeat([[0], [9]], 100, 0)
        >>> new = jc.cluster(rows).predict([[0, 0], [9, 9], [50, -50]])
        >>> new.cluster[:2].tolist(), new.unusual.tolist()
        ([0, 1], [False, False, True])
        """
        cluster_of = np.empty(self.tree.n_clusters, np.int32)
        cluster_of[self.tree._leaves] = self.labels
        workers = Workers(devices, memory_limit)
        return Table(self._predictor.predict(new, cluster_of, workers, progress))

    def prepared(self, data: Any) -> DataTable:
        """The columns of `data` that were clustered, as they were compared.

        Counts are scaled, and logarithms taken, as the `notes` say. The columns are not
        standardized or reduced to components, so each keeps its name and meaning.

        >>> import jaxclust as jc
        >>> rows = np.random.default_rng(0).normal(size=(200, 2)) + np.repeat([[0], [9]], 100, 0)
        >>> np.allclose(jc.cluster(np.exp(rows), log=True).prepared(np.exp(rows)), rows)
        True
        """
        return self._predictor.preparation.shown(data)

    def save(self, path: PathLike) -> None:
        """Write all of it to `path`, an .npz file, whole or not at all.

        The file holds no row of the table and no pickled object. It does hold the items' names and
        labels, and statistics of groups of rows.

        >>> import jaxclust as jc
        >>> rows = np.random.default_rng(0).normal(size=(200, 2)) + np.repeat([[0], [9]], 100, 0)
        >>> jc.cluster(rows).save("groups.npz")
        >>> Clustering.load("groups.npz").predict([[9, 9]]).cluster.tolist()
        [1]
        """
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        if parts.pop("_holds_rows"):
            parts["_predictor"] = stored.without_rows(self._predictor)
        stored.save(path, parts)

    @classmethod
    def load(cls, path: PathLike) -> "Clustering":
        """Read a file that `save` wrote, or the folder that `jaxclust cluster` did."""
        path = file_of(path)
        parts = stored.load(path)
        with stored.blaming(path):
            result = cls(**parts)
            repr(result)  # parts that do not fit each other fail here, and not at a later use
            result.predict(result._predictor.preparation.schema.empty_row(), progress=False)
        return result

    def _parts(self) -> list[str | Table]:
        found = (
            f"{counted(len(self.labels), 'item')} in {counted(self.n_clusters, 'cluster')} of "
            f"{some(self.sizes, 12)}. Two halves of the runs agree at {self.agreement:.2f}."
        )
        return ["\n".join([found, *self.notes, *(f"Warning: {text}" for text in self.warnings)])]


def file_of(path: PathLike) -> str:
    """The saved file: `path` itself, or the one in that folder."""
    path = os.path.expanduser(path)
    if not os.path.isdir(path):
        return path
    if not os.path.exists(inside := os.path.join(path, FILE_NAME)):
        raise FileNotFoundError(f"{path} has no {FILE_NAME}. Give the -o of `jaxclust cluster`.")
    return inside
