import dataclasses
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxclust as jc
from jaxclust.models import (
    Blocked,
    Collapsed,
    Diagonal,
    Family,
    Full,
    Posterior,
    Spherical,
    _chains,
    sample,
)
from jaxclust.priors import DirichletProcess, Gamma
from tests.models import reference

SAMPLES = Path(__file__).parents[1] / "samples"
TRUTH = np.repeat([0, 1], 15)
DATA = np.random.default_rng(0).normal(size=(30, 2)) + 20 * TRUTH[:, None]
SHORT = {"n_chains": 2, "n_draws": 20, "burn_in": 50}


def same(a, b):
    np.testing.assert_equal(
        *((p.labels, p.log_joint, p.hyperparameters, p.run["splits"]) for p in (a, b))
    )


def stop_after(monkeypatch, calls):
    """Make the stretches short, and let Ctrl-C come after some of them."""
    advance, left = _chains.Batch.advance, iter(range(calls))

    def counted(batch, job):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return advance(dataclasses.replace(batch, stretch=17), job)

    monkeypatch.setattr(_chains.Batch, "advance", counted)


@pytest.fixture(scope="module")
def posterior():
    return sample(pd.DataFrame(DATA, [f"g{i}" for i in range(30)]), Spherical(), **SHORT)


def test_the_seed_settles_the_draws(posterior):
    same(sample(DATA, Spherical(), **SHORT), posterior)
    other = sample(DATA, Spherical(), seed=1, **SHORT)
    assert len({*other.log_joint, *posterior.log_joint}) == 80
    assert jc.adjusted_rand(TRUTH, posterior.labels).mean() > 0.9


def test_vmapped_chains_are_the_same_chains():
    family, data = reference.FAMILIES["spherical"]
    apart, together = (
        sample(data, family, DirichletProcess(), vectorize=v, **SHORT) for v in (False, True)
    )
    assert np.array_equal(apart.labels, together.labels)
    exact = np.log(reference.urn_probabilities(1, 0)) + reference.log_likelihoods(family, data)
    assert apart.log_posterior(reference.PARTITIONS) == pytest.approx(exact, rel=1e-11)
    assert apart.log_joint == pytest.approx(apart.log_posterior(apart.labels), rel=1e-11)


def test_a_collapsed_sweep_can_sum_many_values():
    truth = np.arange(64) % 2  # 4,096 values, from which XLA would call a library
    data = np.random.default_rng(0).normal(size=(64, 64)) + 5 * truth[:, None]
    family = Spherical(shrinkage=0.1, rate=1)
    posterior = sample(data, family, DirichletProcess(), n_chains=1, n_draws=2, burn_in=20)
    assert posterior.run["sampler"] == "collapsed"
    assert jc.adjusted_rand(truth, posterior.labels).tolist() == [1, 1]


def test_the_components_follow_their_posterior():
    family = Spherical(mean=0, shrinkage=0.01, shape=2, rate=1)
    run = {"data": DATA, "hyperparameters": {}, "log_joint": np.zeros(3000), "run": {}}
    draws = np.tile(TRUTH, (1, 3000, 1))
    fixed = Posterior(draws, family=family.for_data(DATA), prior=DirichletProcess(2), **run)
    sizes, weights, means, covariances = fixed.components()
    centre = DATA[15:].sum(axis=0) / 15.01
    rate = 1 + ((DATA[15:] ** 2).sum() - 15.01 * centre @ centre) / 2
    for values, law in [
        (weights[:, 1], stats.beta(15, 17)),
        (covariances[:, 1, 0, 0], stats.invgamma(17, scale=rate)),
        (means[:, 1, 0], stats.t(34, centre[0], (rate / 17 / 15.01) ** 0.5)),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    assert (sizes == 15).all()


def test_a_saved_posterior_comes_back_whole(posterior, tmp_path):
    posterior.save(tmp_path / "draws.npz")
    loaded = Posterior.load(tmp_path / "draws.npz")
    same(loaded, posterior)
    assert loaded.log_posterior(TRUTH) == posterior.log_posterior(TRUTH)
    for draws in (loaded, jc.read_draws(tmp_path / "draws.npz", quiet=True)):
        assert (draws.item_names[1], draws.chain[-1]) == ("g1", 1)
        assert np.array_equal(draws.labels, posterior.labels)


def test_the_files_of_format_1_still_load(tmp_path):
    old = Posterior.load(SAMPLES / "posterior-1.npz")
    assert (type(old.family), old.prior) == (Spherical, DirichletProcess(Gamma(4, 2)))
    copy = tmp_path / "checkpoint.npz"
    copy.write_bytes((SAMPLES / "checkpoint-1.npz").read_bytes())
    resumed = sample(old.data, old.family, init=1, checkpoint=copy, **SHORT)
    assert np.array_equal(resumed.labels[:5], old.labels[:5])
    assert resumed.log_joint[:5].tolist() == old.log_joint[:5].tolist()


def test_a_stopped_run_resumes_to_the_same_draws(posterior, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    options = {"checkpoint": "~/run.npz", **SHORT}
    for _ in range(2):
        with monkeypatch.context() as patch:
            stop_after(patch, 11)
            with pytest.raises(KeyboardInterrupt):
                sample(DATA, Spherical(), **options)
    stop_after(monkeypatch, 9)  # of the 30 stretches that a fresh run needs
    same(sample(DATA, Spherical(), **options), posterior)
    for change, name in [({"data": DATA + 1}, "data"), ({"data": DATA, "seed": 3}, "seed")]:
        with pytest.raises(ValueError, match=f"another run: its `{name}` differs"):
            sample(family=Spherical(), **change, **options)


@dataclasses.dataclass(frozen=True)
class NoData(Family):
    """Under it the posterior is the prior."""

    def statistics(self, row):
        return jnp.ones(1)

    def log_marginal(self, stats):
        return 0 * stats[0]

    def draw(self, key, stats):
        return stats

    def coefficients(self, component):
        return 0 * component


class NoDraw(NoData):
    draw = Family.draw


def test_a_truncation_that_binds_is_reported(monkeypatch):
    monkeypatch.setattr("jaxclust.models._blocked._MOST_SLOTS", 64)
    sampler = Blocked(split_merge_every=0)
    # The last slot takes so many items that few slots fill, and they must double all the same.
    with pytest.warns(UserWarning, match=r"truncation at 64 .* Blocked\(truncation=128\)"):
        sample(np.arange(120), NoData(), DirichletProcess(80), sampler=sampler, **SHORT)


def test_slots_grow_with_the_clusters(tmp_path, monkeypatch):
    n, data, prior = 120, np.arange(120), DirichletProcess(80)
    options = {"sampler": Collapsed(split_merge=0), "n_chains": 1, "init": 1, "burn_in": 20}
    options["thin"] = 1
    whole = sample(data, NoData(), prior, **options)
    assert whole.n_labels.mean() == pytest.approx(prior.expected_clusters(n), abs=1.5)
    with monkeypatch.context() as patch:
        stop_after(patch, 10)
        with pytest.raises(KeyboardInterrupt):
            sample(data, NoData(), prior, checkpoint=tmp_path / "run.npz", **options)
    same(sample(data, NoData(), prior, checkpoint=tmp_path / "run.npz", **options), whole)


@pytest.mark.parametrize("init", [1, 22])
def test_the_blocked_sampler_finds_the_clusters_from_a_poor_start(init):
    rng = np.random.default_rng(0)
    truth = rng.integers(9, size=4501)  # three blocks, the last with padding
    data = 8 * np.column_stack(np.divmod(truth, 3)) + rng.normal(size=(4501, 2))
    data[:200] = data[0]  # equal items must not drive the sampled spread to 0
    posterior = sample(data, Spherical(), n_chains=1, n_draws=10, burn_in=200, init=init)
    assert posterior.run["sampler"] == "blocked"
    assert jc.adjusted_rand(truth[200:], posterior.labels[:, 200:]).min() > 0.98


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"data": "genes.csv"}, TypeError, "run `jaxclust fit`"),
        ({"data": [[1, 2]]}, ValueError, r"with n at least 2, got \(1, 2\)"),
        ({"data": pd.DataFrame({"x": [1, 2], "kind": ["a", "b"]})}, ValueError, "Column 'kind'"),
        ({"data": [[1, 2], [3, np.inf]]}, ValueError, r"inf in row 1 \(from 0\), column 1"),
        ({"data": reference.GAPPY, "family": Full()}, ValueError, "use the Diagonal family"),
        ({"family": Diagonal}, TypeError, "`family` must be a Family"),
        ({"prior": 1.0}, TypeError, "`prior` must be a Prior"),
        ({"sampler": "slice"}, ValueError, "Unknown `sampler`"),
        ({"thin": 0}, ValueError, "`thin`"),
        ({"vectorize": "no"}, ValueError, "`vectorize` must be True or False"),
        ({"family": NoDraw(), "sampler": "blocked"}, ValueError, "`draw`, which NoDraw lacks"),
        ({"init": [0, 1]}, ValueError, "`init`"),
        ({"init": 20, "sampler": Blocked(truncation=4)}, ValueError, "Start from fewer"),
        ({"n_draws": 10**12}, MemoryError, "Keep fewer draws"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        sample(**{"data": DATA, **arguments})
