"""`gene_modules`: prepare the table, make the runs, summarise them, and test what they agree on."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxclust._cluster.summary import Summariser
from jaxclust._cluster.workers import Workers
from jaxclust._genes.chance import beyond_chance
from jaxclust._genes.design import design_of
from jaxclust._genes.eigengenes import correlations, first_component, nearest_modules
from jaxclust._genes.expression import LEAST_GENES, expression_table
from jaxclust._genes.gaps import joined_across_gaps
from jaxclust._genes.profiles import GeneProfiles, independent_part, profiles_of
from jaxclust._genes.result import GeneModules
from jaxclust._genes.runs import make_runs
from jaxclust._genes.scaling import chosen_scale
from jaxclust._runtime.checks import (
    bad_value,
    counted,
    number_or_nan,
    true_or_false,
    whole_number,
)
from jaxclust._runtime.errors import InputError
from jaxclust._uncertainty.items.summary import summarize


def gene_modules(
    expression: Any,
    *,
    seed: int = 0,
    covariates: Any = None,
    signed: bool = True,
    min_size: int = 5,
    min_support: float = 0.5,
    n_runs: int = 24,
    average_replicates: bool = True,
    counts: bool | None = None,
    log: bool | None = None,
    genes_in_rows: bool | None = None,
    gene_names: Any = None,
    memory_limit: float | None = None,
    devices: Any = None,
    progress: bool | None = None,
) -> GeneModules:
    """Find modules of genes that rise and fall together across samples.

    Short runs each cluster the genes on a part of the samples, and `estimate` finds the clustering
    that agrees best with them. A gene stays in its module if most runs put it there and chance
    cannot explain it. The result's `notes` say how the table was prepared.

    Args:
        expression: Genes by samples: counts, amounts such as TPM, or logs. An array, a sparse
            matrix, a data frame, a file or an AnnData. NaN marks a gap.
        seed: The same seed and options give the same result.
        covariates: Known effects to remove first, such as batch: a file, a data frame or a dict of
            columns, with a row for each sample, matched by name. Text is categories, and so are a
            few whole numbers that many samples share.
        signed: Keep a gene and its opposite apart. If False they share a module, in which their
            kME differ in sign.
        min_size: The fewest genes in a module.
        min_support: More than this share of the runs must put a gene in its module. A lower share
            places more genes, less surely.
        n_runs: More runs make the answer depend less on the seed.
        average_replicates: Count technical replicates as one sample. They are told by being close
            to each other and differing only by noise.
        counts: Whether the values are raw counts. By default, judged from the table.
        log: Whether to scale the samples and take logarithms. By default, unless the values seem
            to be logs already.
        genes_in_rows: False if the genes are the columns. By default they are the rows, except in
            an AnnData, and a table that seems to be the other way round is refused.
        gene_names: A name for each gene. By default, those that the table has.
        memory_limit: Bytes of working memory, besides the input. By default, half the machine's.
        devices: The JAX devices that share the runs.
        progress: Whether to show a bar. By default, only on a terminal.

    >>> from jaxclust import simulate_expression
    >>> result = gene_modules(simulate_expression([120, 60, 30]).counts)
    >>> result.n_modules, result.eigengenes.shape, result.labels.shape
    (3, (3, 40), (510,))
    """
    seed, signed = whole_number(seed, "seed", 0), true_or_false(signed, "signed")
    min_size, n_runs = whole_number(min_size, "min_size", 3), whole_number(n_runs, "n_runs", 2)
    if not 0 <= number_or_nan(min_support) < 1:
        raise bad_value("min_support", "at least 0 and below 1", min_support)
    workers, rng = Workers(devices, memory_limit), np.random.default_rng(seed)
    table = expression_table(expression, "expression", genes_in_rows)
    if gene_names is not None:
        table = replace(table, item_names=_checked_names(gene_names, table.values.shape[0]))
    design = design_of(covariates, table)
    scale = chosen_scale(table, counts, log)
    average_replicates = true_or_false(average_replicates, "average_replicates")
    profiles = profiles_of(table, scale, design, workers.limit, average_replicates)
    if (n := len(profiles.values)) < LEAST_GENES:
        text = f"The table has {counted(n, 'gene')} to cluster, and modules need {LEAST_GENES}."
        raise InputError("few_genes", " ".join([text, *profiles.notes]))

    distinct, space = independent_part(profiles, design, workers.limit)
    runs = make_runs(distinct, space, n_runs, signed, rng, workers, progress)
    candidates, support = _agreed(runs, min_size, min_support, seed, workers.limit)
    candidates = joined_across_gaps(candidates, distinct, signed)
    modules = beyond_chance(candidates, distinct.values, space.n_free, signed, min_size, rng)
    modules.sort(key=lambda genes: (-len(genes), genes[0]))

    n_agreed, n_placed = (sum(map(len, groups)) for groups in (candidates, modules))
    notes = (
        *(f"In reading: {note}." for note in table.notes),
        *profiles.notes,
        f"{n_runs} runs clustered {n:,} genes, each on a part of the samples. Of these, "
        f"{n_agreed:,} had a support above {min_support:g} in a group of at least {min_size}, and "
        f"{n_placed:,} also passed the tests against chance.",
    )
    return GeneModules(
        gene_names=table.item_names,
        sample_names=table.column_names or None,
        signed=signed,
        notes=notes,
        _left_out=profiles.left_out,
        _basis=design.basis,
        _replicates=profiles.replicates,
        **_described(modules, profiles, support, signed),
    )


def _checked_names(given: Any, n: int) -> tuple[str, ...]:
    if np.ndim(given) != 1 or len(given) != n:
        raise bad_value("gene_names", f"{n:,} names, one for each gene", np.shape(given) or given)
    return tuple(map(str, given))


def _agreed(
    runs: np.ndarray, min_size: int, min_support: float, seed: int, memory_limit: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """The groups of genes on which most of the (R, n) `runs` agree, and each gene's support."""
    fit = Summariser(seed, memory_limit).search(runs)
    support = summarize(fit, runs, memory_limit=memory_limit).items.support
    labels = np.where(support > min_support, fit.labels, -1)
    large = np.flatnonzero(np.bincount(labels + 1)[1:] >= min_size)
    return [np.flatnonzero(labels == label) for label in large], support


def _described(
    modules: list[np.ndarray], profiles: GeneProfiles, support: np.ndarray, signed: bool
) -> dict[str, Any]:
    """The fields of `GeneModules` that describe each gene of the table and each module."""
    rows, n, k, m = profiles.rows, len(profiles.left_out), len(modules), profiles.values.shape[1]
    labels, kme, own_support = np.full(n, -1), np.full(n, np.nan), np.zeros(n)
    eigengenes, explained, bands = np.empty((k, m)), np.empty(k), np.empty((k, 3, m), np.float32)
    for module, genes in enumerate(modules):
        members = profiles.values[genes]
        eigengenes[module], explained[module] = first_component(members)
        kme[rows[genes]] = own_kme = correlations(profiles, genes, eigengenes[[module]])[:, 0]
        labels[rows[genes]], own_support[rows[genes]] = module, support[genes]
        standardized = members * np.sign(own_kme)[:, None] * np.sqrt(m - 1)
        bands[module] = np.quantile(standardized, [0.1, 0.5, 0.9], axis=0)
    nearest, nearest_kme = np.full(n, -1), np.full(n, np.nan)
    if modules:
        nearest[rows], nearest_kme[rows] = nearest_modules(profiles, eigengenes, signed)
    return {
        "labels": labels,
        "eigengenes": eigengenes,
        "bands": bands,
        "_explained": explained,
        "_support": own_support,
        "_kme": kme,
        "_nearest": nearest,
        "_nearest_kme": nearest_kme,
    }
