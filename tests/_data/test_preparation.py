import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist, squareform
from scipy.stats import zscore

from jaxclust._cluster.preparation import prepare
from jaxclust._data import recipe, sample
from jaxclust._data.kinds import scale_of
from jaxclust._data.preparation import as_asked
from jaxclust._data.recipe import Choices
from jaxclust._data.table import DataTable, as_table
from jaxclust._runtime.checks import held_warnings
from tests.faults import refused, warned

RNG = np.random.default_rng(0)
WIDE = RNG.normal(size=(200, 30))


def prepared(data, categorical=(), **choices):
    table = as_table(data)
    preparation, notes = prepare(table, Choices(**choices), categorical, for_runs=True)
    return preparation.points(table.values, np.arange(table.values.shape[0])), " ".join(notes)


@pytest.mark.parametrize(
    ("data", "choices", "said", "unsaid"),
    [
        (WIDE[:, :3], {}, "standardized", "principal"),
        (WIDE[:, :3], {"standardize": False, "pca": 2}, "2 principal components", "standardized"),
        (WIDE[:30], {}, "10 principal components", "standardized"),
        (WIDE, {"pca": 0}, "standardized", "principal"),
        (WIDE * np.r_[1000, np.ones(29)], {}, "standardized", "Logarithms"),
        (WIDE * np.geomspace(30, 1, 30), {"pca": 9}, "principal", "standardized"),
        (np.exp(WIDE[:, :3]), {}, "positive and skewed columns 0, 1, 2", "principal"),
        (np.exp(WIDE[:, :3]), {"log": False}, "standardized", "Logarithms"),
        (np.exp(2 * WIDE) * (WIDE > -1), {}, "turned into log(1 + x / ", "counts"),
        (RNG.poisson(2, (200, 30)), {}, "raw counts", "standardized"),
        (RNG.poisson(2, (200, 30)), {"counts": False, "pca": 9}, "principal", "raw counts"),
        (WIDE + 2 * WIDE[:, :1] > 3.5, {}, "rare occurrences", "categories"),
        (WIDE + 2 * WIDE[:, :1] > 3.5, {"counts": False}, "categories", "occurrences"),
        (WIDE > 0, {}, "taken as categories", "principal"),
        (np.c_[WIDE[:, :2], np.ones(200)], {}, "column 2 (from 0) was left out", "categories"),
    ],
)
def test_the_notes_say_what_was_done_and_options_override_it(data, choices, said, unsaid):
    notes = prepared(data, **choices)[1]
    assert said in notes
    assert unsaid not in notes


@pytest.mark.parametrize("n", [29, 200])
def test_the_components_are_those_of_the_singular_value_decomposition(n):
    left, lengths, _ = np.linalg.svd(WIDE[:n] - WIDE[:n].mean(axis=0))
    wanted = (left[:, : len(lengths)] * lengths)[:, : min(10, n // 3)]
    found = prepared(WIDE[:n])[0].numbers[:, : wanted.shape[1]]
    assert pdist(found) / pdist(wanted) == pytest.approx(pdist(found)[0] / pdist(wanted)[0], 1e-4)
    assert found.std() == pytest.approx(1, abs=0.15)


def test_standardized_rows_depend_on_their_shape_alone():
    shifted = WIDE * RNG.uniform(1, 9, (200, 1)) + RNG.normal(size=(200, 1))
    a, b = (prepared(rows, standardize_rows=True)[0].numbers for rows in (WIDE, shifted))
    assert abs(a) == pytest.approx(abs(b), abs=1e-4)


def test_text_that_names_things_is_left_out_and_named_numbers_are_categories():
    values = np.c_[WIDE[:, 0], np.arange(200) % 3 * 5.5, np.arange(200) % 150]
    levels = {"patient": tuple(f"p{i}" for i in range(150))}
    points, notes = prepared(
        DataTable(values, None, ("x", "dose", "patient"), (), levels), ["dose"]
    )
    assert (points.numbers.shape[1], np.unique(points.codes).tolist()) == (1, [0, 5.5, 11])
    assert "'patient' was left out" in notes


def three_groups(n, d, apart=1.0):
    """(n, d) means on a log scale, and each row's group."""
    rng, groups = np.random.default_rng(n + d), np.arange(n) % 3
    return apart * rng.normal(size=(3, d))[groups], groups


def counts_of_uneven_depth(n, d):
    rng, (effects, groups) = np.random.default_rng(d), three_groups(n, d, 0.4)
    means = np.exp(rng.normal(4, 1.5, d) + effects) * rng.choice([1, 6], (n, 1))
    return rng.poisson(means * rng.gamma(20, 1 / 20, (n, d))).astype(float), groups


def with_fractions(share, n=36, d=300):
    counts, groups = counts_of_uneven_depth(n, d)
    return counts + (RNG.random((n, d)) < share) * RNG.random((n, d)).round(3), groups


def with_a_far_row(n, d, far):
    means, groups = three_groups(n, d, 3)
    values = means + RNG.normal(size=(n, d))
    values[0] = far * RNG.uniform(1, 9, d)
    return values, groups


def large_whole_numbers(d):
    means, groups = three_groups(240, d, 1.5)
    return np.exp(14 + means + RNG.normal(0, 0.2, (240, d))).round(), groups


@pytest.mark.parametrize(
    ("values", "groups"),
    [
        large_whole_numbers(6),
        large_whole_numbers(40),
        counts_of_uneven_depth(9, 600),
        with_fractions(0.02),
        with_fractions(0.3, d=60),
        with_fractions(1.0),
        with_a_far_row(300, 40, 1e3),
        with_a_far_row(30, 40, 1e3),
        with_a_far_row(30, 12, 1e6),
    ],
)
def test_plain_groups_are_plain_after_the_preparation(values, groups):
    points, groups = prepared(values)[0].numbers[1:], groups[1:]
    distances, together = squareform(pdist(points)), groups == groups[:, None]
    assert (groups[distances.argsort(axis=1)[:, 1]] == groups).all()
    assert np.median(distances[~together]) > 1.5 * np.median(distances[together])
    assert distances[~together].min() > 0.3  # far above the least spread of a component


def test_counts_are_told_from_their_logarithms():
    deep, shallow = counts_of_uneven_depth(40, 300)[0], RNG.poisson(0.6, (300, 300))
    for counts in deep, shallow:
        assert scale_of(counts) == scale_of(sparse.csr_array(counts)) == "counts"
        for logs in np.log2(1 + counts), np.log1p(counts), np.log2(counts.clip(min=2)):
            assert scale_of(logs) == "plain"
            assert "log" not in prepared(logs)[1].lower()


def test_a_few_skewed_columns_among_logarithms_are_not_logged_again():
    values = RNG.normal(8, 1, (200, 300))
    values[:, :20] = np.exp(RNG.normal(1, 0.6, (200, 20)))
    assert "Logarithms" not in prepared(values)[1]


def test_rows_that_differ_in_level_bring_a_warning_that_names_gene_modules():
    genes = counts_of_uneven_depth(12, 400)[0].T
    with warned("rows_differ_in_level", ("standardize_rows", True)) as caught:
        prepared(genes)
    assert "jaxclust gene-modules" in str(caught[0].message)
    with held_warnings() as doubts:
        prepared(genes, standardize_rows=True)
        prepared(genes.T)
        prepared(WIDE[:, :8] + 9 * (np.arange(200) % 3)[:, None])
    assert not doubts


@pytest.mark.parametrize("n", [50, 200])
def test_an_embedding_keeps_all_its_distances(n):
    values = RNG.normal(size=(n, 70)) * RNG.uniform(0.1, 9, 70)
    points = prepared(DataTable(values, None, (), is_embedding=True))[0].numbers
    ratios = pdist(points) / pdist(values)
    assert ratios == pytest.approx(ratios[0], rel=1e-4)
    assert points[:, :10].var() > 10 * points[:, -10:].var()


@pytest.mark.parametrize("logged", [False, True])
def test_a_sparse_table_gives_the_points_of_a_dense_one(logged, monkeypatch):
    for module in recipe, sample:
        monkeypatch.setattr(module, "WIDEST", 50)
    counts = RNG.poisson(np.exp(three_groups(600, 120)[0] - 1)).astype(float)
    values = np.log1p(counts) if logged else counts
    values[3, :5] = np.nan
    wanted = prepared(values)[0].numbers
    assert prepared(sparse.csr_array(values))[0].numbers == pytest.approx(wanted, abs=1e-4)
    monkeypatch.setattr(sample, "HELD", 1)  # then the axes are found a block at a time
    monkeypatch.setattr(sample, "BLOCK", 7_000)
    assert prepared(values)[0].numbers[:, :2] == pytest.approx(wanted[:, :2], abs=0.1)


def test_memory_follows_the_stored_values():
    n, d, stored = 2_000, 300_000, 100_000
    places = RNG.integers(n, size=stored), (d * RNG.random(stored) ** 4).astype(int)
    counts = sparse.csr_array((RNG.geometric(0.5, stored), places), (n, d))
    tracemalloc.start()
    try:
        prepared(counts[:600])
        assert tracemalloc.get_traced_memory()[1] < 150e6  # dense, it takes 1.4 GB
    finally:
        tracemalloc.stop()


def test_a_model_gets_just_the_steps_that_are_asked_for():
    values = np.c_[WIDE[:, :3] * [1, 10, 100], np.ones(200)]
    values[0, 0] = np.nan
    table = DataTable(values, None, ("a", "b", "c", "flat"))
    with refused("constant_column", ("drop_constant", True), column="flat"):
        as_asked(table)
    with refused("gaps", ("gaps", "fill")):
        as_asked(table, drop_constant=True, pca=2)
    with refused("too_many_components"):
        as_asked(table, drop_constant=True, gaps="fill", pca=4)
    assert np.array_equal(as_asked(table, drop_constant=True)[0], values[:, :3], equal_nan=True)
    found = as_asked(table, drop_constant=True, gaps="drop", standardize=True, pca=2)[0]
    left, lengths, _ = np.linalg.svd(zscore(values[1:, :3], ddof=1))
    assert abs(found.values) == pytest.approx(abs(left[:, :2] * lengths[:2]))
    assert (found.item_names[0], found.column_names) == ("1", ("PC1", "PC2"))
