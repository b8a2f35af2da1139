import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import jaxclust as jc
from jaxclust._core.kernels import buffers, sums
from jaxclust._core.kernels.passes.passes import Passes
from jaxclust._search.objective import scoring
from tests import dense

M, N = 13, 40
LABELS = np.vstack(
    [dense.noisy_draws(0, M - 3, N, 4), np.zeros(N), np.arange(N), np.arange(N) // 2]
)
CANDIDATES = np.vstack([LABELS[[0, -3, -2, -1]], np.arange(N) % 3, np.arange(N) % 17])
WEIGHTS = np.random.default_rng(1).random(M)
GAPPY = np.where(np.random.default_rng(2).random((M, N)) < 0.3, -1, LABELS)
PER_DRAW = ["pear", "binder", "vi", "nvi", "id", "nid"]


def close(got, want, atol=1e-12):
    np.testing.assert_allclose(got, want, rtol=0, atol=atol)


def check(loss, labels=LABELS, weights=None, missing=None):
    draws = jc.Draws(labels, weights=weights, missing=missing)
    want = [dense.expected_loss(c, labels, loss, weights, missing) for c in CANDIDATES]
    close(jc.expected_loss(CANDIDATES, draws, loss), want)


@pytest.mark.parametrize("loss", dense.LOSSES)
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_matches_the_definition(loss, weights):
    check(loss, weights=weights)


@pytest.mark.parametrize("loss", PER_DRAW)
def test_each_draw_is_compared_on_the_items_that_it_holds(loss):
    check(loss, GAPPY, WEIGHTS, -1)


@pytest.mark.parametrize("clusters", [[7], [8], [9], [20, 3]])
def test_the_draws_own_sums_are_right_whether_or_not_a_table_is_dense(clusters):
    candidates = [np.arange(N) % k for k in clusters]  # 8 x (4 + 1) cells just fit N + 1
    want = [dense.expected_loss(c, LABELS[:5], "vi") for c in candidates]
    close(jc.expected_loss(candidates, LABELS[:5], "vi"), want)


@pytest.mark.parametrize("rows", [1, 5, M, M + 1])
def test_blocks_of_draws_and_candidates_change_nothing(rows, monkeypatch):
    monkeypatch.setattr(buffers, "LABELS", rows * N)
    monkeypatch.setattr(scoring, "candidates_at_once", lambda *_: rows)
    for loss in dense.LOSSES:
        check(loss, weights=WEIGHTS)
    check("vi", GAPPY, missing=-1)


@pytest.mark.parametrize("loss", ["pear", "vi"])
def test_passes_give_the_same_scores(loss, monkeypatch):
    monkeypatch.setattr(sums, "dense_passes", lambda draws, *_: Passes(draws))
    check(loss, weights=WEIGHTS)
    check(loss, GAPPY, missing=-1)


@pytest.mark.parametrize(("name", "kind"), [("binder", jc.Binder), ("vi", jc.VI)])
def test_costs(name, kind):
    costs = {"split_cost": 0.3, "merge_cost": 2.5}
    want = [dense.expected_loss(c, LABELS, name, **costs) for c in CANDIDATES]
    close(jc.expected_loss(CANDIDATES, LABELS, kind(**costs)), want)


def test_matches_salso(shared):
    recorded = json.loads((shared / "reference" / "losses.json").read_text())
    costs = {"split_cost": 0.5, "merge_cost": 1.5}
    losses = {name: name for name in dense.LOSSES}
    losses["binder_split_0.5_merge_1.5"] = jc.Binder(**costs)
    losses["vi_split_0.5_merge_1.5"] = jc.VI(**costs)
    assert recorded
    for name, by_candidate in recorded.items():
        labels = np.load(next((shared / "data").rglob(f"{name}.npz")))["draws"]
        items, draws = np.arange(labels.shape[1]), jc.Draws(labels)
        candidates = [labels[0], labels[-1], items // 50, items]
        for key, loss in losses.items():
            want = [values[key] for values in by_candidate.values()]
            close(jc.expected_loss(candidates, draws, loss), want, 1e-10)


@pytest.fixture(scope="module")
def million():
    labels = dense.noisy_draws(3, 3, 10**6, 3).astype(np.int8)
    return labels[0], labels[1:]


def test_a_million_items_with_x64_off(million):
    labels, draws = million
    n = len(labels)
    tables = np.array([np.bincount(3 * labels + d).reshape(3, 3) for d in draws], float)
    totals = tables.reshape(2, -1), tables.sum(axis=2), tables.sum(axis=1)
    joint, a, b = ((t * (t - 1) / 2).sum(axis=1) for t in totals)
    hj, ha, hb = (-(t / n * np.log2(t / n)).sum(axis=1) for t in totals)
    chance = a[0] * b.mean() / (n * (n - 1) / 2)
    rows = np.mean([t.sum(axis=0)[d] for t, d in zip(tables, draws, strict=True)], axis=0)
    own = np.mean([t[labels, d] for t, d in zip(tables, draws, strict=True)], axis=0)
    want = {
        "pear": [1 - metrics.adjusted_rand_score(labels, d) for d in draws],
        "pear_psm": 1 - (joint.mean() - chance) / ((a[0] + b.mean()) / 2 - chance),
        "binder": 2 * (a + b - 2 * joint) / n**2,
        "vi": 2 * hj - ha - hb,
        "nvi": 1 - (ha + hb - hj) / hj,
        "id": np.maximum(ha, hb) - (ha + hb - hj),
        "nid": 1 - (ha + hb - hj) / np.maximum(ha, hb),
        "vi_lb": np.log2(np.bincount(labels)[labels] * rows / own**2),
    }
    checked = jc.Draws(draws)
    for loss, values in want.items():
        close(jc.expected_loss(labels, checked, loss), np.mean(values), 1e-10)
    assert not jax.config.jax_enable_x64


def test_a_memory_limit_changes_the_way_but_not_the_result(million):
    assert jc.expected_loss(*million, memory_limit=5e7) == jc.expected_loss(*million)
    with pytest.raises(MemoryError, match=r"1,000,000 items needs .* MB"):
        jc.expected_loss(*million, memory_limit=1e6)


def test_nearly_as_many_clusters_as_items_need_no_table():
    items = np.arange(100_000)  # a dense table would take 40 GB
    draws = np.stack([items, items[::-1], items // 2, np.maximum(items, 1)])
    for loss in dense.LOSSES:
        assert jc.expected_loss(items, draws[:2], loss, memory_limit=1e8) == 0
    got = jc.expected_loss(draws[3], draws, "binder", memory_limit=1e8)
    assert got == pytest.approx(2 * (1 + 1 + 49_999 + 0) / 4 / 100_000**2, rel=1e-12)


def test_the_two_criteria_differ():
    draws = [[0, 0, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]]
    close(jc.pear([0, 0, 1, 1], draws), 2 / 3, 1e-15)
    close(jc.expected_loss([0, 0, 1, 1], draws, "pear_psm"), 1 - 16 / 25, 1e-15)


@pytest.mark.parametrize("loss", dense.LOSSES)
@pytest.mark.parametrize("labels", [[7], [0, 0], [0, 1, 2], [0, 0, 2, 2]])
def test_a_partition_has_no_loss_against_copies_of_itself(loss, labels):
    for copies in (1, 7):
        close(jc.expected_loss(labels, [labels] * copies, loss), 0, 1e-15)


@pytest.mark.parametrize("loss", dense.LOSSES)
def test_names_and_types_of_labels_change_nothing(loss):
    labels, rng = LABELS.astype(np.int64), np.random.default_rng(4)
    want = jc.expected_loss(CANDIDATES, labels, loss)
    renamed = np.array([rng.permutation(N)[row] for row in labels])
    forms = [renamed, labels.astype(np.uint8), labels.astype(np.float32), labels.astype(str)]
    for form in [*forms, jnp.asarray(labels), labels.tolist(), labels * 2**32 + 1]:
        assert (jc.expected_loss(CANDIDATES, form, loss) == want).all()
    assert (jc.expected_loss(CANDIDATES.astype(int) * 2**32 + 1, labels, loss) == want).all()


@pytest.mark.parametrize("loss", dense.LOSSES)
def test_integer_weights_equal_repeated_draws(loss):
    counts = np.arange(M) % 4
    want = jc.expected_loss(CANDIDATES, np.repeat(LABELS, counts, axis=0), loss)
    close(jc.expected_loss(CANDIDATES, jc.Draws(LABELS, weights=counts), loss), want, 1e-14)


def test_thousands_of_candidates():
    candidates, draws = dense.partitions(8), LABELS[:5, :8]
    losses = jc.expected_loss(candidates, draws)
    assert losses.shape == (4140,)
    close(losses[::197], [dense.expected_loss(c, draws, "pear") for c in candidates[::197]])


def test_named_items_are_matched_by_name():
    draws = pd.DataFrame([[0, 0, 1]], columns=["a", "b", "c"])
    assert jc.pear(pd.Series([5, 7, 7], index=["c", "a", "b"]), draws) == 1


@pytest.mark.parametrize("average", ["losses", "sums"])
def test_a_users_loss(average):
    def missed(joint, candidate, draw, n, power):
        return ((draw - joint) / n) ** power

    loss = jc.Loss(missed, family="pairs", average=average, parameters={"power": 2})
    split = np.array([(dense.together(d) & ~dense.together(LABELS[0])).sum() for d in LABELS]) / 2
    want = np.mean((split / N) ** 2) if average == "losses" else np.mean(split / N) ** 2
    close(jc.expected_loss(LABELS[0], LABELS, loss), want)


def test_new_sizes_and_parameters_compile_nothing(caplog):
    def everything(m, n, cost):
        labels = dense.noisy_draws(n, m, n, 5)
        for loss in (*dense.LOSSES, jc.Binder(split_cost=cost), jc.VI(merge_cost=cost)):
            jc.expected_loss(labels[: m // 3], labels, loss)
        jc.psm(labels).block(slice(3))
        jc.psm(labels) @ np.ones(n)

    everything(6, 10, 1)
    with jax.log_compiles():
        for m, n in np.random.default_rng(5).integers([3, 2], [40, 3000], size=(10, 2)):
            everything(m, n, m / n)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0)
        assert "Compiling" in caplog.text


@pytest.mark.parametrize(
    ("labels", "draws", "loss", "message"),
    [
        ([0, 1], [[0, 1], [0, np.nan]], "pear", "draw 1, item 1"),
        ([0, 0.5], [[0, 1]], "pear", "item 1 .*`labels`"),
        ([0, 1], [[0, 1], [0]], "pear", "ragged"),
        ([], [[]], "pear", "empty"),
        ([0, 1, 2], [[0, 1]], "pear", "3 items but `draws` has 2"),
        ([0, 1], [[0, 1]], "rand", "'pear', 'pear_psm', 'binder'"),
        ([0, 1], [[0, 1]], jc.Loss(lambda j, a, b, n: j / a, family="pairs"), "0/0"),
        ([0, 1], [[0, 1]], jc.Loss(lambda j, a, b, n: j.sum(), family="pairs"), "elementwise"),
    ],
)
def test_bad_input_is_refused_with_the_cause(labels, draws, loss, message):
    with pytest.raises(ValueError, match=message):
        jc.expected_loss(labels, draws, loss)


@pytest.mark.parametrize(
    "formula", [lambda j, a, b, n: max(a, b) - j, lambda j, a, b, n: np.maximum(a, b) - j]
)
def test_a_formula_in_plain_python_is_told_what_to_use(formula):
    loss, draws = jc.Loss(formula, family="pairs"), [[0, 0, 1]]
    with pytest.raises(ValueError, match="elementwise functions of jax"):
        jc.expected_loss([0, 1, 1], draws, loss)
    with pytest.raises(ValueError, match="elementwise functions of jax"):
        jc.estimate(draws, loss)


@pytest.mark.slow
def test_lists_of_estimates_and_series_are_matched_by_name():
    run = pd.Series([0, 0, 1, 2], list("abcd"))
    draws = jc.Draws([run, run[::-1]])
    assert (draws.item_names, draws.labels.tolist()) == (tuple("abcd"), [[0, 0, 1, 2]] * 2)
    fit = jc.estimate(draws, effort="quick")
    assert jc.expected_loss([run[::-1], fit, run], draws).tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match=r"labels\[1\].*'e'"):
        jc.Draws([run, run.rename({"d": "e"})])
    assert jc.Draws([pd.Series([0, 1], [2, 3]), pd.Series([0, 0], [4, 5])]).n_draws == 2
