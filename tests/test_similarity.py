import tracemalloc

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc
from jaxclust import _similarity
from jaxclust._similarity import pairs, products
from tests import dense

M, N = 37, 45
LABELS = dense.noisy_draws(0, M, N, 4, noise=0.4)
GAPPY = np.where(np.random.default_rng(1).random((M, N)) < 0.3, -1, LABELS)
WEIGHTS = np.random.default_rng(2).random(M)
CASES = {
    "even": (LABELS, None, None),
    "weighted": (LABELS, WEIGHTS, None),
    "absent": (GAPPY, None, -1),
    "weighted and absent": (GAPPY, WEIGHTS, -1),
}


def close(got, want):
    np.testing.assert_allclose(got, want, rtol=0, atol=1e-12)


def both(case):
    labels, weights, missing = CASES[case]
    return jc.psm(jc.Draws(labels, weights=weights, missing=missing)), dense.psm(*CASES[case])


@pytest.mark.parametrize("case", CASES)
def test_dense_blocks_and_products_match_the_definition(case):
    similarity, want = both(case)
    matrix = similarity.dense()
    close(matrix, want)
    assert (matrix == matrix.T).all()
    assert (matrix.diagonal() == 1).all()
    close(similarity.block([7, -1, 7, 0], slice(40, 3, -2)), want[[7, -1, 7, 0], 40:3:-2])
    values = np.random.default_rng(3).normal(size=(N, 19))
    for operator in (similarity, jc.Similarity.from_matrix(want)):
        close(operator @ values, want @ values)
        close(operator @ values[:, 0], want @ values[:, 0])
        close(values.T @ operator, values.T @ want)
        assert (operator @ values[:, :0]).shape == (N, 0)


@pytest.mark.parametrize("side", [7, N])
def test_tile_size_changes_nothing(side, monkeypatch):
    monkeypatch.setattr(pairs, "SIDE", side)
    monkeypatch.setattr(products, "ITEMS", side)
    monkeypatch.setattr(products, "DRAWS", 16)
    monkeypatch.setattr(_similarity, "BAND", side * N)
    for case in ("even", "weighted and absent"):
        similarity, want = both(case)
        close(similarity.dense(), want)
        close(similarity @ np.arange(N), want @ np.arange(N))


def test_more_draws_items_and_clusters_than_a_tile_holds():
    labels = dense.noisy_draws(4, 530, 1030, 300)
    some = np.random.default_rng(5).permutation(1030)[:20]
    want = (labels[:, some, None] == labels[:, None, :]).mean(axis=0)
    similarity = jc.psm(labels)
    close(similarity.block(some), want)
    close((similarity @ np.eye(1030)[:, some]).T, want)


def test_labels_that_do_not_fit_the_limit_are_read_as_needed():
    streamed = pairs.Pairs(jc.Draws(LABELS), spare_bytes=0)
    close(streamed.tile(np.array([3, 1]), np.arange(N)), dense.psm(LABELS)[[3, 1]])
    close(products.product(streamed, np.eye(N), 1), dense.psm(LABELS))
    assert "_held" not in vars(streamed)


def test_items_that_share_no_draw_have_similarity_zero():
    draws = jc.Draws([[0, 0, -1], [-1, 1, 1]], missing=-1)
    assert jc.psm(draws).dense().tolist() == [[1, 1, 0], [1, 1, 1], [0, 1, 1]]


def test_large_matrix_is_refused_but_its_products_and_blocks_are_small():
    n = 200_000
    similarity = jc.psm(np.stack([np.arange(n) % 2, np.arange(n) // (n // 2)]), memory_limit=1e9)
    with pytest.raises(MemoryError, match=r"200,000 x 200,000 matrix needs 320 GB.*\.block"):
        similarity.dense()
    with pytest.raises(MemoryError, match="fewer rows"):
        similarity.block()
    tracemalloc.start()
    row_sums, corner = similarity @ np.ones(n), similarity.block([0], [1, 2, n - 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (row_sums == n / 2).all()
    assert corner.tolist() == [[0.5, 1, 0]]
    assert peak < 5e7


def test_rows_by_name_mask_or_nothing():
    similarity = jc.psm(pd.DataFrame([[0, 0, 1], [0, 1, 1]], columns=["a", "b", "c"]))
    assert similarity.block("c", ["b", "a"]).tolist() == [[0.5, 0]]
    assert similarity.block([True, False, True], 1).tolist() == [[0.5], [0.5]]
    assert similarity.block([]).shape == (0, 3)
    assert similarity.dense(np.float32).dtype == np.float32
    assert repr(similarity) == "<Similarity: 3 items, from 2 draws>"
    for bad, cause in [
        (3, "out of bounds"),
        ("z", "named 'z'"),
        ([[0]], "shape"),
        (0.5, "integer"),
    ]:
        with pytest.raises(IndexError, match=f"`cols`.*{cause}"):
            similarity.block(0, bad)


def test_misuse_is_refused():
    similarity = jc.psm(LABELS)
    with pytest.raises(TypeError, match=r"\.dense\(\)"):
        np.asarray(similarity)
    with pytest.raises(TypeError, match="pass the draws"):
        jc.psm(similarity)
    with pytest.raises(TypeError, match="from_matrix"):
        jc.Similarity(np.eye(2))
    with pytest.raises(ValueError, match=r"\(45,\) or \(45, C\), got \(3,\)"):
        similarity @ [1, 2, 3]
    with pytest.raises(ValueError, match="real numbers"):
        similarity @ np.ones(N, complex)
    with pytest.raises(ValueError, match="floating"):
        similarity.dense(int)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), r"\(n, n\), got \(2, 3\)"),
        ([[1, 0.5], [0, 1]], r"symmetric.*\[0, 1\] is 0.5 and \[1, 0\] is 0"),
        ([[1, np.nan], [0, 1]], r"probabilities.*\[0, 1\] is nan"),
        ([[1, 0], [np.inf, 1]], r"probabilities.*\[1, 0\] is inf"),
        ([[9, 3], [3, 9]], "divide counts"),
        ([[1, -0.1], [-0.1, 1]], "probabilities"),
        ([[0, 0.5], [0.5, 0]], r"diagonal.*1 - matrix.*\[0, 0\] is 0"),
        ([["a", "b"], ["c", "d"]], "real numbers"),
    ],
)
def test_a_matrix_that_is_no_psm_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        jc.Similarity.from_matrix(matrix)


def test_a_rounded_matrix_is_made_exact_and_the_users_is_left_alone():
    given = dense.psm(LABELS) + 1e-7 * np.random.default_rng(6).random((N, N))
    before = given.copy()
    matrix = jc.Similarity.from_matrix(given).dense()
    assert (matrix == matrix.T).all()
    assert (matrix.diagonal() == 1).all()
    assert abs(matrix - given).max() < 2e-7
    assert (given == before).all()


@pytest.mark.parametrize("loss", ["pear_psm", "binder", "vi_lb"])
def test_losses_on_a_similarity_equal_those_on_its_draws(loss):
    similarity, matrix = both("weighted")
    want = [dense.expected_loss(c, LABELS, loss, WEIGHTS) for c in LABELS[:4]]
    close(jc.expected_loss(LABELS[:4], similarity, loss), want)
    close(jc.expected_loss(LABELS[:4], jc.Similarity.from_matrix(matrix), loss), want)


@pytest.mark.parametrize("loss", ["pear_psm", "vi_lb"])
def test_with_absent_items_the_psm_losses_need_a_similarity(loss):
    similarity, _ = both("absent")
    want = dense.expected_loss(LABELS[0], GAPPY, loss, missing=-1)
    close(jc.expected_loss(LABELS[0], similarity, loss), want)
    with pytest.raises(ValueError, match=r"absent items.*psm\(draws\)"):
        jc.expected_loss(LABELS[0], similarity.draws, loss)


def test_costs_names_and_trivial_partitions_on_a_matrix():
    frame = pd.DataFrame([[1, 0.75, 0], [0.75, 1, 0], [0, 0, 1]], columns=["a", "b", "c"])
    labels = pd.Series([0, 0, 1], index=["c", "a", "b"])
    loss = jc.Binder(split_cost=2, merge_cost=0.5)
    close(jc.expected_loss(labels, jc.Similarity.from_matrix(frame), loss), 2 * (1.5 + 0.5) / 9)
    for matrix, want in [(np.ones((3, 3)), [1, 0]), (np.eye(3), [0, 1])]:
        assert jc.pear([[0, 0, 0], [0, 1, 2]], jc.Similarity.from_matrix(matrix)).tolist() == want


def test_pear_of_a_similarity_is_criterion_13():
    close(jc.pear([0, 0, 1, 1], jc.psm([[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]])), 16 / 25)


@pytest.mark.parametrize("loss", ["pear", "vi", "nvi", "id", "nid"])
def test_losses_that_need_the_draws_refuse_a_similarity(loss):
    with pytest.raises(ValueError, match=f"'{loss}' needs the draws.*'pear_psm'"):
        jc.expected_loss(LABELS[0], jc.psm(LABELS), loss)
