import json

import numpy as np
import pytest

import jaxclust as jc
from jaxclust import mcclust
from tests import dense

CLS = dense.noisy_draws(0, 20, 24, 4, noise=0.4) + 1
PSM = dense.psm(CLS)


def close(value):
    return pytest.approx(value, abs=1e-9, rel=0)


@pytest.fixture(scope="module", params=["cls.draw1.5", "cls.draw2"])
def case(request, shared):
    """The draws, their PSM, and what mcclust 1.0.1 gave."""
    draws = np.load(shared / f"data/public/draws/{request.param}.npz")["draws"]
    results = json.loads((shared / "reference/mcclust.json").read_text())
    return draws, mcclust.comp_psm(draws), results[request.param]


def test_scores_are_rs(case):
    draws, psm, r = case
    truth = np.arange(400) // 50
    assert mcclust.arandi(draws[0], truth) == close(r["arandi"])
    assert mcclust.arandi(draws[0], truth, adjust=False) == close(r["arandi_unadjusted"])
    assert mcclust.vi_dist(draws[0], truth) == close(r["vi_dist"])
    assert mcclust.vi_dist(draws[0], truth, True) == close(list(r["vi_dist_parts"].values()))
    assert psm.sum() == close(r["psm_sum"])
    assert mcclust.pear(draws[:3], psm) == close(r["pear"])
    assert mcclust.binder(draws[:3], psm) == close(r["binder"])
    assert mcclust.norm_label(draws[0]).tolist() == r["norm_label"]


def complete_linkage(psm, n_clusters):
    """The textbook algorithm, which of the closest pairs merges the first. Also counts the ties."""
    distances, labels, ties = 1 - psm, np.arange(len(psm)), 0
    np.fill_diagonal(distances, np.inf)
    for _ in range(len(psm) - n_clusters):
        a, b = divmod(distances.argmin(), len(psm))
        ties += np.count_nonzero(distances[[a, b]] == distances[a, b]) > 2
        distances[a] = distances[:, a] = np.maximum(distances[a], distances[b])
        distances[b] = distances[:, b] = np.inf
        labels[labels == b] = a
    return mcclust.norm_label(labels).tolist(), ties


def assert_only_ties_differ(psm, ours, theirs):
    """R's cut is complete linkage under one order of tied merges, and ours is SciPy's."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    labels, ties = complete_linkage(psm, max(theirs))
    assert labels == theirs
    assert ties > 0
    tree = linkage(1 - psm[np.triu_indices(len(psm), 1)], "complete")
    assert mcclust.arandi(ours, cut_tree(tree, max(ours))[:, 0]) == 1


@pytest.mark.parametrize("call", ["maxpear", "minbinder"])
def test_optima_are_rs_but_for_ties(case, call):
    draws, psm, r = case
    found = getattr(mcclust, call)(psm, draws, method="all")
    assert found.names == tuple(r[call]["cl"])
    for name, labels, value in zip(found.names, found.cl.tolist(), found.value, strict=True):
        if name == "comp" and labels != r[call]["cl"][name]:
            assert_only_ties_differ(psm, labels, r[call]["cl"][name])
        else:
            assert (labels, value) == (r[call]["cl"][name], close(r[call]["value"][name]))
    assert getattr(mcclust, call)(psm).value == close(r[call]["value"]["avg"])


def test_medv_is_rs_but_for_ties(case):
    _, psm, r = case
    if (labels := mcclust.medv(psm).tolist()) != r["medv"]:
        assert_only_ties_differ(psm, labels, r["medv"])


def test_laugreen_is_rs(case):
    _, psm, r = case
    found = mcclust.laugreen(psm[::16, ::16])
    assert (found.cl.tolist(), found.value) == (r["laugreen"]["cl"], close(r["laugreen"]["value"]))


@pytest.mark.parametrize("case", ["cls.draw2"], indirect=True)
def test_relabel_is_rs(case, capsys):
    draws, _, r = case
    with pytest.warns(UserWarning, match="Left out 393 of 500 draws"):
        found = mcclust.relabel(draws)
    assert (len(found.cls), found.P.shape[1]) == (r["relabel"]["draws"], r["relabel"]["clusters"])
    assert (found.cl.tolist(), found.loss_val) == (
        r["relabel"]["cl"],
        close(r["relabel"]["loss_val"]),
    )
    assert float(capsys.readouterr().out.split()[-1]) == found.loss_val


def test_all_puts_the_best_first_and_may_include_lau_green():
    found = mcclust.minbinder(PSM, CLS, "all", max_k=2, include_lg=True)
    assert found.names == ("best", "avg", "comp", "draws", "laugreen")
    assert found.value[0] == found.value[4] == found.value.min()
    assert found.cl[1:3].max() == 2
    assert found.value == close([abs(dense.together(c) - PSM).sum() / 2 for c in found.cl])
    assert mcclust.minbinder(PSM, CLS, "draw").value == close(found.value[3])
    assert mcclust.laugreen(PSM, found.cl[4]).iter_lg == 1 < found.iter_lg
    assert mcclust.laugreen(PSM, tol=1e9).iter_lg == 1


def test_any_labels_and_a_slightly_asymmetric_matrix():
    np.testing.assert_allclose(mcclust.comp_psm(np.char.add("c", CLS.astype(str))), PSM)
    np.testing.assert_allclose(mcclust.comp_psm(10**12 * CLS), PSM)
    assert (mcclust.maxpear(PSM + 1e-7 * np.tri(24, k=-1)).cl == mcclust.maxpear(PSM).cl).all()


def test_pair_counts_do_not_overflow():
    halves = np.arange(70_000) % 2
    assert mcclust.arandi(halves, 1 - halves) == 1
    assert mcclust.binder(0 * halves, jc.psm([halves])) == pytest.approx(35_000**2)


@pytest.mark.parametrize("cl", [[1, 1, 1], [1, 2, 3], [1]])
def test_trivial_partitions_give_no_nan(cl):
    psm = mcclust.comp_psm([cl])
    assert mcclust.arandi(cl, cl) == mcclust.pear(cl, psm) == 1
    assert mcclust.maxpear(psm, max_k=9).cl.tolist() == mcclust.medv(psm).tolist() == cl
    assert mcclust.relabel([cl, cl], print_loss=False).loss_val == mcclust.vi_dist(cl, cl) == 0


def test_matrices_and_labels_go_back_and_forth():
    assert mcclust.sim_to_cl(mcclust.clto_sim([3, 3, 1, 2, 2])).tolist() == [1, 1, 2, 3, 3]
    with pytest.warns(UserWarning, match="matrix of no clustering"):
        assert mcclust.sim_to_cl([[1, 0, 1], [0, 1, 1], [1, 1, 1]]).tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mcclust.maxpear(CLS), r"`psm` must have shape \(n, n\).*comp_psm"),
        (lambda: mcclust.maxpear(PSM, method="all"), "`cls_draw` is needed"),
        (lambda: mcclust.maxpear(PSM, method="a"), "Unknown `method` 'a'"),
        (lambda: mcclust.minbinder(PSM, max_k=0), "`max_k` must"),
        (lambda: mcclust.pear([1, 2], PSM), "`cls` has 2 items but `psm` has 24"),
        (lambda: mcclust.laugreen(PSM, tol=-1), "`tol` must"),
        (lambda: mcclust.medv(PSM, h=2), "`h` must"),
        (lambda: mcclust.sim_to_cl(PSM), "only 0 and 1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
