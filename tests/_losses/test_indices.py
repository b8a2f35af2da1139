import json
import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from sklearn import metrics
from sklearn.metrics.cluster import contingency_matrix, pair_confusion_matrix

import jaxclust as jc
from tests import dense

A = dense.noisy_draws(0, 3, 60, 4, noise=0.5)
B = np.vstack([dense.noisy_draws(0, 4, 60, 6), np.arange(60) % 23])


def jaccard(a, b):
    pairs = pair_confusion_matrix(a, b)
    return pairs[1, 1] / (pairs.sum() - pairs[0, 0])


def accuracy(a, b):
    table = contingency_matrix(a, b)
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(a)


def first_part(a, b, **options):
    return jc.variation_of_information(a, b, base=math.e, parts=True, **options)[0]


PEERS = {
    "adjusted_rand": (jc.adjusted_rand, metrics.adjusted_rand_score),
    "rand": (jc.rand, metrics.rand_score),
    "jaccard": (jc.jaccard, jaccard),
    "fowlkes_mallows": (jc.fowlkes_mallows, metrics.fowlkes_mallows_score),
    "matching": (jc.matching_index, accuracy),
    "vi": (jc.variation_of_information, partial(dense.between, loss="vi")),
    "H(a|b)": (
        first_part,
        lambda a, b: metrics.mutual_info_score(a, a) - metrics.mutual_info_score(a, b),
    ),
    **{
        f"nmi {mean}": (
            partial(jc.normalized_mutual_information, average=mean),
            partial(metrics.normalized_mutual_info_score, average_method=mean),
        )
        for mean in ("arithmetic", "geometric", "min", "max")
    },
}
SIMILARITIES = [name for name in PEERS if name not in ("vi", "H(a|b)")]


def close(got, want):
    assert np.shape(got) == np.shape(want)
    np.testing.assert_allclose(got, want, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", PEERS)
def test_every_shape_matches_a_peer(name):
    index, peer = PEERS[name]
    want = np.array([[peer(a, b) for b in B] for a in A])
    assert isinstance(index(A[0], B[0]), float)
    close(index(A[0], B[0]), want[0, 0])
    close(index(A[0], B), want[0])
    close(index(A, B[4]), want[:, 4])
    close(index(A, B), want)
    close(index(A, B[:2]), want[:, :2])
    close(index(A, B[2:], paired=True), want[:, 2:].diagonal())


@pytest.mark.parametrize("name", PEERS)
def test_absent_items_are_left_out_on_either_side(name):
    index, peer = PEERS[name]
    held = np.random.default_rng(1).random(A.shape) < 0.7
    gappy = jc.Draws(np.where(held, A, -1), missing=-1)
    rows = list(zip(A, B[2:], held, strict=True))
    close(index(gappy, B[0]), [peer(a[h], B[0][h]) for a, _, h in rows])
    close(index(B[2:], gappy, paired=True), [peer(b[h], a[h]) for a, b, h in rows])


@pytest.mark.parametrize("name", SIMILARITIES)
def test_trivial_partitions_give_no_nan(name):
    index = PEERS[name][0]
    for labels in ([0], [0, 0], [0, 1, 2]):
        assert index(labels, labels) == 1
    assert index([0, 0, 0], [0, 1, 2]) == (1 / 3 if name == "matching" else 0)


def test_known_values():
    items = np.arange(100_000)
    assert jc.adjusted_rand(items % 2, items // 50_000) == pytest.approx(-1 / 99_998, rel=1e-12)
    assert jc.adjusted_rand([0, 0, 0], [0, 0, 1]) == 0
    assert jc.adjusted_rand([1, 2**32 + 1, 1], [0, 1, 0]) == 1


def test_many_small_clusters():
    items = np.arange(100_000)
    a, b = items // 2, (items + 1) // 3
    assert jc.adjusted_rand(items, items) == jc.matching_index(items, items[::-1]) == 1
    close(jc.adjusted_rand(a, b), metrics.adjusted_rand_score(a, b))
    assert (
        jc.contingency_table(a, b, sparse=True) != contingency_matrix(a, b, sparse=True)
    ).nnz == 0
    with pytest.raises(MemoryError, match="sparse=True"):
        jc.contingency_table(a, b, memory_limit=1e9)


def test_the_matching_is_a_best_one():
    for seed in range(10):
        a, b = dense.noisy_draws(seed, 2, 60, 5 + 3 * seed, noise=0.5)
        close(jc.matching_index(a, b), accuracy(a, b))


def test_the_table_follows_sorted_labels_and_names():
    assert (jc.contingency_table(A[0], B[4]) == contingency_matrix(A[0], B[4])).all()
    a, b = pd.Series([9, 9, 1], index=list("xyz")), pd.Series(list("qpp"), index=list("zxy"))
    assert jc.contingency_table(a, b).tolist() == [[0, 1], [2, 0]]


def test_matches_mcclust(shared):
    recorded = json.loads((shared / "reference" / "mcclust.json").read_text())
    for name in ("cls.draw1.5", "cls.draw2"):
        draws, want = np.load(shared / f"data/public/draws/{name}.npz")["draws"], recorded[name]
        both = draws[0], np.arange(400) // 50
        close(jc.adjusted_rand(*both), want["arandi"])
        close(jc.rand(*both), want["arandi_unadjusted"])
        close(jc.variation_of_information(*both), want["vi_dist"])
        assert jc.psm(draws).dense().sum() == pytest.approx(want["psm_sum"], rel=1e-12)


def test_bad_input_is_refused_with_the_cause():
    gappy = jc.Draws([[0, 0, -1], [0, 1, 1]], missing=-1)
    for call, message in [
        (lambda: jc.rand([0, 1], [0, 1, 2]), "`a` has 2 items but `b` has 3"),
        (lambda: jc.rand(A, B, paired=True), "`a` has 3 and `b` has 5"),
        (lambda: jc.rand(gappy, gappy), "One side must label every item"),
        (lambda: jc.rand(A[None], B), r"\(n items,\) or \(C, n\)"),
        (lambda: jc.contingency_table(A, B[0]), "stack of 3"),
        (lambda: jc.variation_of_information(A, B, base=1), "`base`"),
        (lambda: jc.normalized_mutual_information(A, B, average="mean"), "'geometric'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
