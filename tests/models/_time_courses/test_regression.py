import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxclust as jc
from jaxclust import models, priors
from jaxclust.models import ProportionalRegression, Regression
from jaxclust.models._random import as_key, seed_words
from tests import dense

TIMES = np.array([0, 1, 2, 5, 9.0])
BASIS = np.vander(TIMES / 9, 3)
SETTINGS = {"shape": 0.7, "rate": 0.4, "shrinkage": 0.2}
KINDS = [Regression, ProportionalRegression]
COVARIANCES = [None, [[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]]]


def hyperparameters(family, n):
    worth = n if isinstance(family, ProportionalRegression) else 1
    v = np.linalg.inv(BASIS.T @ BASIS) if family.covariance is None else family.covariance
    return worth * family.shape, worth * family.rate, v / (worth * family.shrinkage)


def dense_marginal(family, rows):
    a, b, v = hyperparameters(family, len(rows))
    x = np.tile(BASIS, (len(rows), 1))
    scale = b / a * (np.eye(len(x)) + x @ v @ x.T)
    return stats.multivariate_t(np.zeros(len(x)), scale, 2 * a).logpdf(rows.ravel())


def profiles(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(rng.normal(0, 2, (3, 3))[rng.integers(3, size=n)] @ BASIS.T, 0.6)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_marginal_is_a_multivariate_t(kind, covariance):
    family, rows = kind(BASIS, covariance=covariance, **SETTINGS), profiles(6)

    @jax.jit
    def both(family, rows):
        each = jax.vmap(family.statistics)(rows)
        sums = each.cumsum(axis=0)
        steps = jax.vmap(lambda s, x: family.log_predictive(family.predictive(s - x), x))(
            sums, each
        )
        return jax.vmap(family.log_marginal)(sums), steps.cumsum()

    with jax.enable_x64(True):
        for got in both(family, rows):
            want = [dense_marginal(family, rows[:n]) for n in range(1, 7)]
            np.testing.assert_allclose(got, want, rtol=1e-10)


@pytest.mark.parametrize(
    ("kind", "covariance", "prior"),
    [
        (ProportionalRegression, None, priors.FactorialCohesion()),
        (Regression, COVARIANCES[1], priors.PitmanYor(2)),
    ],
)
def test_every_merge_is_the_best_of_all_pairs(kind, covariance, prior):
    family, data = kind(BASIS, covariance=covariance, **SETTINGS), profiles(12)
    tree = models.agglomerate(data, family, prior)

    def score(labels):
        return sum(dense_marginal(family, data[labels == k]) for k in np.unique(labels))

    def cohesion(labels):
        sizes = np.bincount(labels)
        first = 2 if isinstance(prior, priors.FactorialCohesion) else 1 - prior.discount
        return sum(np.log(first + np.arange(size - 1)).sum() for size in sizes[sizes > 0])

    for k in range(12, 1, -1):
        labels = tree.cut(k)
        options = [np.where(labels == a, b, labels) for a, b in itertools.combinations(range(k), 2)]
        best = max(options, key=lambda z: score(z) + cohesion(z))
        assert (dense.together(best) == dense.together(tree.cut(k - 1))).all()
    cuts = np.array([tree.cut(k) for k in range(1, 13)])
    np.testing.assert_allclose(
        tree.path, prior.log_probability(cuts) + np.array([*map(score, cuts)])
    )
    assert tree.labels.tolist() == cuts[tree.path.argmax()].tolist()


def test_the_search_is_exact_across_blocks():
    from scipy.cluster.hierarchy import fcluster
    from scipy.special import gammaln

    data, (a, b, g) = profiles(700), SETTINGS.values()
    tree = models.agglomerate(data, ProportionalRegression(BASIS, **SETTINGS))

    def score(s):  # without what is the same for every partition of so many clusters
        n, fit = s[..., 0], (s[..., 2:] ** 2).sum(axis=-1) / (1 + g)
        rate, shape = n * b + (s[..., 1] - fit / n) / 2, n * (a + 2.5)
        rest = gammaln(shape) - gammaln(n * a) + n * a * np.log(n * b)
        return gammaln(n + 1) + rest - shape * np.log(rate)

    sums = np.column_stack([np.ones(700), (data**2).sum(axis=1), data @ np.linalg.qr(BASIS)[0]])
    gains, nodes = score(sums + sums[:, None]) - score(sums) - score(sums)[:, None], [*range(700)]
    gains[np.diag_indices(700)], alive = -np.inf, np.ones(700, bool)
    for step, pair in enumerate(tree.merges):
        i, j = np.unravel_index(gains.argmax(), gains.shape)
        assert {nodes[i], nodes[j]} == set(pair)
        sums[i], nodes[i], alive[j] = sums[i] + sums[j], 700 + step, False
        row = np.where(alive, score(sums + sums[i]) - score(sums) - score(sums[i]), -np.inf)
        gains[i], gains[:, i], gains[j], gains[:, j], gains[i, i] = row, row, *[-np.inf] * 3
    assert jc.adjusted_rand(fcluster(tree.linkage(), 9, "maxclust"), tree.cut(9)) == 1


def test_equal_profiles_and_the_units_of_the_data_change_nothing():
    data, family = np.repeat(profiles(4), 10, axis=0), ProportionalRegression(BASIS)
    trees = [models.agglomerate(data * unit, family) for unit in (1, 1e-6, 1e6)]
    assert (trees[0].labels.reshape(4, 10) == trees[0].labels[::10, None]).all()
    assert trees[0].labels.tolist() == trees[1].labels.tolist() == trees[2].labels.tolist()


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_profiles_are_the_conjugate_posterior(covariance):
    family, data = ProportionalRegression(BASIS, covariance=covariance, **SETTINGS), profiles(5)
    got = models.cluster_profiles(["b", "a", "b", "b", "a"], data, family, level=0.8)
    y, x = data[[0, 2, 3]].ravel(), np.tile(BASIS, (3, 1))
    a, b, v = hyperparameters(family, 3)
    v = np.linalg.inv(np.linalg.inv(v) + x.T @ x)
    m = v @ x.T @ y
    a, b = a + len(y) / 2, b + (y @ y - m @ x.T @ y) / 2
    band = stats.t(2 * a, BASIS @ m, np.sqrt(b / a * np.diag(BASIS @ v @ BASIS.T))).interval(0.8)
    for have, want in zip(got, (3, m, BASIS @ m, *band, np.sqrt(b / a)), strict=True):
        np.testing.assert_allclose(have[1], want)


def test_theorem_2_holds_for_the_proportional_model_alone():
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(40), rng.integers(1, 6, 40))
    data = profiles(len(labels)) * 10 ** rng.uniform(-2, 3, 40)[labels, None]
    data = np.vstack([data, data[labels == 0], data[labels == 0]])
    labels = np.append(labels, [40] * 2 * (labels == 0).sum())  # cluster 0, twice over
    for a, b, g in 10 ** rng.uniform(-2, 1, (10, 3)):
        family = ProportionalRegression(BASIS, shape=a, rate=b, shrinkage=g)
        measure = models.separation(labels, data, family).measure
        np.testing.assert_allclose(measure, measure.T, atol=1e-10)
        equal = np.eye(41, dtype=bool)
        equal[0, 40] = equal[40, 0] = True
        assert np.abs(measure[equal]).max() < 1e-10 < measure[~equal].min()
    assert models.separation(labels, data, Regression(BASIS, **SETTINGS)).measure.min() < -1


def test_separation_follows_the_papers_parameters():
    family, data, (_, b, g) = (
        ProportionalRegression(BASIS, **SETTINGS),
        profiles(5),
        SETTINGS.values(),
    )
    got = models.separation([0, 0, 1, 1, 1], data, family)
    parts, rho = (data[:2], data[2:]), np.array([0.4, 0.6])
    fits = [BASIS @ np.linalg.lstsq(BASIS, rows.mean(axis=0))[0] for rows in parts]
    z = np.sqrt(5 * rho * g / (1 + g))[:, None] * fits
    u = np.array(
        [2 * b * len(y) + ((y - fit) ** 2).sum() for y, fit in zip(parts, fits, strict=True)]
    )
    squares = (z**2).sum(axis=1)
    d, alpha = squares.sum() / u.sum(), squares / squares.sum()
    eta = np.sqrt(alpha.prod()) * (1 - z[0] @ z[1] / np.sqrt(squares.prod()))
    zeta = np.sqrt(rho[1] * alpha[0]) - np.sqrt(rho[0] * alpha[1])
    gamma = 1 + (zeta**2 + 2 * eta * np.sqrt(rho.prod())) / g
    phi = np.log(1 + gamma * d) - rho @ np.log(u / u.sum() + alpha * d)
    factor = sum(dense_marginal(family, rows) for rows in parts) - dense_marginal(family, data)
    np.testing.assert_allclose([part[0, 1] for part in got], [phi + rho @ np.log(rho), eta, factor])


def test_collapsed_gibbs_draws_from_the_exact_posterior():
    family, prior = ProportionalRegression(BASIS, **SETTINGS), priors.FactorialCohesion()
    posterior = models.sample(data := profiles(4) / 2, family, prior, n_chains=1, n_draws=2000)
    every = np.array(list(dense.partitions(4)))
    logs = [sum(dense_marginal(family, data[z == k]) for k in set(z)) for z in every]
    odds = np.exp(logs + prior.log_probability(every))
    want = dense.psm(every, odds / odds.sum())
    assert 0.1 < want.min() < 0.9
    np.testing.assert_allclose(dense.psm(posterior.labels), want, atol=0.04)


def test_drawn_components_average_to_the_predictive_density():
    family, rows = Regression(BASIS, covariance=COVARIANCES[1], **SETTINGS), profiles(3) / 4

    @jax.jit
    def drawn(key):
        each = jax.vmap(family.statistics)(rows)
        parts = family._draw_all(key, jax.numpy.tile(each[:2].sum(axis=0), (50_000, 1)))
        return jax.vmap(family.coefficients)(parts) @ each[2], jax.vmap(family.moments)(parts)

    with jax.enable_x64(True):
        logs, (means, covariances) = jax.device_get(drawn(as_key(seed_words(0))))
    want = dense_marginal(family, rows) - dense_marginal(family, rows[:2])
    assert np.log(np.exp(logs).mean()) == pytest.approx(want, abs=0.03)
    assert logs[0] == pytest.approx(
        stats.multivariate_normal(means[0], covariances[0]).logpdf(rows[2])
    )


def test_a_saved_family_comes_back():
    from jaxclust.priors._part import describe, rebuild

    family = Regression(BASIS, covariance=2, **SETTINGS)
    got, want = (
        models.cluster_profiles([0, 0, 1, 1, 1], profiles(5), f)
        for f in (rebuild(describe(family)), family)
    )
    np.testing.assert_array_equal(got.upper, want.upper)


@pytest.mark.parametrize("times", [TIMES, np.array([9, 0, 0, 1, 1, 30, 31, 100, 2.5]) + 1e6])
def test_bases_have_full_rank_on_uneven_and_repeated_times(times):
    count = len(set(times))
    for p in range(1, count + 1):
        splines = models.spline_basis(times, p)
        assert np.linalg.matrix_rank(splines) == p
        np.testing.assert_allclose(splines.sum(axis=1), 1)
    wavelets = models.wavelet_basis(times, 99)
    np.testing.assert_allclose(wavelets.T @ wavelets, np.eye(count), atol=1e-12)
    waves = models.fourier_basis(times, 2, period=24)
    np.testing.assert_allclose(waves[:, 4], np.sin(times * np.pi / 6), atol=1e-9)


def test_a_g_prior_ignores_a_column_that_adds_nothing():
    assert Regression(models.fourier_basis(range(4), 2))._axes.shape == (4, 4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Regression([1, 2]), "`basis` must be a matrix"),
        (lambda: Regression(BASIS, shrinkage=0), "`shrinkage` must be"),
        (lambda: Regression(BASIS, covariance=[1, 2]), "for the 3 columns"),
        (lambda: Regression(BASIS, covariance=-1), "positive definite"),
        (lambda: models.spline_basis(TIMES, 6), "at most the 5 distinct times"),
        (lambda: models.fourier_basis([3, 3]), "not all equal"),
        (lambda: priors.FactorialCohesion(power=-1), "`power` must be"),
        (lambda: models.agglomerate(np.ones((3, 4)), Regression(BASIS)), "5 rows but `data` has 4"),
        (lambda: models.agglomerate(np.zeros((3, 5)), Regression(BASIS)), "all zero"),
        (lambda: models.agglomerate(profiles(3) * 1e200, Regression(BASIS)), "too large"),
        (lambda: models.agglomerate(profiles(3) * np.nan, Regression(BASIS)), "row 0"),
        (lambda: models.agglomerate(profiles(3), BASIS), "must be a Regression"),
        (
            lambda: models.agglomerate(profiles(3), ProportionalRegression(BASIS)).cut(4),
            "the 3 items",
        ),
        (
            lambda: models.agglomerate(
                profiles(3), Regression(BASIS), priors.PitmanYor(priors.Gamma(1, 1))
            ),
            "samples its concentration",
        ),
        (
            lambda: models.sample(profiles(3), ProportionalRegression(BASIS), sampler="blocked"),
            "collapsed",
        ),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
