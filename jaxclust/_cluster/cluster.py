"""`cluster`: check the arguments, prepare the table, make the runs, and choose a level."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._cluster.clustering import Clustering
from jaxclust._cluster.fitting import Fitting, Found
from jaxclust._cluster.preparation import prepare
from jaxclust._cluster.summary import Summariser, tree_of
from jaxclust._cluster.voting import ballots
from jaxclust._cluster.workers import Workers
from jaxclust._consensus.base import Base
from jaxclust._data.recipe import Choices
from jaxclust._data.table import as_table
from jaxclust._draws import Draws
from jaxclust._io.item_names import checked_names
from jaxclust._runtime.checks import counted, true_or_false, warn, whole_number
from jaxclust._runtime.memory import require
from jaxclust._search.objective.expected import expected_loss
from jaxclust._search.result import Estimate

LEAST_ROWS = 6


def cluster(
    data: Any,
    *,
    n_clusters: int | None = None,
    base: Any = None,
    n_runs: int = 48,
    subsample: float | None = None,
    counts: bool | None = None,
    log: bool | None = None,
    standardize_rows: bool = False,
    standardize: bool | None = None,
    pca: int | None = None,
    categorical: Sequence[str | int] = (),
    item_names: Any = None,
    seed: int = 0,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
) -> Clustering:
    """Find the groups among the rows of a table.

    Many short runs each fit a mixture to a subsample and label every row, and `estimate` finds the
    clustering that agrees best with them. An option that is None is chosen from the table, and the
    result's `notes` say what was done.

    Args:
        data: (n, d) items in rows: an array, a sparse matrix, or anything that `read_table` takes
            or gives. NaN marks a gap, and a column of text holds categories.
        n_clusters: Exactly so many clusters: a level of the tree, or of finer runs if it has none.
        base: Your own clusterer to run in place of the mixtures: a scikit-learn-style estimator,
            or a function from rows and a seed to labels. It gets the table as it is, with gaps
            filled, unless the options below ask for more.
        n_runs: More runs make the answer depend less on the seed.
        subsample: For `base`, a share of the rows or their number. By default 80%, up to 5,000.
        counts: Whether the numbers are raw counts.
        log: Whether to take logarithms. By default, of columns that are positive and skewed.
        standardize_rows: Give each row mean 0 and variance 1, to cluster profiles by their shape.
        standardize: Whether to put the columns on one scale. By default, unless the table is wide
            and its columns seem to share a unit.
        pca: The number of principal components, or 0 for none. By default 10, beyond 16 columns.
        categorical: Columns of numbers that stand for categories: names, or positions from 0.
            Unordered pandas categoricals are among them anyway.
        item_names: n distinct names. By default, those of the table's rows.
        seed: The same seed and options give the same result.
        memory_limit: Bytes of working memory, besides the input. By default, half the machine's.
        devices: The JAX devices that share the runs and the labelling.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> rows = np.random.default_rng(0).normal(size=(200, 2)) + np.repeat([[0], [9]], 100, 0)
    >>> result = cluster(rows)
    >>> result.sizes.tolist(), result.agreement
    ([100, 100], 1.0)
    """
    started = time.perf_counter()
    n_clusters = None if n_clusters is None else whole_number(n_clusters, "n_clusters", 1)
    n_runs, seed = whole_number(n_runs, "n_runs", 2), whole_number(seed, "seed", 0)
    choices = _choices(base is None, counts, log, standardize_rows, standardize, pca)
    if base is not None:
        Base(base)
    elif subsample is not None:
        raise ValueError("`subsample` is for `base`. Our own runs choose their size: leave it out.")
    workers = Workers(devices, memory_limit)
    table = as_table(data)
    n = _check_size(table.values.shape, n_clusters)
    names = table.item_names if item_names is None else checked_names(item_names, n)
    what, fix = (
        f"Keeping {n_runs:,} runs of {n:,} items",
        "Lower `n_runs`, or raise `memory_limit`.",
    )
    require((n_runs + 48) * n, workers.limit, what, fix)

    listed: Any = [categorical] if np.isscalar(categorical) else categorical
    listed = () if listed is None else listed
    preparation, notes = prepare(table, choices, listed, base is None, workers.limit)
    summariser = Summariser(seed, workers.limit)
    fitting = Fitting(table.values, preparation, n_clusters, n_runs, summariser, workers, progress)
    found = fitting.by_own_runs() if base is None else fitting.by_base(base, subsample)
    notes += found.notes

    draws = Draws(found.draws, item_names=names, independent=True)
    tree = tree_of(found.labels, draws, found.rows, found.places)
    labels = tree.cut(n_clusters or tree.n_clusters)
    halves = summariser.halves(
        found.draws[:, found.rows], labels[found.rows], found.places, n_clusters
    )
    if n_clusters is not None and n_clusters < tree.n_clusters:
        draws = Draws(_joined_to(labels, found), item_names=names, independent=True)
        notes.append(
            f"The {tree.n_clusters:,} clusters that were found were joined into {n_clusters:,}, "
            "and those of each run to match."
        )
    result = Clustering(
        estimate=_scored(labels, draws, found.search, workers.limit, started),
        draws=draws,
        tree=tree,
        notes=(*(f"In reading: {note}." for note in table.notes if table is not data), *notes),
        _halves=halves,
        _predictor=found.predictor,
    )
    for warning in result._doubts:
        warn(warning)
    return result


def _choices(
    is_own: bool, counts: Any, log: Any, standardize_rows: Any, standardize: Any, pca: Any
) -> Choices:
    """What is left open is settled by the table for our own runs, and is off for a `base`."""

    def flag(value: Any, name: str) -> bool | None:
        return (None if is_own else False) if value is None else true_or_false(value, name)

    return Choices(
        counts=flag(counts, "counts"),
        log=None if log is None and counts else flag(log, "log"),
        standardize_rows=true_or_false(standardize_rows, "standardize_rows"),
        standardize=flag(standardize, "standardize"),
        pca=(None if is_own else 0) if pca is None else whole_number(pca, "pca", 0),
    )


def _check_size(shape: tuple[int, ...], n_clusters: int | None) -> int:
    n, d = shape
    if n < LEAST_ROWS or not d:
        raise ValueError(
            f"`data` needs at least {LEAST_ROWS} rows and a column, but has {counted(n, 'row')} "
            f"and {counted(d, 'column')}."
            + " If the items are its columns, transpose it (in a command, --no-items-in-rows)."
            * (d > n > 0)
        )
    if n_clusters is not None and n_clusters > n:
        raise ValueError(
            f"`n_clusters` is {n_clusters:,}, but `data` has {n:,} rows. Ask for fewer."
        )
    return n


def _joined_to(labels: np.ndarray, found: Found) -> np.ndarray:
    """The draws, with each run's clusters given to the one of `labels` that has most of them."""
    rows, width = found.rows, int(found.draws.max()) + 1
    homes = ballots(found.draws[:, rows], labels[rows], width).argmax(axis=2)
    return np.take_along_axis(homes.astype(np.min_scalar_type(homes.max())), found.draws, axis=1)


def _scored(
    labels: np.ndarray, draws: Draws, search: Estimate, memory_limit: int, started: float
) -> Estimate:
    """The search's result, for the labels that the vote and the cut have made of it."""
    loss = float(expected_loss(labels, draws, search.loss, memory_limit=memory_limit))
    seconds = time.perf_counter() - started
    is_as_found = len(labels) == len(search.labels) and abs(loss - search.expected_loss) < 1e-12
    converged = search.converged and is_as_found
    return replace(
        search,
        labels=labels,
        item_names=draws.item_names,
        expected_loss=loss,
        converged=converged,
        stop_reason="converged" if converged else "finished",
        at_max_clusters=False,
        seconds=seconds,
        trace=np.array([[seconds, loss]]),
        lower_bound=None,
    )
