import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import norm, rankdata

from jaxclust._uncertainty.chains import mixing


def chains(rho, count=4, length=400, seed=0):
    noise = np.random.default_rng(seed).normal(size=(count, length + 200))
    return lfilter([1], [1, -rho], noise)[:, 200:]


def scores(x):
    return norm.ppf((rankdata(x).reshape(x.shape) - 3 / 8) / (x.size + 1 / 4))


def variances(x):
    n, within = x.shape[1], x.var(axis=1, ddof=1).mean()
    return within, (n - 1) / n * within + x.mean(axis=1).var(ddof=1)


@pytest.mark.parametrize("rho", [0, 0.6, 0.97])
@pytest.mark.parametrize("digits", [0, 9])
def test_against_the_formulas(rho, digits):
    x = chains(rho).round(digits)
    split = x.reshape(8, -1)
    both = (variances(scores(y)) for y in (split, abs(split - np.median(split)).round(12)))
    assert mixing.r_hat(list(x)) == pytest.approx(max(np.sqrt(v / w) for w, v in both))

    z, n = scores(split), split.shape[1]
    (within, whole), z = variances(z), z - z.mean(axis=1, keepdims=True)
    covariance = [(z[:, : n - t] * z[:, t:]).sum(axis=1).mean() / n for t in range(1, n)]
    correlation, time, last = [1, *(1 - (within - c) / whole for c in covariance)], -1, np.inf
    for t in range(0, n, 2):
        last = min(last, correlation[t] + correlation[t + 1])
        if last <= 0:
            break
        time += 2 * last
    assert mixing.effective_size(list(x)) == pytest.approx(x.size / time)


@pytest.mark.parametrize("rho", [0, 0.5, 0.8])
def test_effective_size_of_an_autoregression_with_unequal_chains(rho):
    x = [
        chain[:length]
        for chain, length in zip(chains(rho, 3, 20_000), (20_000, 15_001, 12_000), strict=True)
    ]
    assert mixing.effective_size(x) == pytest.approx(47_001 * (1 - rho) / (1 + rho), rel=0.12)
    assert mixing.r_hat(x) < 1.005


def test_constants():
    same, apart = [np.full(30, 0.1)] * 2, [np.full(30, 0.1), np.full(30, 0.7)]
    assert (mixing.r_hat(same), mixing.effective_size(same), mixing.burn_in(same[0])) == (1, 60, 0)
    assert mixing.r_hat(apart) == np.inf
    assert mixing.effective_size(apart) < 3


@pytest.mark.parametrize("sign", [1, -1])
def test_burn_in_covers_a_transient(sign):
    trace = chains(0.5, 1)[0] + sign * 30 * 0.9 ** np.arange(400)
    assert 25 <= mixing.burn_in(trace) <= 70


def test_settled_chains_seldom_show_burn_in():
    assert sum(mixing.burn_in(trace) > 0 for trace in chains(0.8, 500)) <= 2
