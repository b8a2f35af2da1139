"""The preparation of counts, amounts and logs."""

import numpy as np
import pytest
from scipy import sparse

from jaxclust._data.table import as_table
from jaxclust._genes.design import design_of
from jaxclust._genes.expression import expression_table
from jaxclust._genes.profiles import profiles_of
from jaxclust._genes.scaling import chosen_scale, depths_of


def prepared(values, covariates=None, counts=None, log=None):
    table = expression_table(values, "expression", True)
    scale = chosen_scale(table, counts, log)
    return scale, profiles_of(table, scale, design_of(covariates, table), None)


def standardized(values):
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


@pytest.mark.parametrize("level", [100, 0.5], ids=["bulk", "sparse"])
def test_a_few_abundant_genes_do_not_upset_the_depths(level):
    rng = np.random.default_rng(0)
    depths = np.geomspace(0.5, 2, 20)
    counts = rng.poisson(level * rng.lognormal(0, 0.5, (3000, 1)) * depths).astype(float)
    counts[:5, ::2] += 1e7
    assert np.ptp(np.log(depths_of(as_table(counts)) / depths)) < 0.15


def test_a_large_module_does_not_upset_them():
    rng = np.random.default_rng(0)
    effects = np.outer(np.arange(2000) < 800, rng.normal(size=30))
    counts = rng.poisson(rng.gamma(10, 50 * np.exp(effects))).astype(float)
    assert np.log(depths_of(as_table(counts))).std() < 0.02


def test_counts_are_known_in_any_form(planted):
    counts = planted.counts.values
    estimated = counts * np.random.default_rng(0).uniform(0.999, 1.001, counts.shape)
    whole = prepared(counts)[1]
    for values in (counts.astype("f4"), sparse.csr_array(counts), estimated):
        scale, profiles = prepared(values)
        both = (whole.left_out == "") & (profiles.left_out == "")
        assert scale == "counts"
        assert both.mean() > 0.98
        difference = profiles.values[both[profiles.rows]] - whole.values[both[whole.rows]]
        assert abs(difference).max() < 0.02


def test_amounts_are_logged_whatever_their_unit(planted):
    shares = planted.counts.values / planted.counts.values.sum(axis=0)
    scale, profiles = prepared(shares)
    assert scale == "amounts"
    assert np.allclose(profiles.values, prepared(1e6 * shares, counts=False)[1].values, atol=1e-5)


def test_logs_are_not_logged_again(logs):
    scale, profiles = prepared(logs)
    assert scale == "plain"
    assert np.allclose(profiles.values, standardized(logs.values), atol=1e-6)


def test_logs_that_were_never_normalized_lose_their_offsets():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(2000, 20))
    profiles = prepared(noise + rng.normal(size=20) + rng.normal(8, 2, (2000, 1)))[1]
    assert (profiles.values * standardized(noise)).sum(axis=1).mean() > 0.99


def test_a_failed_sample_does_not_stand_out(planted):
    counts = planted.counts.values.copy()
    counts[:, 0] = np.random.default_rng(0).binomial(counts[:, 0], 0.002)
    variances = (prepared(counts)[1].values ** 2).mean(axis=0)
    assert variances[0] < 2 * np.median(variances)


def test_genes_that_cannot_be_judged_are_left_out_with_the_reason(planted, logs):
    counts = planted.counts.values.astype(float)
    counts[0], counts[1], counts[2, :21] = 0, np.arange(40) % 2, np.nan
    assert prepared(counts)[1].left_out[:4].tolist() == ["faint", "faint", "gaps", ""]
    values, dose = logs.values.copy(), np.linspace(0, 1, 40)
    values[0], values[1, 2:], values[2], values[3] = 3, 0, np.nan, dose
    left_out = prepared(values, dose)[1].left_out
    assert left_out[:5].tolist() == ["flat", "flat", "gaps", "flat", ""]


def test_tpm_are_not_taken_for_counts():
    rng = np.random.default_rng(0)
    rates = rng.poisson(15 + rng.lognormal(5, 1.4, (1500, 1)), (1500, 20)) / rng.uniform(
        1, 5, (1500, 1)
    )
    assert prepared(1e6 * rates / rates.sum(axis=0))[0] == "amounts"


def test_logs_of_a_few_hundred_genes_lose_their_samples_offsets(logs):
    shifted = prepared(logs + np.linspace(-2, 2, 40))[1].values
    assert np.median((shifted * prepared(logs)[1].values).sum(axis=1)) > 0.95


def test_columns_about_the_genes_are_left_out(logs):
    about = logs.assign(biotype=["coding", "other"] * 255, gene_length=logs.s1 * 100)
    table = expression_table(about, "expression", None)
    assert table.column_names == tuple(logs.columns)
    assert table.notes


def test_covariates_are_fitted_to_the_samples_that_a_gene_has(logs):
    values, dose = logs.values.copy(), np.linspace(0, 1, 40) ** 2
    values[0, :10] = np.nan
    residuals = values[0, 10:] - np.polyval(np.polyfit(dose[10:], values[0, 10:], 1), dose[10:])
    expected = [*[0] * 10, *residuals / np.linalg.norm(residuals)]
    assert np.allclose(prepared(values, dose)[1].values[0], expected, atol=1e-6)


def test_the_free_coordinates_keep_every_product(logs):
    design = design_of({"pair": [f"p{j // 2}" for j in range(40)]}, as_table(logs))
    residuals = np.eye(40) - design.basis @ design.basis.T
    free = design.to_free(residuals)
    assert free.shape == (20, 40)
    assert np.allclose(free.T @ free, residuals)
    assert np.allclose(residuals @ design.from_free(np.eye(20)), free.T)
