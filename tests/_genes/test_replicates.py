"""Which samples are taken for technical replicates, and which for wild."""

import numpy as np
import pytest

from jaxclust._genes.design import SampleDesign, span_of
from jaxclust._genes.outliers import outlier_weights
from jaxclust._genes.replicates import replicate_groups

N, M = 1000, 24


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def groups_of(values, covariates=()):
    basis = span_of(np.column_stack([np.ones(M), *covariates]))
    residuals = (values - values @ basis @ basis.T).astype("f4")
    return replicate_groups(residuals, np.zeros(N), SampleDesign(basis))


def repeated(size):
    """Samples that share each gene's own value within groups of `size`."""
    return np.repeat(normal(N, M // size, seed=1), size, axis=1) + 0.3 * normal(N, M)


@pytest.mark.parametrize("covariates", [(), [np.arange(M) % 2]], ids=["plain", "lane"])
def test_samples_that_differ_by_noise_alone_are_replicates(covariates):
    assert np.array_equal(groups_of(repeated(2), covariates), np.arange(M) // 2 * 2)


def test_close_samples_that_differ_in_shared_patterns_are_not():
    biology = 0.3 * normal(N, 3, seed=2) @ np.linalg.qr(normal(M, 3, seed=3))[0].T * M**0.5
    assert len({*groups_of(repeated(3) + biology).tolist()}) == M


@pytest.mark.parametrize("size", [6, 12])
def test_a_few_batches_are_not(size):
    assert np.array_equal(groups_of(repeated(size)), np.arange(M))


def test_a_strong_condition_is_wild_only_if_no_other_sample_shows_it():
    values = normal(N, M).astype("f4")
    values[:, :2] += 5 * normal(N, 1, seed=1)
    own, pairs = np.arange(M), np.arange(M) // 2 * 2
    assert (outlier_weights(values, own) == 1).all()
    assert np.flatnonzero(outlier_weights(values, pairs) < 0.1).tolist() == [0, 1]
    assert np.flatnonzero(outlier_weights(values[:, 1:], own[1:]) < 0.1).tolist() == [0]
