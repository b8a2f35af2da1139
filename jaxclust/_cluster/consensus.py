"""`consensus_runs`: runs for each number of clusters in a range, our own or a user's."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxclust._cluster.cluster import check_size, checked_choices
from jaxclust._cluster.fitting import Fitting
from jaxclust._cluster.preparation import prepare
from jaxclust._cluster.summary import Summariser
from jaxclust._cluster.workers import Workers
from jaxclust._consensus.base import Base
from jaxclust._consensus.runs import N_RUNS, base_runs, check_memory, subsample_size
from jaxclust._data.recipe import Choices
from jaxclust._data.table import as_table
from jaxclust._draws import Draws
from jaxclust._runtime.checks import bad_value, whole_number
from jaxclust._runtime.errors import InputError, Option


def consensus_runs(
    data: Any,
    base: Any = None,
    n_clusters: Iterable[int] = range(2, 9),
    *,
    n_runs: int = N_RUNS,
    subsample: float | None = None,
    counts: bool | None = None,
    log: bool | None = None,
    standardize_rows: bool = False,
    standardize: bool | None = None,
    pca: int | None = None,
    categorical: Sequence[str | int] = (),
    seed: int = 0,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
) -> dict[int, Draws]:
    """For each K of `n_clusters`, runs on subsamples that label every item, for `consensus_cdf`.

    The options that are not listed prepare the table for our own runs, as in `cluster`.

    Args:
        data: (n, d) items in rows, in any form that `cluster` takes.
        base: Your own clusterer, in place of the runs of `cluster`: a scikit-learn-style estimator
            with `n_clusters` or `n_components`, or a function `base(rows, seed, n_clusters)` that
            returns a label for each row. It gets the rows as they are, and the same subsamples for
            every K. Other items are labelled by its `predict`, or as their nearest row is.
        n_clusters: The values of K.
        n_runs: Runs for each K.
        subsample: For `base`, a share of the rows or their number. By default 80%, up to 5,000.
        seed: Of the subsamples, and of each run's `random_state`.
        memory_limit: In bytes. It does not bind `base`.
        devices: The JAX devices that share our own runs.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> def slices(rows, seed, n_clusters):
    ...     return rows[:, 0].argsort().argsort() * n_clusters // len(rows)
    >>> consensus_runs(np.arange(100.0), slices, [2, 3], n_runs=10)[3]
    <Draws: 10 draws of 100 items, 3 clusters, independent runs>
    """
    given = n_clusters if np.iterable(n_clusters) else [n_clusters]
    if not (ks := sorted({whole_number(k, "n_clusters", 2) for k in given})):
        raise bad_value("n_clusters", "one number or more, such as range(2, 9)", n_clusters)
    n_runs, seed = whole_number(n_runs, "n_runs", 2), whole_number(seed, "seed", 0)
    choices = checked_choices(True, counts, log, standardize_rows, standardize, pca)
    listed: Any = [categorical] if np.isscalar(categorical) else categorical
    table = as_table(data)
    n, names = table.values.shape[0], table.item_names
    check_memory(len(ks) * n_runs, n, memory_limit)

    if base is not None:
        _check_base(base, choices != Choices() or len(listed) > 0, [*table.levels])
        subsample_size(subsample, n, ks[-1])
        options: dict[str, Any] = {"n_runs": n_runs, "subsample": subsample, "seed": seed}
        options |= {"item_names": names, "memory_limit": memory_limit, "progress": progress}
        return {k: base_runs(table.values, base, n_clusters=k, **options) for k in ks}
    if subsample is not None:
        parts = Option("subsample"), " is for ", Option("base"), ". Our own runs choose their size."
        raise InputError("needs_base", *parts)
    check_size(table.values.shape, ks[-1])
    workers = Workers(devices, memory_limit)
    with workers.placed():
        preparation = prepare(table, choices, listed, True, workers.limit)[0]
        summariser = Summariser(seed, workers.limit)
        fitting = Fitting(table.values, preparation, None, n_runs, summariser, workers, progress)
        return {k: Draws(fitting.runs_at(k), item_names=names, independent=True) for k in ks}


def _check_base(base: Any, is_prepared: bool, text_columns: list[str]) -> None:
    if not Base(base).takes_n_clusters:
        raise InputError(
            "no_n_clusters",
            Option("base"),
            f" cannot be told a number of clusters: {base!r:.80} has no parameter n_clusters or "
            "n_components. Wrap it in a function base(rows, seed, n_clusters).",
        )
    if is_prepared:
        raise InputError(
            "conflict",
            "`base` gets the rows as they are, so leave out the options that prepare them. Prepare "
            "them first, or in a pipeline.",
        )
    if text_columns:
        raise InputError(
            "text",
            f"`base` needs numbers, but column {text_columns[0]!r} holds text. Leave it out.",
        )
