"""`n_clusters`, `min_cluster_size` and `fixed`, against every partition of a few items."""

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._search import greedy
from jaxclust._search.local.constrained import project
from jaxclust._search.objective.constraints import Constraints
from jaxclust._search.objective.protocol import MoveGains
from tests import dense
from tests._search.test_brute_force import all_losses, all_partitions

pytestmark = pytest.mark.filterwarnings("ignore:.*of the draws are")


def keeps(labels, n_clusters=None, min_cluster_size=1, fixed=None):
    """Whether each of (C, n) clusterings keeps the constraints."""
    same = labels[:, :, None] == labels[:, None, :]
    sizes = same.sum(axis=2)
    fine = sizes.min(axis=1) >= min_cluster_size
    if n_clusters:
        fine &= (1 / sizes).sum(axis=1).round() == n_clusters
    if fixed is not None:
        known = np.outer(fixed >= 0, fixed >= 0)
        fine &= (same[:, known] == dense.together(fixed)[known]).all(axis=1)
    return fine


def asked(rng, n):
    """Any mixture of the three, possible or not."""
    every = {
        "n_clusters": int(rng.integers(1, 6)),
        "min_cluster_size": int(rng.integers(2, 5)),
        "fixed": np.where(rng.random(n) < 0.4, 7 * rng.integers(3, size=n), -1),
    }
    chosen = rng.integers(1, 8)
    return {name: value for bit, (name, value) in enumerate(every.items()) if chosen >> bit & 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "enumerates"), [("pear", True), ("vi", True), ("pear", False), ("vi_lb", False)]
)
def test_finds_the_best_partition_that_keeps_them_or_refuses(loss, enumerates, monkeypatch):
    if not enumerates:
        monkeypatch.setattr(greedy, "TINY_ITEMS", 0)
    refused, misses = 0, 0
    for seed in range(30):
        draws, options = (
            dense.noisy_draws(seed, 7, 8, 4, 0.5),
            asked(np.random.default_rng(seed), 8),
        )
        allowed = keeps(all_partitions(8)[0], **options)
        if not allowed.any():
            refused += 1
            with pytest.raises(ValueError, match="|".join(options)):
                jc.estimate(draws, loss, max_clusters=None, **options)
            continue
        fit = jc.estimate(draws, loss, max_clusters=None, **options)
        assert fit.converged
        assert keeps(fit.labels[None], **options)
        misses += fit.expected_loss != pytest.approx(all_losses(draws, loss)[allowed].min())
    assert misses <= (0 if enumerates else 3)  # tight sizes leave few moves to search by
    assert 0 < refused < 15


@pytest.mark.parametrize("loss", ["pear", "vi"])
@pytest.mark.parametrize("k", [5, 40])  # dense and sparse tables
def test_no_allowed_move_gains(loss, k):
    n = 60
    for seed in range(5):
        draws, options = (
            dense.noisy_draws(seed, 9, n, k, 0.5),
            asked(np.random.default_rng(seed), n),
        )
        options.update({"n_clusters": 3 + 2 * seed} if "n_clusters" in options else {})
        fit = jc.estimate(draws, loss, max_clusters=None, effort="quick", **options)
        moved = np.tile(fit.labels, (n, fit.n_clusters + 1, 1))
        moved[np.arange(n), :, np.arange(n)] = np.arange(fit.n_clusters + 1)
        moved = moved[options.get("fixed", np.full(n, -1)) < 0].reshape(-1, n)
        near = jc.expected_loss(moved[keeps(moved, **options)], draws, loss)
        assert fit.converged
        assert keeps(fit.labels[None], **options)
        assert near.min() == pytest.approx(fit.expected_loss, abs=1e-12)


def test_any_labels_can_be_made_to_keep_them():
    for seed in range(300):
        rng, n = np.random.default_rng(seed), 20
        options, labels = asked(rng, n), rng.integers(rng.integers(1, 15), size=n)
        groups = np.unique(np.append(-1, options.get("fixed", -1)), return_inverse=True)[1][1:] - 1
        count, size = options.get("n_clusters"), options.get("min_cluster_size", 1)
        given = Constraints(count, size, groups if groups.max() >= 0 else None)
        if len(given.group_sizes) <= (limit := count or 3) <= given.most_clusters(n):
            prices = MoveGains(*rng.random((2, n)), rng.integers(16, size=n))
            made = project(labels, given, limit, rng, prices if seed % 2 else None, seed % 3)
            assert keeps(made[None], **options)
            assert made.max() < limit


def test_sizes_that_leave_no_single_move_are_met_by_swaps():
    truth, rng = np.arange(300) % 6, np.random.default_rng(0)
    draws = np.where(rng.random((30, 300)) < 0.3, rng.integers(6, size=(30, 300)), truth)
    fit = jc.estimate(draws, n_clusters=6, min_cluster_size=50)
    assert jc.adjusted_rand(fit.labels, truth) == 1


def test_a_larger_problem():
    draws, truth = jc.simulate_draws(n_items=3000, n_draws=100)
    free, fit = (jc.estimate(draws, min_cluster_size=size, effort="quick") for size in (None, 60))
    assert fit.n_clusters == 6 < free.n_clusters
    assert (fit.options["min_cluster_size"], fit.at_max_clusters) == (60, False)
    exact = jc.estimate(draws, n_clusters=6, init=free)
    assert exact.expected_loss == pytest.approx(fit.expected_loss, abs=2e-5)
    known = np.where(np.arange(3000) < 500, truth, -1)
    pinned = jc.estimate(draws, fixed=known, min_cluster_size=60, effort="quick")
    assert jc.adjusted_rand(pinned.labels[:500], truth[:500]) == 1
    assert jc.adjusted_rand(pinned.labels[500:], fit.labels[500:]) > 0.98


def test_fixed_is_matched_by_name_and_may_be_text():
    pandas = pytest.importorskip("pandas")
    draws = jc.Draws([[0, 0, 1, 1]], item_names=list("abcd"))
    fit = jc.estimate(draws, "vi", fixed=pandas.Series(["x", "y", -1, "x"], list("bdac")))
    assert fit.labels.tolist() == [0, 0, 0, 1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_clusters": 7}, "`n_clusters` must be at most the 6 items"),
        ({"n_clusters": 2.5}, "`n_clusters` must be a whole number"),
        ({"min_cluster_size": 7}, "`min_cluster_size` must be at most"),
        ({"n_clusters": 3, "max_clusters": 2}, "`n_clusters` has 3.*`max_clusters` is 2"),
        ({"n_clusters": 3, "min_cluster_size": 3}, "`n_clusters`.*`min_cluster_size`.*at most 2"),
        ({"fixed": [0, 1, 2, 2, 2, 2], "max_clusters": 2}, "`fixed` has 3.*`max_clusters`"),
        ({"fixed": [0, 1, 2, 2, 2, 2], "n_clusters": 2}, "`n_clusters` is 2, but `fixed`"),
        ({"fixed": [0, 1, 1, 1, 1, -1], "min_cluster_size": 3}, "`fixed`.*`min_cluster_size`"),
        ({"fixed": [0, 1]}, "`fixed` has 2 items"),
        ({"fixed": [True] * 6}, "`fixed` must have a label"),
        ({"fixed": [0, 0.5, 1, 1, 1, 1]}, "`fixed`.*-1"),
        ({"n_clusters": 2, "method": "average"}, "'average' cannot keep to `n_clusters`"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        jc.estimate([[0, 0, 0, 1, 1, 2]], **options)


def test_a_cost_of_zero():
    draws = dense.noisy_draws(0, 9, 40, 3, 0.5)
    for loss in (jc.Binder(merge_cost=0), jc.VI(merge_cost=0), jc.Binder(split_cost=0)):
        fit = jc.estimate(draws, loss, max_clusters=None, effort="quick")
        assert (fit.expected_loss, fit.converged) == (0, True)
    with pytest.raises(ValueError, match="both 0"):
        jc.VI(split_cost=0, merge_cost=0)
