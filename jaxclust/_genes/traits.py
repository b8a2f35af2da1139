"""Test each eigengene against each trait of the samples."""

from typing import Any

import numpy as np
from scipy.special import betainc

from jaxclust._data.table import DataTable
from jaxclust._genes.design import regressors, span_of
from jaxclust._genes.p_values import adjusted
from jaxclust._genes.replicates import averaged
from jaxclust._runtime.checks import some, warn
from jaxclust._runtime.errors import InputError, InputWarning, Option
from jaxclust._uncertainty.table import Table


def trait_tests(
    eigengenes: np.ndarray,
    traits: DataTable,
    basis: np.ndarray,
    replicates: np.ndarray,
    option: str,
) -> Table:
    """The table of `GeneModules.traits`. `basis` spans the mean and the covariates."""
    found = {
        name: _test(eigengenes, traits, j, basis, replicates)
        for j, name in enumerate(traits.column_names)
    }
    tests = {name: test for name, test in found.items() if test}
    idle = [name for name in found if name not in tests]
    why = "the same in all samples, known in too few, or a covariate"
    if not tests:
        text = f" has no trait that can be tested: each column is a name, {why}."
        raise InputError("no_trait", Option(option), text)
    if idle:
        warn(InputWarning("idle_trait", f"Not tested, as {why}: {some(idle)}."))
    k = len(eigengenes)
    columns = {"module": np.tile(np.arange(k), len(tests)), "trait": np.repeat([*tests], k)}
    for name in next(iter(tests.values())):
        columns[name] = np.concatenate([np.broadcast_to(test[name], k) for test in tests.values()])
    return Table(columns | {"adjusted_p": adjusted(columns["p_value"])}).sort("p_value")


def _test(
    eigengenes: np.ndarray, traits: DataTable, j: int, basis: np.ndarray, replicates: np.ndarray
) -> dict[str, Any]:
    """The F test of one trait beyond the covariates, in the samples that have it. {} if none.

    Technical replicates are averaged, unless the trait tells them apart, as their lane does.
    """
    is_known = ~np.isnan(traits.values[:, j])
    column, kind = traits.values[is_known, j], str(traits.kinds[j])
    eigengenes, basis, replicates = eigengenes[:, is_known], basis[is_known], replicates[is_known]
    _, firsts, own = np.unique(replicates, return_index=True, return_inverse=True)
    if len(firsts) < len(column) and np.array_equal(column[firsts][own], column):
        column, basis = column[firsts], averaged(basis.T, replicates).T
        eigengenes = averaged(eigengenes, replicates)
    codes, groups = np.unique(column, return_inverse=True)
    if len(codes) < 2:
        return {}
    known = span_of(basis)

    def beyond_known(columns: np.ndarray) -> np.ndarray:
        return columns - known @ (known.T @ columns)

    terms = span_of(regressors(column, kind))
    left, lengths, _ = np.linalg.svd(beyond_known(terms), full_matrices=False)
    terms, responses = left[:, lengths > 1e-6], beyond_known(eigengenes.T)
    n_terms, n_left = terms.shape[1], len(column) - known.shape[1] - terms.shape[1]
    if not n_terms or n_left < 1:
        return {}
    totals = np.maximum((responses**2).sum(axis=0), 1e-30)
    explained = (((terms.T @ responses) ** 2).sum(axis=0) / totals).clip(0, 1)

    effects, highest = np.sqrt(explained), np.full(len(eigengenes), "")
    if kind != "category" or len(codes) == 2:
        effects *= np.sign(column @ responses)
    if kind == "category":
        words = traits.levels.get(traits.column_names[j])
        titles = np.array([words[int(code)] if words else f"{code:g}" for code in codes])
        shares = np.eye(len(codes))[groups] / np.bincount(groups)
        highest = titles[(shares.T @ responses).argmax(axis=0)]
    return {
        "measure": "eta" if kind == "category" and len(codes) > 2 else "r",
        "effect": effects,
        "highest_in": highest,
        "n_samples": len(column),
        "p_value": betainc(n_left / 2, n_terms / 2, 1 - explained),
    }
