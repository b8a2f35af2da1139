import numpy as np
import pytest

import jaxclust as jc
from jaxclust._search import driver, exact
from jaxclust._search.exact import program, subsets
from tests import dense

LABELS = dense.noisy_draws(5, 40, 7, 3, noise=0.7)
WEIGHTS = np.random.default_rng(1).random(40) ** 8
HOLES = np.where(np.random.default_rng(2).random(LABELS.shape) < 0.2, -1, LABELS)
ALL = dense.partitions(7)


@pytest.mark.parametrize("most", [1, 3, 7])
def test_every_partition_comes_once(monkeypatch, most):
    monkeypatch.setattr(subsets, "ROOM", 5 * 49)
    found = [
        block.labels(row, 7).tolist()
        for _, block in subsets.partitions(7, most)
        for row in range(len(block.counts))
    ]
    assert found == dense.partitions(7, most).tolist()


def test_twelve_items_have_bells_number_of_partitions():
    assert sum(len(block.counts) for _, block in subsets.partitions(12, 12)) == 4_213_597


@pytest.mark.parametrize("loss", [*dense.LOSSES, jc.VI(split_cost=2)])
@pytest.mark.parametrize("most", [2, 7])
def test_enumeration_finds_the_least_loss(loss, most):
    draws = jc.Draws(LABELS, weights=WEIGHTS)
    fit = jc.estimate(draws, loss, method="exact", max_clusters=most)
    least = jc.expected_loss(ALL[ALL.max(axis=1) < most], draws, loss).min()
    assert fit.expected_loss == pytest.approx(least, abs=1e-13)
    assert fit.converged


@pytest.mark.parametrize("loss", ["pear", "binder", "vi"])
def test_enumeration_with_absent_items(loss):
    draws = jc.Draws(HOLES, weights=WEIGHTS, missing=-1)
    fit = jc.estimate(draws, loss, method="exact", max_clusters=None)
    assert fit.expected_loss == pytest.approx(jc.expected_loss(ALL, draws, loss).min(), abs=1e-13)


def test_a_formula_that_is_not_finite_somewhere_is_reported():
    loss = jc.Loss(lambda joint, candidate, draw, n: joint / candidate, family="pairs")
    with pytest.raises(ValueError, match="must be finite"):
        jc.estimate(LABELS, loss, method="exact", max_clusters=None)


def wheel(spokes=5):
    """A hub that likes every spoke, while the spokes dislike each other: the relaxation is 1/2."""
    matrix = np.eye(spokes + 1)
    matrix[0, 1:] = matrix[1:, 0] = np.linspace(0.9, 1, spokes)
    return jc.Similarity.from_matrix(matrix)


def frustrated(seed):
    matrix = np.triu(np.random.default_rng(seed).random((9, 9)), 1)
    return jc.Similarity.from_matrix(matrix + matrix.T + np.eye(9))


@pytest.mark.parametrize("most", [2, 3, None])
@pytest.mark.parametrize(
    "source",
    [wheel(), *map(frustrated, range(4)), jc.Draws(HOLES, weights=WEIGHTS, missing=-1)],
)
def test_the_integer_program_alone_agrees_with_enumeration(monkeypatch, source, most):
    def solve():
        return jc.estimate(source, jc.Binder(merge_cost=1.3), method="exact", max_clusters=most)

    def one_cluster(_, run):
        labels = np.zeros(run.source.n_items, np.int32)
        run.offer(labels, run.objective.score(labels[None])[0])

    expected = solve()
    monkeypatch.setattr(exact, "MOST_ITEMS", 1)
    monkeypatch.setattr(jc.Greedy, "_search", one_cluster)
    monkeypatch.setattr(driver, "_search_and_check", lambda method, run: method._search(run))
    bounds, raise_bound = [], program.Program._raise_bound

    def record(self, cost):
        raise_bound(self, cost)
        bounds.append(self._run.lower_bound)

    monkeypatch.setattr(program.Program, "_raise_bound", record)
    fit = solve()
    assert fit.expected_loss == pytest.approx(expected.expected_loss, abs=1e-13)
    assert (fit.optimal, expected.optimal) == (True, True)
    assert max(bounds) <= fit.expected_loss <= bounds[-1] + 1e-6


def test_a_stopped_proof_gives_its_bound_and_a_local_optimum_none(tmp_path):
    raw = np.random.default_rng(0).integers(2, size=(5, 60))
    local = jc.estimate(raw, "binder")
    assert (local.converged, local.optimal, local.lower_bound) == (True, False, None)
    jc.estimate(raw, "binder", method="exact", time_limit=0.3).save(tmp_path / "fit.npz")
    fit, psm = jc.Estimate.load(tmp_path / "fit.npz"), jc.psm(raw).dense()
    assert (fit.stop_reason, fit.optimal) == ("time_limit", False)
    assert np.minimum(psm, 1 - psm).mean() - 1e-8 < fit.lower_bound < local.expected_loss


def test_only_enumeration_is_limited_by_the_draws():
    for n, limit in [(7, 3), (13, None)]:
        fit = jc.estimate(dense.noisy_draws(0, 20, n, 3), "binder", method="exact")
        assert fit.options["max_clusters"] == limit
