"""`cluster`: check the arguments, prepare the table, make the runs, and choose a level."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxclust._cluster.clustering import Clustering
from jaxclust._cluster.ensemble import BUDGETS
from jaxclust._cluster.fitting import FinestClusters, Fitting
from jaxclust._cluster.points import flattened
from jaxclust._cluster.predictor import Predictor
from jaxclust._cluster.preparation import prepare
from jaxclust._cluster.restricting import Restriction, placed_rows
from jaxclust._cluster.summary import Summariser, comparison, tree_of
from jaxclust._cluster.voting import ballots
from jaxclust._cluster.workers import Workers
from jaxclust._consensus.base import Base
from jaxclust._data.recipe import Choices
from jaxclust._data.table import as_table
from jaxclust._draws import Draws
from jaxclust._io.item_names import checked_names
from jaxclust._runtime.checks import counted, true_or_false, warn, whole_number
from jaxclust._runtime.errors import InputError, Option
from jaxclust._runtime.memory import require
from jaxclust._search.objective.expected import expected_loss
from jaxclust._search.result import Estimate
from jaxclust._uncertainty.items.cluster_tree import ClusterTree

LEAST_ROWS = 6


def cluster(
    data: Any,
    *,
    n_clusters: int | None = None,
    restrict_to: tuple[Any, Any] | None = None,
    base: Any = None,
    n_runs: int | None = None,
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
        restrict_to: Earlier labels of all rows, and a list of some of them. Only the rows with
            those labels are prepared and clustered, into `n_clusters` if that is given. The other
            rows keep their clusters, and all are numbered again by size.
        base: Your own clusterer to run in place of the mixtures: a scikit-learn-style estimator,
            or a function from rows and a seed to labels. It gets the table as it is, with gaps
            filled, unless the options below ask for more.
        n_runs: More runs make the answer depend less on the seed. By default 32, and up to 192 if
            their halves disagree; for a `base`, 48.
        subsample: For `base`, a share of the rows or their number. By default 80%, up to 5,000.
        counts: Whether the numbers are raw counts.
        log: Whether to take logarithms. By default, of columns that are positive and skewed.
        standardize_rows: Give each row mean 0 and variance 1, to cluster profiles by their shape.
        standardize: Whether to put the columns on one scale. By default, unless the table is wide
            and its columns seem to share a unit.
        pca: The number of principal components, or 0 for none. By default, beyond 16 columns, 50,
            or up to 100 for a table of over 10,000 rows.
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
    n_runs = None if n_runs is None else whole_number(n_runs, "n_runs", 2)
    seed = whole_number(seed, "seed", 0)
    choices = checked_choices(base is None, counts, log, standardize_rows, standardize, pca)
    if base is not None:
        Base(base)
    elif subsample is not None:
        raise InputError(
            "needs_base",
            Option("subsample"),
            " is for ",
            Option("base"),
            ". Our own runs choose their size: leave it out.",
        )
    workers = Workers(devices, memory_limit)
    table = as_table(data)
    n = table.values.shape[0]
    names = table.item_names if item_names is None else checked_names(item_names, n)
    restriction = None if restrict_to is None else Restriction.of(restrict_to, n)
    part = table if restriction is None else restriction.part_of(table)
    check_size(part.values.shape, n_clusters)
    kept, fix = n_runs or min(BUDGETS), ("Lower ", Option("n_runs"), ". Or raise ")
    what = f"Keeping {kept:,} runs of {n:,} items"
    require((kept + 48) * n, workers.limit, what, *fix, Option("memory_limit"), ".")

    listed: Any = [categorical] if np.isscalar(categorical) else categorical
    listed = () if listed is None else listed
    summariser = Summariser(seed, workers.limit)
    with workers.placed():
        preparation, notes = prepare(part, choices, listed, base is None, workers.limit)
        fitting = Fitting(
            part.values, preparation, n_clusters, n_runs, summariser, workers, progress
        )
        found = fitting.by_own_runs() if base is None else fitting.by_base(base, subsample)
        level = _level(found, n_clusters)
        halves = comparison(
            found.halves,
            found.draws[:, found.rows],
            level.labels[found.rows],
            found.places,
            n_clusters,
        )
        if restriction is not None:
            level = _with_other_rows(level, found, restriction, table.values)
        draws = Draws(level.draws, item_names=names, independent=True)
        estimate = _scored(level.labels, draws, found.search, workers.limit, started)
    reading = [f"In reading: {note}." for note in table.notes if table is not data]
    result = Clustering(
        estimate=estimate,
        draws=draws,
        tree=level.tree,
        notes=(*reading, *notes, *level.notes),
        _halves=halves,
        _predictor=level.predictor,
    )
    for warning in result._doubts:
        warn(warning)
    return result


def checked_choices(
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


def check_size(shape: tuple[int, ...], n_clusters: int | None) -> None:
    n, d = shape
    if n < LEAST_ROWS or not d:
        raise InputError(
            "too_few_rows",
            f"The table needs at least {LEAST_ROWS} rows and a column, but has {counted(n, 'row')} "
            f"and {counted(d, 'column')}."
            + " If the items are its columns, transpose it (in a command, --no-items-in-rows)."
            * (d > n > 0),
        )
    if n_clusters is not None and n_clusters > n:
        raise InputError(
            "too_many_clusters",
            Option("n_clusters"),
            f" is {n_clusters:,}, but the table has {n:,} rows. Ask for fewer.",
        )


class ChosenLevel(NamedTuple):
    """The clusters to give, with the runs, the tree and the predictor that go with them."""

    labels: np.ndarray
    draws: np.ndarray
    tree: ClusterTree
    predictor: Predictor
    notes: list[str]


def _level(found: FinestClusters, n_clusters: int | None) -> ChosenLevel:
    tree = tree_of(found.labels, Draws(found.draws), found.rows, found.places)
    labels, draws, notes = tree.cut(n_clusters or tree.n_clusters), found.draws, [*found.notes]
    if n_clusters is not None and n_clusters < tree.n_clusters:
        draws = _joined_to(labels, found)
        notes.append(
            f"The {tree.n_clusters:,} clusters that were found were joined into {n_clusters:,}, "
            "and those of each run to match."
        )
    return ChosenLevel(labels, draws, tree, found.predictor, notes)


def _with_other_rows(
    level: ChosenLevel, found: FinestClusters, restriction: Restriction, values: Any
) -> ChosenLevel:
    """`level`, which has only the chosen rows, widened to all the rows of `values`."""
    labels, draws = restriction.merged(level.labels), restriction.widened(level.draws)
    rows, preparation = placed_rows(labels), level.predictor.preparation
    places = flattened(preparation.points(values, rows), preparation.model)
    tree = tree_of(labels, Draws(draws), rows, places)
    predictor = restriction.predictor(level.predictor, found.labels, labels)
    return ChosenLevel(labels, draws, tree, predictor, [*level.notes, restriction.note])


def _joined_to(labels: np.ndarray, found: FinestClusters) -> np.ndarray:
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
