"""The result of `fit`, and the files that it writes."""

import os
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxclust._data.table import DataTable
from jaxclust._draws import Draws
from jaxclust._fit.figure import write_figure
from jaxclust._fit.options import require_draws
from jaxclust._io import store
from jaxclust._io.folder import ResultFolder, result_folder
from jaxclust._io.write_csv import write_csv, write_labels
from jaxclust._report.write import write_report
from jaxclust._runtime.checks import counted, warn
from jaxclust._runtime.errors import InputWarning
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.chains.comparison import ChainComparison
from jaxclust._uncertainty.items.summary import summarize
from jaxclust._uncertainty.table import Table
from jaxclust.models import Agglomeration, Merged, Posterior, Profiles, cluster_profiles

_MERGED_FORMAT = 1


def file_names(*, samples: bool, merges: bool, is_course: bool) -> list[str]:
    """What a run writes."""
    names = ["labels.csv", *(["draws.npz", "report.html"] if samples else ["path.csv"])]
    return (
        names
        + ["merged.npz", "epsilon.png"] * merges
        + ["profiles.csv", "profiles.png"] * is_course
    )


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` found. A part that does not belong to the run is None.

    Attributes:
        labels: (n,) clusters; 0 is the largest.
        sizes: (K,) items in each.
        n_clusters: K.
        item_names: n names, or None.
        table: The `DataTable` that the model was given, after any preparation.
        notes: Sentences on what was done.
        unreduced: If `fit` chose to take principal components, the table before it did.
        estimate: The `Estimate` that has those labels.
        no_groups: Why the answer is one cluster, if it is.
        posterior: The chains, as a `models.Posterior`.
        draws: The draws behind the estimate: `merged` if there is one, or else `posterior`.
        chains: The `ChainComparison`, unless the chains are too short to judge.
        merged: Under `merge`, the `models.Merged` draws.
        epsilon_scores: Under `merge`, a `Table` of the criteria at each epsilon.
        agglomeration: For time courses that were not sampled, the `models.Agglomeration`.
        times: For time courses, that of each column.
        profiles: For time courses, each cluster's posterior curve, as `models.Profiles`.

    >>> from jaxclust._fit.fitting import fit
    >>> found = fit([[5, 6, 5], [5, 7, 6], [-4, -5, -4]], model="time-course", quiet=True)
    >>> [os.path.basename(path) for path in found.write("results")]
    ['labels.csv', 'path.csv', 'profiles.csv', 'profiles.png']
    """

    table: DataTable
    notes: tuple[str, ...]
    _: KW_ONLY
    unreduced: DataTable | None = None
    estimate: Estimate | None = None
    no_groups: str | None = None
    posterior: Posterior | None = None
    chains: ChainComparison | None = None
    merged: Merged | None = None
    epsilon_scores: Table | None = None
    agglomeration: Agglomeration | None = None
    times: np.ndarray | None = None

    @property
    def labels(self) -> np.ndarray:
        found: Any = self.estimate or self.agglomeration
        return found.labels

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels)

    @property
    def n_clusters(self) -> int:
        return len(self.sizes)

    @property
    def item_names(self) -> tuple[str, ...] | None:
        return self.table.item_names

    @property
    def draws(self) -> Draws | None:
        return self.posterior if self.merged is None else self.merged

    @property
    def _family(self) -> Any:
        source: Any = self.agglomeration or self.posterior
        return source.family

    @cached_property
    def profiles(self) -> Profiles | None:
        if self.times is None:
            return None
        return cluster_profiles(self.labels, self.table.values, self._family)

    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        confidence: bool = False,
        keep_data: bool = False,
        title: str = "Clustering report",
    ) -> list[str]:
        """Write what `jaxclust fit` does, and return the paths. They replace earlier results whole.

        Args:
            folder: It is made if need be. No file of your own in it is replaced.
            confidence: Whether to add each item's `support` and `runner_up` to labels.csv.
            keep_data: Whether draws.npz stores the table's rows, and profiles.png shows them.
            title: The report's heading.
        """
        with result_folder(folder, "fit") as files:
            write_files(self, files, confidence=confidence, keep_data=keep_data, title=title)
        return files.written

    def __repr__(self) -> str:
        found = f"{counted(len(self.labels), 'item')} in {counted(self.n_clusters, 'cluster')}"
        if self.no_groups:
            found += f", since {self.no_groups}"
        if self.chains is not None:
            found += f"; the chains {'agree' if self.chains.ok else 'do not agree'}"
        return f"<Fit: {found}>"


def write_files(
    found: Fit,
    folder: ResultFolder,
    *,
    confidence: bool,
    keep_data: bool,
    title: str,
    memory_limit: float | None = None,
) -> None:
    """`Fit.write`, into a folder that is already open."""
    labels_path, columns, summary = folder.path("labels.csv"), dict[str, Any](), None
    if found.draws is None:
        require_draws({"confidence": confidence})
    if confidence:
        summary = summarize(found.estimate, found.draws, memory_limit=memory_limit)
        rivals = [None if k < 0 else k for k in summary.items.runner_up.tolist()]
        columns |= {"support": summary.items.support, "runner_up": rivals}
    if found.merged is not None:
        columns["same_cluster"] = found.merged.same_cluster_probability.round(12)
        columns["boundary"] = found.merged.boundary.astype(int)
    write_labels(labels_path, found, columns)
    if found.agglomeration is not None:
        _write_path(folder.path("path.csv"), found.agglomeration)
    if found.posterior is not None:
        found.posterior.save(folder.path("draws.npz"), keep_data=keep_data)
        verdict = [f"The answer is one cluster, since {found.no_groups}."] * bool(found.no_groups)
        warnings = write_report(
            folder.path("report.html"),
            found.estimate,
            found.draws,
            data=found.unreduced or found.table,
            notes=[*verdict, *found.notes],
            title=title,
            chains=found.chains,
            summary=summary,
            memory_limit=memory_limit,
        )
        if found.chains is not None and not found.chains.ok:
            for text in warnings:  # such as the modes that the chains are stuck in
                if text not in found.chains.warnings:
                    warn(InputWarning("report", text))
    if found.merged is not None:
        _write_merged(found, found.merged, folder)
    if found.profiles is not None:
        _write_profiles(found, found.profiles, folder, keep_data)


def merge_fields(found: Fit) -> dict[str, Any]:
    """How the draws were merged, as plain JSON values."""
    merged, scores = found.merged, found.epsilon_scores
    assert merged is not None
    assert scores is not None
    fields = {"distance": merged.tree.distance, "epsilon": merged.epsilon, "rule": merged.rule}
    columns = {name: scores[name].tolist() for name in scores.columns}
    return fields | {"strays": merged.tree.strays, "scores": columns}


def _write_merged(found: Fit, merged: Merged, folder: ResultFolder) -> None:
    arrays = {"draws": merged.labels.reshape(merged.chain[-1] + 1, -1, merged.n_items)}
    if merged.item_names is not None:
        arrays["item_names"] = np.array(merged.item_names)
    store.save(folder.path("merged.npz"), "merged", _MERGED_FORMAT, arrays, merge_fields(found))
    write_figure(
        folder.path("epsilon.png"),
        (6.4, 4.4),
        lambda plot, figure: plot.epsilon_scores(
            merged, found.epsilon_scores, ax=figure.subplots()
        ),
    )


def _write_path(path: str, tree: Agglomeration) -> None:
    merges, n = [(None, None), *tree.merges.tolist()], len(tree.path)
    steps = zip(range(n, 0, -1), tree.path[::-1].tolist(), merges, strict=True)
    header = ("n_clusters", "log_posterior", "first", "second")
    write_csv(path, header, ((k, height, *pair) for k, height, pair in steps))


def _write_profiles(found: Fit, curves: Profiles, folder: ResultFolder, keep_data: bool) -> None:
    times = np.asarray(found.times).tolist()
    rows = (
        (k, size, curves.noise[k], *point)
        for k, size in enumerate(curves.sizes)
        for point in zip(times, curves.means[k], curves.lower[k], curves.upper[k], strict=True)
    )
    header = ("cluster", "size", "noise", "time", "mean", "lower", "upper")
    write_csv(folder.path("profiles.csv"), header, rows)

    def draw(plot: Any, figure: Any) -> None:
        from matplotlib.collections import LineCollection

        plot.time_courses(
            found.labels, found.table.values, found._family, times=times, figure=figure
        )
        for lines in () if keep_data else figure.findobj(LineCollection):  # the table's own rows
            lines.remove()

    write_figure(folder.path("profiles.png"), (13, 8) if len(curves.sizes) > 6 else (8, 4.5), draw)
