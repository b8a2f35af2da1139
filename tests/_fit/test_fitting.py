import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array

import jaxclust as jc
from jaxclust import models
from jaxclust._data.table import as_table
from jaxclust._fit import conclusion, correlation, fitting
from jaxclust._fit.fitting import fit
from jaxclust._fit.result import Fit
from jaxclust._fit.times import times_in
from jaxclust.models._predictive import predictive_gains
from jaxclust.priors import DirichletProcess
from tests.faults import refused, warned
from tests.models import reference

SHORT = {"n_chains": 2, "n_draws": 60, "burn_in": 300, "thin": 4, "effort": "quick"}
SMALL = pd.DataFrame(
    {"x": [1.5, None, 2.5, 0.5], "n": [3, 0, 7, 2], "kind": ["up", "down", "up", "flat"]}
)
NUMBERS = SMALL[["x", "n"]]

pytestmark = pytest.mark.filterwarnings("ignore:.*Longer chains")


@pytest.mark.slow
def test_one_blank_cell_leaves_two_tilted_groups_as_two():
    rng, truth = np.random.default_rng(0), np.arange(300) % 2
    data = rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 300) + np.outer(truth, [2, -2])
    data[7, 1] = np.nan
    found = fit(data, **SHORT)
    assert (found.n_clusters, found.no_groups) == (2, None)
    assert jc.adjusted_rand(truth, found.labels) > 0.98


def wide_groups(n_factors):
    """Three groups in 20 columns, which within a group share `n_factors` hidden ones."""
    rng, truth = np.random.default_rng(7), np.arange(150) % 3
    shared = rng.normal(size=(150, n_factors)) @ rng.normal(size=(n_factors, 20))
    return 2 * rng.normal(size=(3, 20))[truth] + shared + rng.normal(size=(150, 20)), truth


def test_only_columns_that_are_correlated_within_groups_are_reduced():
    data = wide_groups(2)[0]
    assert correlation.needs_reducing(as_table(data))
    assert not correlation.needs_reducing(as_table(data[:, :12]))
    assert not correlation.needs_reducing(as_table(wide_groups(0)[0]))
    assert correlation.reduced(as_table(np.tile(data[:, :4], 4)), None)[0].values.shape == (150, 4)


@pytest.mark.slow
def test_correlated_groups_in_many_columns_are_not_cut():
    data, truth = wide_groups(2)
    data[::5, 3] = np.nan
    found = fit(data, n_chains=2, n_draws=20, burn_in=100, thin=2, effort="quick")
    assert jc.adjusted_rand(truth, found.labels) == 1
    assert (found.unreduced.values.shape, found.table.values.shape) == ((150, 20), (150, 4))


@pytest.mark.slow
def test_a_cloud_is_one_cluster_and_a_few_items_apart_from_it_are_not():
    cloud = np.random.default_rng(0).normal(size=(200, 2))
    found = fit(cloud, **SHORT)
    assert found.n_clusters == 1 < found.posterior.n_labels.mean()
    assert found.no_groups in repr(found)
    assert fit(cloud, n_clusters=3, **SHORT).n_clusters == 3
    cloud[:8, 0] += 6
    assert fit(cloud, **SHORT).n_clusters > 1


@pytest.mark.slow
def test_the_predictive_gains_are_those_of_the_enumerated_model():
    family, data = reference.FAMILIES["spherical"]
    posterior = models.sample(data, family, DirichletProcess(1), n_chains=2, n_draws=50)
    family, chances = posterior.family, reference.urn_probabilities(1, 0)

    def lead(rows):
        mixture = np.log(chances @ np.exp(reference.log_likelihoods(family, rows)))
        return mixture - reference.log_marginal(family, rows)

    without = [lead(np.where(np.arange(6)[:, None] == i, np.nan, data)) for i in range(6)]
    assert predictive_gains(posterior) == pytest.approx(lead(data) - np.array(without), abs=0.12)


class Sampled(Exception):
    pass


@pytest.fixture
def given(monkeypatch):
    """The table and the family that `fit` gives to its sampler."""

    def stop(table, family, *_, **__):
        raise Sampled(table, family)

    def run(data, **options):
        with pytest.raises(Sampled) as caught:
            fit(data, **options)
        return caught.value.args

    monkeypatch.setattr(fitting, "sample", stop)
    return run


def test_gaps_are_kept_unless_something_else_is_asked_for(given):
    assert np.isnan(given(NUMBERS, model="spherical")[0].values[1, 0])
    assert given(NUMBERS, gaps="fill")[0].values[1, 0] == 1.5
    assert given(NUMBERS, gaps="drop")[0].item_names == ("0", "2", "3")
    assert np.isfinite(given(NUMBERS, pca=1)[0].values).all()


def test_a_gap_in_a_time_course_follows_its_own_profile(given):
    rows = [[0, 1, np.nan, 4.5], [0, -1, -2.5, -4], [0, 2, 3.5, np.nan]]
    frame = pd.DataFrame(rows, columns=["t0", "t1", "t2", "t8"])
    table = given(frame, model="time-course", inference="sample", drop_constant=True)[0]
    assert table.values[[0, 2], [1, 2]].tolist() == [1.5, 3.5]


def test_columns_are_named_and_the_model_takes_the_rest(given):
    family = given(SMALL, counts="n*", categorical=["kind"], model="full")[1]
    assert [*map(type, family.families)] == [
        models.Full,
        models.NegativeBinomial,
        models.Categorical,
    ]
    assert given(NUMBERS.to_numpy(), counts=[1])[1].columns == ((0,), (1,))


def test_numbers_that_are_declared_to_be_categories_are_no_measurements(given):
    frame = NUMBERS.assign(site=pd.Categorical([3, 1, 3, 7]))
    family = given(frame)[1]
    assert [*map(type, family.families)] == [models.Full, models.Categorical]
    assert given(frame, counts=["n"])[1].columns == ((0,), (1,), (2,))


def test_counts_and_bits_get_their_own_model_or_else_a_warning(given):
    counts = np.random.default_rng(0).poisson([1, 4, 2], (200, 3))
    assert isinstance(given(counts)[1], models.NegativeBinomial)
    assert isinstance(given(csr_array(counts))[1], models.NegativeBinomial)
    assert isinstance(given(counts % 2)[1], models.Bernoulli)
    with warned("not_normal", ("model", "counts")):
        given(counts, standardize=True)
    with warned("not_normal", ("model", "binary")):
        given(counts % 2, model="full")


@pytest.mark.parametrize(
    ("data", "options", "cause", "option"),
    [
        (SMALL, {}, "text", "categorical"),
        (SMALL, {"counts": ["n"]}, "text", "categorical"),
        (SMALL, {"binary": ["kind"]}, "text", "categorical"),
        (SMALL, {"model": "counts"}, "not_counts", "counts"),
        (NUMBERS, {"binary": ["n"]}, "not_binary", "categorical"),
        (SMALL, {"categorical": ["sort"]}, "no_column", "categorical"),
        (SMALL, {"categorical": ["n"], "counts": ["n"]}, "option_conflict", "counts"),
        (SMALL, {"model": "mixed", "pca": 1}, "option_conflict", "pca"),
        (SMALL, {"counts": ["n"], "gaps": "fill"}, "option_conflict", "gaps"),
        (SMALL, {"model": "binary", "merge": "kl"}, "option_conflict", "merge"),
        (NUMBERS, {"epsilon": 0}, "option_conflict", "epsilon"),
        (NUMBERS, {"merge": "kl", "epsilon": -1}, "bad_value", "epsilon"),
        (NUMBERS, {"merge": "kl", "epsilon": "adjusted_rand"}, "option_conflict", "reference"),
        (NUMBERS, {"period": 3}, "option_conflict", "period"),
        *(
            (NUMBERS, {"model": "time-course", "times": [0, 1], name: value}, cause, name)
            for name, value, cause in [
                ("counts", ["n"], "option_conflict"),
                ("pca", 1, "option_conflict"),
                ("n_chains", 2, "option_conflict"),
                ("loss", "vi", "option_conflict"),
                ("times", [1, 2, 3], "bad_value"),
                ("basis", "cubic", "bad_value"),
                ("basis_size", 9, "bad_value"),
            ]
        ),
    ],
)
def test_bad_options_are_refused_before_any_sampling(given, data, options, cause, option):
    with refused(cause, (option, None)):
        fit(data, **options)


def test_an_unknown_option_of_the_search_is_refused_before_any_sampling(given):
    with pytest.raises(TypeError, match="n_cluster"):
        fit(NUMBERS, n_cluster=2)


def test_chains_that_disagree_bring_a_warning_and_their_modes(tmp_path):
    one, other = np.repeat([0, 1], 15), np.arange(30) % 2
    draws = jc.Draws([np.tile(labels, (20, 1)) for labels in (one, one, other)])
    found, draws.save = jc.estimate(draws), lambda *_, **__: None
    with warned("chains_disagree", ("burn_in", None)):
        check = conclusion.checked_chains(found, draws)
    table = jc.DataTable(np.arange(30.0)[:, None], None, ("x",))
    with pytest.warns(UserWarning, match="Mode 0|shares"):
        Fit(table, (), estimate=found, posterior=draws, chains=check).write(tmp_path)


def test_the_rows_of_time_courses_are_drawn_only_if_asked_for(tmp_path, monkeypatch):
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    drawn = []
    monkeypatch.setattr(
        Figure, "savefig", lambda f, *_, **__: drawn.append(f.findobj(LineCollection))
    )
    found = fit([[5, 6, 5], [5, 7, 6], [-4, -5, -4]], model="time-course")
    for keep_data in (False, True):
        found.write(tmp_path, keep_data=keep_data)
    assert [*map(bool, drawn)] == [False, True]


def test_times_are_read_from_names():
    assert times_in(["t0.25", "t0.5", "t0.75"]) == [0.25, 0.5, 0.75]
    assert times_in(["cdc28.0", "cdc28.90", "cdc28.100"]) == [0, 90, 100]
    assert times_in(["0", "1.5", "12"]) == [0, 1.5, 12]


@pytest.mark.parametrize(
    "names",
    ["t0 class", "alpha0 cdc15.10", "cdc15.10 cdc15.100 cdc28.0", "r1_t0 r1_t5 r2_t0 r2_t5", "t5"],
)
def test_unclear_names_are_refused(names):
    with refused("unclear_times", ("times", None)):
        times_in(names.split())
