"""`tl.consensus`."""

from collections.abc import Sequence
from typing import Any

from jaxclust._draws import Draws
from jaxclust._draws.annotated import runs_by_keys
from jaxclust._runtime.checks import warn
from jaxclust._runtime.errors import InputError, Option
from jaxclust._search.estimate import estimate
from jaxclust._uncertainty.chains.halves import compare_halves
from jaxclust.tl._results import as_source, check_arguments, is_ours, seed_of, store


def consensus(
    adata: Any,
    keys: str | Sequence[str],
    *,
    key_added: str = "jaxclust",
    axis: str = "obs",
    missing: Any = None,
    random_state: Any = 0,
    copy: bool = False,
    **options: Any,
) -> Any:
    """The one clustering that agrees best with many runs, such as those of Leiden.

    It writes `obs[key_added]`, the categorical labels, from "0" for the largest cluster;
    `obs[key_added + "_support"]`, the share of the runs in which each cell lies in its cluster; and
    `uns[key_added]`, with the settings in "params" and a table of the "clusters".

    Args:
        adata: An AnnData.
        keys: The columns of `obs` that hold the runs, their prefix, or an entry of `obsm`. A cell
            with a gap is absent from that run, and one that is in no run gets no label. A prefix
            skips what these tools wrote.
        key_added: Where to write.
        axis: "obs" for cells, or "var" for genes.
        missing: A label, such as "-1", that marks an absent cell too.
        random_state: Of the search: a whole number, None or a NumPy generator.
        copy: Whether to write to a copy, and return it. Otherwise None is returned.
        options: Those of `estimate`, such as `loss`, `n_clusters` and `min_cluster_size`.

    >>> from anndata import AnnData
    >>> runs = {f"leiden_{seed}": list("aaabbb") for seed in range(9)}
    >>> adata = AnnData(obs={**runs, "leiden_9": list("xxyyyy")})
    >>> consensus(adata, "leiden")
    >>> adata.obs.jaxclust.tolist(), adata.obs.jaxclust_support.tolist()
    (['0', '0', '0', '1', '1', '1'], [1.0, 1.0, 0.9, 1.0, 1.0, 1.0])
    """
    source, seed = as_source(adata), seed_of(random_state)
    check_arguments(key_added, axis, copy, options)
    ours = [name for name in source.columns(axis) if is_ours(adata, name)]
    runs, used = runs_by_keys(source, keys, axis, missing, ours)
    if key_added in used:
        raise InputError(
            "conflict",
            Option("key_added"),
            f" is {key_added!r}, which is one of the runs. Choose another.",
        )
    held = (runs.labels != runs.missing).any(axis=0)
    if not held.all():
        warn(f"No run holds {(~held).sum():,} of the {len(held):,} items, so they get no label.")
    draws = Draws(runs.labels[:, held], missing=runs.missing, independent=True)
    fit, agreement = estimate(draws, seed=seed, **options), float("nan")
    cautions = [f"`keys` finds one run, {used[0]!r}, so every support is 1. Give several."]
    if draws.n_draws > 1:
        halves = compare_halves(fit, draws, seed=seed, memory_limit=options.get("memory_limit"))
        agreement, cautions = halves.agreement, [*halves.warnings]
    for caution in cautions:
        warn(caution)
    adata = adata.copy() if copy else adata
    params = {"keys": used, "axis": axis, "missing": missing, "random_state": seed, **options}
    store(adata, key_added, fit, draws, agreement, params | {"loss": fit.loss}, held, runs=used)
    return adata if copy else None
