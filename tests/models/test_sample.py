import dataclasses
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxclust as jc
from jaxclust._io import store
from jaxclust._runtime.errors import InputError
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
from tests.faults import warned
from tests.models import reference

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "samples"
TRUTH = np.repeat([0, 1], 15)
DATA = np.random.default_rng(0).normal(size=(30, 2)) + 20 * TRUTH[:, None]
SHORT = {"n_chains": 2, "n_draws": 20, "burn_in": 50}


def same(a, b):
    np.testing.assert_equal(
        *((p.labels, p.log_joint, p.hyperparameters, p.run["splits"]) for p in (a, b))
    )


def cause_of(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    return caught.value.cause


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


def holds_a_row(path, data):
    """Whether any array in a file has a value of the table, as it is or about the mean."""
    with np.load(path) as file:
        stored = np.concatenate([a.ravel() for a in file.values() if a.dtype.kind == "f"])
    return np.isin(stored, [data, data - np.nanmean(data, axis=0)]).any()


def test_a_saved_posterior_comes_back_whole_with_its_table(posterior, tmp_path):
    posterior.save(path := tmp_path / "draws.npz")
    posterior.save(kept := tmp_path / "kept.npz", keep_data=True)
    assert (holds_a_row(path, DATA), holds_a_row(kept, DATA)) == (False, True)
    for loaded in (Posterior.load(path, data=DATA), Posterior.load(kept)):
        same(loaded, posterior)
        assert loaded.log_posterior(TRUTH) == posterior.log_posterior(TRUTH)
    for draws in (Posterior.load(path), jc.read_draws(path, quiet=True)):
        assert (draws.item_names[1], draws.chain[-1]) == ("g1", 1)
        assert np.array_equal(draws.labels, posterior.labels)
    assert cause_of(Posterior.load(path).components) == "no_data"
    assert cause_of(Posterior.load, path, data=DATA[::-1]) == "other_data"


@pytest.mark.parametrize("version", [1, 2])
def test_the_files_of_each_format_still_load(version, tmp_path):
    first = Posterior.load(SAMPLES / "posterior-1.npz")
    old = Posterior.load(SAMPLES / f"posterior-{version}.npz", data=first.data)
    assert (type(old.family), old.prior) == (Spherical, DirichletProcess(Gamma(4, 2)))
    copy = tmp_path / "checkpoint.npz"
    copy.write_bytes((SAMPLES / f"checkpoint-{version}.npz").read_bytes())
    resumed = sample(old.data, old.family, init=1, checkpoint=copy, **SHORT)
    assert np.array_equal(resumed.labels[:5], old.labels[:5])
    assert resumed.log_joint[:5].tolist() == old.log_joint[:5].tolist()


@pytest.mark.parametrize("kind", ["posterior", "checkpoint"])
def test_a_file_with_any_part_missing_or_cut_short_is_called_damaged(kind, tmp_path):
    first, path = Posterior.load(SAMPLES / "posterior-1.npz"), tmp_path / "file.npz"
    arrays, fields, *_ = store.load(SAMPLES / f"{kind}-2.npz", kind, 2)
    spoilt = [
        (arrays | {name: array[..., 1:]}, fields)
        for name, array in arrays.items()
        if name != "item_names"
    ]
    spoilt += [(arrays, fields | {name: 7}) for name in fields]
    spoilt += [({k: v for k, v in arrays.items() if "draws" not in k}, fields)]
    for contents in spoilt:
        store.save(path, kind, 2, *contents)
        if kind == "posterior":
            cause = cause_of(Posterior.load, path, data=first.data)
        else:
            cause = cause_of(sample, first.data, first.family, init=1, checkpoint=path, **SHORT)
        assert cause in ("damaged", "other_data")


def test_gaps_leave_tilted_groups_whole_and_a_checkpoint_without_rows(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    data = rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 30) + np.outer(TRUTH, [20, -20])
    data[[0, 20], [0, 1]], data[5] = np.nan, (-30, -50)  # that item is a cluster by itself
    whole = sample(data, **SHORT)
    assert isinstance(whole.family, Full)
    assert jc.adjusted_rand(np.where(np.arange(30) == 5, 2, TRUTH), whole.labels).mean() > 0.8
    with monkeypatch.context() as patch:
        stop_after(patch, 11)
        with pytest.raises(KeyboardInterrupt):
            sample(data, checkpoint=tmp_path / "run.npz", **SHORT)
    assert not holds_a_row(tmp_path / "run.npz", data)
    same(sample(data, checkpoint=tmp_path / "run.npz", **SHORT), whole)


def test_the_log_posterior_with_sampled_gaps_is_near_the_exact_one():
    family, data = reference.SAMPLED_GAPS["full_gaps"]
    run = {"data": data, "hyperparameters": {}, "log_joint": np.zeros(1), "run": {}}
    one = np.zeros((1, 1, 6), int)
    fixed = Posterior(one, family=family.for_data(data), prior=DirichletProcess(1), **run)
    exact = np.log(reference.urn_probabilities(1, 0)) + reference.log_likelihoods(family, data)
    assert fixed.log_posterior(reference.PARTITIONS) == pytest.approx(exact - 0.7, abs=1.2)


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
    for change in [{"data": DATA + 1}, {"data": DATA, "seed": 3}]:
        assert cause_of(sample, family=Spherical(), **change, **options) == "other_run"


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
    with warned("truncation_binds", ("truncation", 128)):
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
        ({"data": [[1, 2]]}, ValueError, r"with n at least 2, got \(1, 2\)"),
        ({"data": pd.DataFrame({"x": [1, 2], "kind": ["a", "b"]})}, ValueError, "Column 'kind'"),
        ({"data": [[1, 2], [3, np.inf]]}, ValueError, "infinite"),
        ({"data": reference.GAPPY, "family": NoData()}, ValueError, "has a gap"),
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
