"""What the tools check on the way in, and what they leave in the AnnData."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxclust._draws import Draws
from jaxclust._io.arrays import is_anndata
from jaxclust._io.readers.annotated import Annotated
from jaxclust._report.layout.colours import COLOURS
from jaxclust._runtime.checks import bad_value, one_of, true_or_false, warn, whole_number
from jaxclust._uncertainty.items.summary import summarize
from jaxclust._version import __version__

FORMAT_VERSION = 1


def as_source(adata: Any) -> Annotated:
    if not is_anndata(adata):
        raise TypeError(
            f"`adata` must be an AnnData, got {type(adata).__name__}. Open a file with "
            "anndata.read_h5ad; for other objects, see jaxclust.cluster and jaxclust.estimate."
        )
    return Annotated(adata)


def check_arguments(key_added: Any, axis: Any, copy: Any, options: dict[str, Any]) -> None:
    if "seed" in options:
        raise TypeError("`seed` is called `random_state` here, as in scanpy.")
    if not isinstance(key_added, str) or not key_added or "/" in key_added:
        raise bad_value("key_added", "a name without a slash", key_added)
    one_of(axis, "axis", ("obs", "var"))
    true_or_false(copy, "copy")


def seed_of(random_state: Any) -> int:
    """A whole number as it is, and a new one from None or from one of NumPy's generators."""
    if random_state is None or isinstance(
        random_state, np.random.RandomState | np.random.Generator
    ):
        return int(np.random.default_rng(random_state).integers(2**31))
    return whole_number(random_state, "random_state", 0)


def is_ours(adata: Any, key: str) -> bool:
    """Whether one of the tools wrote under `key`."""
    record = adata.uns.get(key)
    return isinstance(record, Mapping) and "jaxclust_version" in record


def store(
    adata: Any,
    key: str,
    labels: Any,
    draws: Draws,
    agreement: float,
    params: dict[str, Any],
    held: Any = slice(None),
    names: Sequence[str] = (),
    **more: Any,
) -> None:
    """Write a clustering of the items that are `held`, and warn if it is unlike the runs.

    The clusters get the `names`, or else their numbers.
    """
    import pandas

    summary = summarize(labels, draws, memory_limit=params.get("memory_limit"))
    for caution in summary.warnings:
        warn(caution)
    axis = params["axis"]
    names = [*names] or [*map(str, summary.clusters.cluster)]
    frame = getattr(adata, axis)
    codes, support = np.full(len(frame), -1), np.full(len(frame), np.nan)
    codes[held], support[held] = summary.items.cluster, summary.items.support
    frame[key] = pandas.Categorical.from_codes(codes, names)
    getattr(adata, axis)[f"{key}_support"] = support  # a view has become a copy
    clusters = summary.clusters.to_pandas().drop(columns="cluster").set_axis(names)
    adata.uns[key] = {
        "format_version": FORMAT_VERSION,
        "jaxclust_version": __version__,
        "params": {name: _storable(value) for name, value in params.items() if value is not None},
        "n_runs": draws.n_draws,
        "clusters": clusters,
        "halves_agreement": agreement,
        **more,
    }
    adata.uns.pop(f"{key}_colors", None)
    if len(names) <= len(COLOURS):  # so that scanpy's figures match the report's
        adata.uns[f"{key}_colors"] = list(COLOURS[: len(names)])


def _storable(value: Any) -> Any:
    """`value` if an .h5ad file can hold it, and otherwise its description."""
    is_names = isinstance(value, list) and all(isinstance(name, str) for name in value)
    is_plain = isinstance(value, str | int | float | np.number | np.bool_)
    return value if is_plain or is_names else f"{value!r:.200}"
