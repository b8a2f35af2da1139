"""`tl.gene_modules`."""

from typing import Any

from jaxclust._data.table import read_table
from jaxclust._genes.gene_modules import gene_modules as modules_of_table
from jaxclust._runtime.checks import bad_value, some
from jaxclust._version import __version__
from jaxclust.tl._results import as_source, check_arguments, seed_of

FORMAT_VERSION = 1


def gene_modules(
    adata: Any,
    *,
    layer: str | None = None,
    covariates: Any = None,
    key_added: str = "gene_module",
    random_state: Any = 0,
    copy: bool = False,
    **options: Any,
) -> Any:
    """Find modules among the genes, with `jaxclust.gene_modules`. The samples are the `obs`.

    It writes each gene's module to `var[key_added]`, which is missing for a gene in none, and
    beside it `key_added + "_support"` and `key_added + "_kme"`. The eigengenes go in
    `obsm["X_" + key_added]`, with a column for each module, and a table of the modules in
    `uns[key_added]`. To test traits or gene sets, use the result of `jaxclust.gene_modules(adata)`.

    Args:
        adata: An AnnData.
        layer: A layer, or "raw", to use in place of `X`.
        covariates: Columns of `obs` whose effects are removed first, such as "batch".
        key_added: Where to write.
        random_state: A whole number, None or a NumPy generator.
        copy: Whether to write to a copy, and return it. Otherwise None is returned.
        options: Those of `jaxclust.gene_modules`, such as `signed` and `min_size`.

    >>> from anndata import AnnData
    >>> from jaxclust import simulate_expression
    >>> adata = AnnData(simulate_expression([120, 60, 30]).counts.values.T)
    >>> gene_modules(adata)
    >>> adata.var.gene_module.cat.categories.tolist(), adata.obsm["X_gene_module"].shape
    (['0', '1', '2'], (40, 3))
    """
    source, seed = as_source(adata), seed_of(random_state)
    check_arguments(key_added, "var", copy, options)
    columns = [covariates] if isinstance(covariates, str) else [*(covariates or ())]
    if not all(name in adata.obs for name in columns):
        raise bad_value("covariates", f"columns of obs ({some(adata.obs.columns, 10)})", covariates)
    table = read_table(source, variable=layer, items_in_rows=False, quiet=True)
    known = adata.obs[columns] if columns else None
    result = modules_of_table(table, seed=seed, covariates=known, genes_in_rows=True, **options)

    import pandas

    adata = adata.copy() if copy else adata
    genes = result.genes.to_pandas().set_axis(table.item_names)
    if len(genes) != adata.n_vars:  # raw has genes that var has lost
        genes = genes[~genes.index.duplicated()].reindex(adata.var_names)
    names = [*map(str, range(result.n_modules))]
    adata.var[key_added] = pandas.Categorical.from_codes(genes.module.fillna(-1).astype(int), names)
    adata.var[f"{key_added}_support"] = genes.support.to_numpy()
    adata.var[f"{key_added}_kme"] = genes.kme.to_numpy()
    adata.obsm[f"X_{key_added}"] = result.eigengenes.T.copy()
    modules = result.modules.to_pandas().drop(columns="module").set_axis(names)
    params = {"layer": layer, "covariates": columns or None, "random_state": seed}
    params |= {name: value for name, value in options.items() if name != "devices"}
    adata.uns[key_added] = {
        "format_version": FORMAT_VERSION,
        "jaxclust_version": __version__,
        "params": {name: value for name, value in params.items() if value is not None},
        "modules": modules.assign(hub=modules.hub.astype("category")),
        "notes": list(result.notes),
    }
    return adata if copy else None
