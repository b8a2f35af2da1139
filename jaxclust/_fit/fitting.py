"""`fit`: prepare a table, choose a model, sample it, and conclude."""

import inspect
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from jaxclust._data.preparation import as_asked
from jaxclust._data.table import DataTable, as_table
from jaxclust._fit.conclusion import best_clustering, checked_chains
from jaxclust._fit.correlation import needs_reducing, reduced
from jaxclust._fit.families import DISCRETE, NORMAL, joined_family, model_for_numbers
from jaxclust._fit.merging import MergeOptions
from jaxclust._fit.options import refuse, require_draws
from jaxclust._fit.result import Fit
from jaxclust._fit.time_courses import CourseOptions
from jaxclust._losses import as_loss
from jaxclust._runtime.checks import counted, one_of
from jaxclust._runtime.errors import Option
from jaxclust._search.estimate import estimate
from jaxclust._search.methods import as_method
from jaxclust.models import Family, Posterior, agglomerate, sample
from jaxclust.priors import Prior

COURSE = "time-course"
MODELS = ("auto", *NORMAL, *DISCRETE, "mixed", COURSE)


def fit(
    data: Any,
    *,
    model: str | Family = "auto",
    counts: Sequence[str | int] | None = None,
    binary: Sequence[str | int] | None = None,
    categorical: Sequence[str | int] | None = None,
    prior: Prior | None = None,
    drop_constant: bool = False,
    gaps: str | None = None,
    standardize_rows: bool = False,
    standardize: bool = False,
    pca: int | None = None,
    merge: str | None = None,
    epsilon: float | str | None = None,
    strays: float | None = None,
    reference: Any = None,
    times: Sequence[float] | None = None,
    basis: Any = None,
    basis_size: int | None = None,
    period: float | None = None,
    hyperparameters: str | None = None,
    shrinkage: float | None = None,
    inference: str | None = None,
    sampler: Any = None,
    n_chains: int | None = None,
    n_draws: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    seed: int = 0,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
    quiet: bool = False,
    **search: Any,
) -> Fit:
    """Cluster the rows of a table by a Bayesian mixture: sample it, estimate, and check the chains.

    The answer is one cluster if the table shows no sign of groups. For the groups of a large real
    table, `cluster` is the better choice.

    Args:
        data: An (n, d) array, a data frame, an AnnData, a file or a `DataTable`. NaN marks a gap.
        model: "full", "diagonal" or "spherical" for normal components; "counts", "binary" or
            "categorical"; "mixed" to judge each column by its values; "time-course"; or any
            `models.Family`. "auto" is full. Over 12 columns it is diagonal; or, if they are
            correlated within groups and `gaps` is not "keep", full on principal components. A
            table of raw counts, or of only 0 and 1, gets its own model unless it is transformed.
        counts: Columns of raw counts, by name or pattern; in an array, by position from 0. `model`
            is for the columns that this and the next two do not name.
        binary: Columns of 0 and 1, or of two words.
        categorical: Columns of unordered categories, as text or codes.
        prior: On partitions, as for `models.sample` or `models.agglomerate`.
        drop_constant: Whether to leave out columns that do not vary, which are otherwise refused.
        gaps: "keep" them as missing at random, "fill" them with the column's mean, or "drop" their
            rows. By default they are kept; but filled under `pca`, and interpolated in a time
            course.
        standardize_rows: Whether to give each item mean 0 and variance 1.
        standardize: Whether to do so for each column.
        pca: Use only so many principal components.
        merge: "kl", "l2" or "hellinger", to join components into curved clusters. This and the
            next three are as for `models.ComponentTree`.
        epsilon: The distance within which they join, or the criterion that chooses it.
        strays: The share of the items whose small components bridge no clusters.
        reference: A known clustering, for the criterion "adjusted_rand".
        times: Of a time course, one for each column. By default, the numbers in their names.
        basis: "spline" (the default), "fourier", "wavelet", or a table with a row for each time.
        basis_size: The number of splines, of harmonics or of wavelet levels.
        period: That of the Fourier basis, which it implies.
        hyperparameters: "proportional" to a cluster's size (the default), or "fixed".
        shrinkage: The regression's ratio of noise to signal. By default, 0.01.
        inference: For a time course, "agglomerate" (the default) or "sample".
        sampler: This and the next five are as for `models.sample`.
        n_chains: Independent chains.
        n_draws: The draws kept from each.
        burn_in: Sweeps left out at first.
        thin: Sweeps to a draw.
        checkpoint: A file from which a run that is stopped goes on.
        seed: The same seed and options give the same result on one version and kind of device.
        memory_limit: In bytes.
        devices: The JAX devices for the chains and the search. By default, JAX's first.
        progress: Whether to show bars. By default, only on a terminal.
        quiet: Do not print the notes on standard error as the work goes on.
        **search: Options of `estimate`, such as `loss`, `effort` and `n_clusters`.

    >>> import numpy as np
    >>> rows = np.random.default_rng(0).normal(size=(30, 2)) + np.repeat([[0], [20]], 15, axis=0)
    >>> found = fit(rows, model="spherical", n_chains=2, n_draws=20, burn_in=50, quiet=True)
    >>> found.sizes.tolist(), found.posterior.n_draws
    ([15, 15], 40)
    """
    if not isinstance(model, Family):
        one_of(model, "model", MODELS)
    named = {"counts": counts, "binary": binary, "categorical": categorical}
    steps: dict[str, Any] = {"standardize_rows": standardize_rows, "standardize": standardize}
    steps["pca"] = pca
    chains: dict[str, Any] = {
        "sampler": sampler,
        "n_chains": n_chains,
        "n_draws": n_draws,
        "burn_in": burn_in,
    }
    chains |= {"thin": thin, "checkpoint": checkpoint}
    merging = MergeOptions(merge, epsilon, strays, reference)
    course = CourseOptions(times, basis, basis_size, period, hyperparameters, shrinkage, inference)
    is_course, has_kinds = model == COURSE, is_discrete(model, named)
    agglomerates = is_course and inference != "sample"

    if is_course or isinstance(model, Family):
        refuse(named, " does not go with this ", Option("model"), ". Leave it out.")
    if is_course:
        refuse({"pca": pca, "merge": merge}, " is not for time courses. Leave it out.")
        course.check()
    else:
        refuse(vars(course), " needs ", Option("model", COURSE), ".")
    if agglomerates:
        require_draws(chains | search)
    _check_search(search)

    notes = _Notes(quiet)
    table = _named_columns(as_table(data, as_is=isinstance(model, Family)))
    has_kinds |= model == "auto" and bool(table.coded)
    if has_kinds:
        reason = " is for measurements alone, with no counts or categories. Leave it out."
        refuse(steps | {"merge": merge, "gaps": gaps == "fill"}, reason)
    if isinstance(model, str) and not (has_kinds or is_course):
        is_plain = model == "auto" and not any([*steps.values(), merge, gaps == "fill"])
        model = model_for_numbers(table, model, may_choose=is_plain)
        has_kinds = model in DISCRETE
    if is_course and gaps is None:
        table = notes.take(*course.interpolated(table))
    may_reduce = model == "auto" and not (has_kinds or pca or gaps == "keep")
    gaps = gaps or ("fill" if is_course or pca else "keep")
    steps |= {"drop_constant": drop_constant, "gaps": gaps, "memory_limit": memory_limit}
    table = notes.take(*as_asked(table, **steps))
    merging.check(table)
    unreduced = table if may_reduce and needs_reducing(table) else None
    if unreduced is not None:
        table = notes.take(*reduced(table, memory_limit))

    family: Any = model if isinstance(model, Family) else NORMAL.get(model, lambda: None)()
    course_times = course.times_of(table.column_names) if is_course else None
    if course_times is not None:
        family = notes.take(*course.family(table, course_times))
    elif has_kinds:
        family = notes.take(*joined_family(table, str(model), named))
    if agglomerates:
        tree = agglomerate(table, family, prior, progress=progress)
        return Fit(table, tuple(notes), agglomeration=tree, times=course_times)

    shared: dict[str, Any] = {"seed": seed, "memory_limit": memory_limit}
    running: dict[str, Any] = shared | {"devices": devices, "progress": progress}
    given = {name: value for name, value in chains.items() if value is not None}
    posterior = sample(table, family, prior, **given, **running)
    notes.add(_on_sampling(posterior))
    merged = scores = None
    if merge is not None:
        merged, scores, note = merging.merged(posterior, **shared)
        notes.add(note)
    draws = posterior if merged is None else merged
    found, no_groups = best_clustering(posterior, draws, search | running)
    check = checked_chains(found, draws, **shared)
    notes.add(*(check.notes if check else ()))
    return Fit(
        table,
        tuple(notes),
        unreduced=unreduced,
        estimate=found,
        no_groups=no_groups,
        posterior=posterior,
        chains=check,
        merged=merged,
        epsilon_scores=scores,
        times=course_times,
    )


class _Notes(list[str]):
    """What was done, said as it happens, since sampling may take long."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def add(self, *notes: str) -> None:
        self.extend(notes)
        for note in () if self._quiet else notes:
            with suppress(OSError):
                print(note, file=sys.stderr, flush=True)

    def take(self, result: Any, notes: list[str]) -> Any:
        """A step's `result`, once its `notes` are added."""
        self.add(*notes)
        return result


def is_discrete(model: str | Family, named: dict[str, Any]) -> bool:
    """Whether some columns may be counts or categories, by `model` or since they are `named`."""
    return model in (*DISCRETE, "mixed") or any(columns is not None for columns in named.values())


def _check_search(search: dict[str, Any]) -> None:
    """Refuse now what would otherwise fail only after the sampling."""
    inspect.signature(estimate).bind(None, **search)
    as_loss(search.get("loss", "pear"))
    as_method(search.get("method", "greedy"))


def _named_columns(table: DataTable) -> DataTable:
    """An array's columns are named by their positions, which they keep when others are dropped."""
    positions = tuple(map(str, range(table.values.shape[1])))
    return table if table.column_names else replace(table, column_names=positions)


def _on_sampling(posterior: Posterior) -> str:
    low, high = int(posterior.n_labels.min()), int(posterior.n_labels.max())
    return (
        f"Sampled {counted(posterior.n_chains, 'chain')} ({type(posterior.family).__name__} "
        f"components, {posterior.run['sampler']} Gibbs): {counted(posterior.n_draws, 'draw')} of "
        f"{f'{low:,} to ' * (low < high)}{counted(high, 'cluster')}."
    )
