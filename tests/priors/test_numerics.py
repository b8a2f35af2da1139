import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxclust.models._random import as_key, seed_words
from jaxclust.priors._numerics import draw_log_gamma, in_float64, log_rising


@in_float64
def test_the_rising_factorial_keeps_its_digits():
    x, m = np.meshgrid([1e-30, 0.01, 1, 7.5, 300], [0, 0.5, 1, 13, 1e6])
    exact = special.gammaln(x + m) - special.gammaln(x)
    assert np.asarray(jax.jit(log_rising)(x, m)) == pytest.approx(exact, rel=1e-12, abs=1e-12)
    assert float(jax.jit(log_rising)(1e20, 3.0)) == pytest.approx(3 * np.log(1e20), rel=1e-14)


@in_float64
def test_gamma_variates_at_any_shape():
    shapes = np.array([0.05, 0.5, 1, 4, 1e5])
    logs = jax.jit(draw_log_gamma)(as_key(seed_words(0)), np.tile(shapes, (50_000, 1)))
    for shape, column in zip(shapes, np.asarray(logs).T, strict=True):
        assert stats.kstest(column, stats.loggamma(shape).cdf).pvalue > 1e-3
