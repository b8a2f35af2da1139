"""Run a user's clusterer on subsamples, and let each run label every item."""

from typing import Any

import numpy as np

from jaxclust._consensus.base import Base
from jaxclust._consensus.nearest import nearest
from jaxclust._data.matrices import row_spans
from jaxclust._draws import Draws
from jaxclust._io.item_names import checked_names
from jaxclust._runtime.checks import bad_value, counted, number_or_nan, warn, whole_number
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._runtime.memory import require
from jaxclust._runtime.progress import progress_bar

N_RUNS = 50

_SHARE, _MOST_ROWS = 0.8, 5_000
"""The default subsample. The limit keeps a clusterer that compares all pairs within reach."""

_VALUES = 2**20
"""The most values in one call of `predict`."""

_NOISE = -1


def base_runs(
    values: Any,
    base: Any,
    *,
    n_runs: int = N_RUNS,
    subsample: float | None = None,
    n_clusters: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    item_names: Any = None,
    memory_limit: float | None = None,
) -> Draws:
    """Independent runs of `base` on (n, d) `values`, in which no item is absent or noise.

    `n_clusters` is passed on if `base` takes it. The rest is as for `consensus_runs`.
    """
    clusterer, n = Base(base), values.shape[0]
    n_runs, seed = whole_number(n_runs, "n_runs", 1), whole_number(seed, "seed", 0)
    n_clusters = None if n_clusters is None else whole_number(n_clusters, "n_clusters", 1)
    size, names = subsample_size(subsample, n, n_clusters), checked_names(item_names, n)
    check_memory(n_runs, n, memory_limit)
    runs, noise = [], 0.0
    title = "Runs" if n_clusters is None else f"Runs, K = {n_clusters}"
    for run in progress_bar(progress, iterable=range(n_runs), desc=title, unit="run"):
        rng = np.random.default_rng([seed, run])
        rows = np.sort(rng.choice(n, size, replace=False))
        try:
            labels, share = _run(clusterer, values, rows, int(rng.integers(2**31)), n_clusters)
        except Exception as error:
            error.add_note(f"In run {run + 1} of `base`, on {size:,} of the {n:,} rows.")
            raise
        noise += share / n_runs
        if share < 1:
            runs.append(labels.astype(np.min_scalar_type(labels.max())))
    _report_noise(noise, len(runs), n_runs, size)
    return Draws(np.stack(runs), item_names=names, independent=True)


def subsample_size(subsample: float | None, n: int, n_clusters: int | None) -> int:
    least = max(2, n_clusters or 0)
    if subsample is None:
        size = min(n, max(least, min(round(_SHARE * n), _MOST_ROWS)))
    elif 0 < (number := number_or_nan(subsample)) <= 1:
        size = round(number * n)
    elif 1 < number <= n and number.is_integer():
        size = int(number)
    else:
        wanted = f"a share above 0 and at most 1, or a number of rows up to {n:,}"
        raise bad_value("subsample", wanted, subsample)
    if size < least:
        found = f"A subsample has {counted(size, 'row')} of {n:,}, and a run needs {least:,}."
        other = (" Or lower ", Option("n_clusters"), ".") * (least > 2)
        raise InputError("small_subsample", f"{found} Raise ", Option("subsample"), ".", *other)
    return size


def check_memory(n_runs: int, n_items: int, memory_limit: float | None) -> None:
    what = f"Keeping {counted(n_runs, 'run')} of {n_items:,} items"
    fix = "Lower ", Option("n_runs"), ", or raise ", Option("memory_limit"), "."
    require((2 * n_runs + 32) * n_items, memory_limit, what, *fix)  # a byte a label, then stacked


def _run(
    clusterer: Base, values: Any, rows: np.ndarray, seed: int, n_clusters: int | None
) -> tuple[np.ndarray, float]:
    """(n,) labels, and the share of `rows` that was called noise. If all was, so are the labels."""
    found, predict = clusterer.fit(values[rows], seed, n_clusters)
    codes: dict[Any, int] = {}
    own, labels = _numbered(found, len(rows), codes), np.full(values.shape[0], _NOISE)
    if (own == _NOISE).all():
        return labels, 1.0
    if predict is not None and len(rows) < values.shape[0]:
        for span in row_spans(values, _VALUES):
            labels[span] = _numbered(predict(values[span].copy()), len(labels[span]), codes)
    labels[rows] = own
    if (labels == _NOISE).any():
        closest = own[nearest(values, values[rows], own != _NOISE)]
        labels = np.where(labels == _NOISE, closest, labels)
    return labels, float((own == _NOISE).mean())


def _numbered(found: Any, n_rows: int, codes: dict[Any, int]) -> np.ndarray:
    """What `base` returned, numbered by the `codes` of its run, to which new labels are added."""
    is_ragged = isinstance(found, tuple | list) and any(map(np.ndim, found[:2]))
    if (labels := np.asarray(None if is_ragged else found)).shape != (n_rows,):
        shape = f" of shape {labels.shape}" if labels.shape else ""
        raise InputError(
            "bad_labels",
            f"`base` must give one label for each of its {n_rows:,} rows, got "
            f"{type(found).__name__}{shape}.",
        )
    if labels.dtype == object:  # a data frame's text or categories, with None or NaN for noise
        is_noise = np.array([x is None or not (isinstance(x, str) or x >= 0) for x in labels])
    else:
        is_noise = ~(labels >= 0) if labels.dtype.kind in "if" else np.zeros(n_rows, bool)
    if labels.dtype.kind == "f" and len(parts := labels[labels > np.floor(labels)]):
        raise InputError(
            "bad_labels",
            f"`base` must give labels, such as 0, 1 and 2, got the fraction {parts[0]:g}. Return "
            "each row's cluster, not a score.",
        )
    distinct, places = np.unique(labels[~is_noise], return_inverse=True)
    numbers = np.array([codes.setdefault(label, len(codes)) for label in distinct.tolist()], int)
    numbered = np.full(n_rows, _NOISE)
    numbered[~is_noise] = numbers[places]
    return numbered


def _report_noise(share: float, n_kept: int, n_runs: int, size: int) -> None:
    if not n_kept:
        raise InputError(
            "all_noise",
            f"`base` called every row noise (a negative label) in all {counted(n_runs, 'run')} of "
            f"{size:,} rows. Loosen its settings, or raise ",
            Option("subsample"),
            ".",
        )
    if share:
        lost = f" Left out {counted(n_runs - n_kept, 'run')} with nothing else." * (n_kept < n_runs)
        text = (
            f"`base` called {100 * share:.3g}% of its rows noise (a negative label). In each run "
            f"they took the cluster of the nearest row that had one.{lost}"
        )
        warn(InputWarning("noise", text))
