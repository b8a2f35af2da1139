"""What `gene_modules` finds, and what it refuses."""

import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.cluster import hierarchy

import jaxclust as jc
from jaxclust._genes import kernels, runs
from jaxclust._genes.joining import joined
from jaxclust._runtime.errors import LimitError
from tests.faults import refused, warned
from tests.models.test_accelerator import unordered_sums


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def recovery(result, truth):
    return jc.adjusted_rand(result.labels + 1, truth + 1)


def test_planted_modules_are_found_in_counts_of_uneven_depth(planted):
    result = jc.gene_modules(planted.counts)
    assert result.n_modules == 3
    assert recovery(result, planted.labels) > 0.9
    assert np.mean(result.labels[planted.labels < 0] >= 0) < 0.05
    assert np.diag(np.corrcoef(result.eigengenes, planted.activity), 3).min() > 0.97


def test_shuffled_genes_are_in_no_module_even_if_they_are_skewed(logs):
    rng = np.random.default_rng(0)
    spiked = logs.values + 8 * (rng.random(logs.shape) < 0.03)
    for values in (logs.values, spiked):
        result = jc.gene_modules(rng.permuted(values, axis=1))
        assert result.n_modules == 0
        assert (result.labels == -1).all()
    assert result.eigengenes.shape == (0, 40)
    assert len(result.modules) == 0
    assert len(result.traits({"dose": np.arange(40)})) == 0
    assert len(result.enrichment({"some": ["1", "2"]})) == 0
    assert len(result.preservation(spiked)) == len(result.tree.order) == 0


def test_a_seed_repeats_and_another_agrees(logs, found):
    assert np.array_equal(jc.gene_modules(logs).labels, found.labels)
    assert recovery(jc.gene_modules(logs, seed=1), found.labels) > 0.95


def test_opposites_are_apart_unless_asked(logs, planted):
    is_turned = (planted.labels == 0) & (np.arange(len(logs)) % 3 == 0)
    values = np.where(is_turned[:, None], -logs.values, logs.values)
    apart, together = jc.gene_modules(values), jc.gene_modules(values, signed=False)
    assert apart.n_modules == 4
    assert np.nanmin(apart.genes.kme) > 0
    assert together.n_modules == 3
    assert recovery(together, planted.labels) > 0.9
    assert np.mean(together.genes.kme[is_turned] < 0) > 0.95


@pytest.mark.parametrize("codes", [["a", "b", "c"], [1, 2, 3]])
def test_covariates_remove_a_batch(logs, planted, codes):
    rng, batch = np.random.default_rng(0), np.arange(40) % 3
    values = logs + rng.normal(0, 1.5, (len(logs), 3))[:, batch]
    covariates = pd.DataFrame({"batch": np.array(codes)[batch]}, logs.columns).iloc[::-1]
    assert recovery(jc.gene_modules(values), planted.labels) < 0.5
    result = jc.gene_modules(values, covariates=covariates)
    assert recovery(result, planted.labels) > 0.9
    assert np.allclose(result.eigengenes @ np.eye(3)[batch], 0, atol=1e-5)


def test_gaps_are_taken_and_kme_skips_them(logs, planted):
    gappy = logs.mask(np.random.default_rng(0).random(logs.shape) < 0.1)
    result = jc.gene_modules(gappy)
    assert recovery(result, planted.labels) > 0.9
    own = gappy[result.labels == 0].T.corrwith(pd.Series(result.eigengenes[0], logs.columns))
    assert np.allclose(result.genes.kme[result.labels == 0], own, atol=1e-5)


def test_genes_that_lack_the_same_samples_stay_in_their_modules(logs, planted):
    merged = logs.copy()
    merged.iloc[::2, :16] = np.nan
    result = jc.gene_modules(merged)
    assert result.n_modules == 3
    assert recovery(result, planted.labels) > 0.85


def test_eigengenes_and_kme_are_those_of_a_plain_svd(logs, found):
    for module in range(3):
        members = logs.values[found.labels == module]
        members = unit(members - members.mean(axis=1, keepdims=True))
        _, values, axes = np.linalg.svd(members, full_matrices=False)
        axis = axes[0] * np.sign(axes[0] @ members.mean(axis=0))
        assert np.allclose(found.eigengenes[module], axis, atol=1e-6)
        assert found.modules.explained[module] == pytest.approx(values[0] ** 2 / len(members))
        assert np.allclose(found.genes.kme[found.labels == module], members @ axis, atol=1e-6)
        assert found.hubs(module, 1).kme[0] == pytest.approx((members @ axis).max())


def test_every_gene_has_a_nearest_module(logs, found):
    kme = np.corrcoef(logs, found.eigengenes)[: len(logs), len(logs) :]
    assert np.array_equal(found.genes.nearest, kme.argmax(axis=1))
    assert np.allclose(found.genes.nearest_kme, kme.max(axis=1), atol=1e-6)


def test_the_least_size_and_support_are_kept(logs, found):
    strict = jc.gene_modules(logs, min_size=40, min_support=0.99)
    assert strict.n_modules == 2
    assert strict.genes.support[strict.labels >= 0].min() == 1
    assert found.genes.support[found.labels >= 0].min() < 1


@pytest.mark.slow
def test_eigengenes_and_kme_are_wgcnas(logs, found, tmp_path):
    logs.assign(module=found.labels)[found.labels >= 0].to_csv(tmp_path / "in.csv")
    code = """
        if (!requireNamespace("WGCNA", quietly = TRUE)) quit(status = 9)
        given <- read.csv("in.csv", row.names = 1)
        x <- t(given[names(given) != "module"])
        found <- WGCNA::moduleEigengenes(x, given$module + 1)
        write.csv(rbind(found$eigengenes, setNames(found$varExplained, names(found$eigengenes))),
                  "eigengenes.csv")
        write.csv(WGCNA::signedKME(x, found$eigengenes, corFnc = "stats::cor"), "kme.csv")
    """
    (tmp_path / "script.R").write_text(code)
    done = shutil.which("Rscript") and subprocess.run(["Rscript", "script.R"], cwd=tmp_path)
    if not done or done.returncode == 9:
        pytest.skip("needs R with WGCNA")
    theirs, kme = (pd.read_csv(tmp_path / f"{n}.csv", index_col=0) for n in ("eigengenes", "kme"))
    assert np.allclose(found.eigengenes.T, theirs[:-1], atol=1e-6)
    assert np.allclose(found.modules.explained, theirs.iloc[-1], atol=1e-6)
    placed = found.genes[found.labels >= 0]
    assert np.allclose(placed.kme, kme.values[np.arange(len(placed)), placed.module], atol=1e-6)


def test_the_tree_is_average_linkage_of_the_genes_eigengenes(found):
    placed = found.labels[found.labels >= 0]
    plain = hierarchy.linkage(found.eigengenes[placed], "average", "correlation")
    assert np.allclose(found.tree.linkage[:, 2], plain[-2:, 2])
    coarse = found.tree.cut(2)
    assert np.array_equal(coarse < 0, found.labels < 0)
    assert jc.adjusted_rand(coarse[coarse >= 0], hierarchy.fcluster(plain, 2, "maxclust")) == 1
    assert np.array_equal(found.tree.cut(3), found.labels)
    with refused("bad_value", ("n_modules", None)):
        found.tree.cut(4)


@pytest.mark.parametrize("n", [5, 512, 1030])
def test_blocks_of_genes_give_what_the_whole_does(n):
    rng = np.random.default_rng(0)
    rows, labels = rng.normal(size=(n, 3)).astype("f4"), rng.integers(4, size=n, dtype="i4")
    assert np.array_equal(kernels.each_gene(kernels.highest, rows), rows.argmax(axis=1))
    assert np.allclose(kernels.cluster_sums(rows, labels, 4), np.eye(4)[labels].T @ rows, atol=1e-4)


def test_k_means_is_lloyds():
    rng = np.random.default_rng(0)
    points, weights = unit(rng.normal(size=(1030, 5))), rng.uniform(1, 2, 1030)
    centres = points[:7]
    for _ in range(runs.N_STEPS):
        labels = (points @ centres.T).argmax(axis=1)
        centres = unit(np.eye(7)[labels].T @ (points * weights[:, None]))
    ours = runs.k_means(points.astype("f4"), weights.astype("f4"), np.arange(7))
    assert np.mean(ours == labels) > 0.995


def test_held_out_samples_join_pieces_but_not_near_neighbours():
    """Clusters 0 and 1 differ by noise, and 2 in truth, though it is as close to them."""
    rng = np.random.default_rng(1)
    shared, other = rng.normal(size=(2, 100))
    means = np.repeat([shared, shared + 0.5 * other], [40, 60], axis=0)
    values = unit(means + 2 * rng.normal(size=(100, 100))).astype("f4")
    labels = np.repeat([0, 1, 2], [20, 20, 60])
    after = jax.jit(joined, static_argnums=(1, 4, 5))(labels, 3, values, values[:, :50], 100, True)
    assert np.mean(after == np.repeat([0, 2], [40, 60])) > 0.9


def test_many_samples_give_the_leading_components():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 5)) @ rng.normal(size=(5, 300)) + rng.normal(size=(400, 300))
    loadings = runs._loadings(values.astype("f4"), np.ones(400, "f4"), rng)
    theirs = np.linalg.eigvalsh(values.T @ values)[-5:]
    assert np.allclose(np.linalg.eigvalsh(loadings @ loadings.T)[-5:], theirs, rtol=1e-4)


def test_a_table_the_wrong_way_round_is_refused_unless_told(logs, found, planted):
    ratios = np.random.default_rng(0).normal(size=(30, 2000))
    for turned in (logs.T, planted.counts.values.T, ratios):
        with refused("genes_in_columns", ("genes_in_rows", False), ("genes_in_rows", True)):
            jc.gene_modules(turned)
    told = jc.gene_modules(logs.T, genes_in_rows=False)
    assert np.array_equal(told.labels, found.labels)
    assert told.gene_names == found.gene_names


def test_bad_input_is_refused(logs, planted):
    counts = planted.counts.values
    cases = [
        ("few_samples", logs.iloc[:, :7], {}),
        ("few_genes", logs[:15], {"genes_in_rows": True}),
        ("few_genes", np.ones((50, 10)), {}),
        ("empty_sample", counts * (np.arange(40) != 3), {}),
        ("negative", logs - 5, {"log": True}),
        ("conflict", counts, {"counts": True, "log": False}),
        ("sample_count", counts, {"covariates": [1, 2, 3]}),
        ("covariate_gap", counts, {"covariates": [np.nan, *range(39)]}),
        ("few_samples", counts, {"covariates": np.eye(40)[:, :35]}),
        ("no_match", logs, {"covariates": pd.Series([1, 2], ["x", "y"])}),
        ("bad_value", logs, {"min_size": 1}),
    ]
    for cause, table, options in cases:
        with refused(cause):
            jc.gene_modules(table, **options)


@pytest.mark.parametrize("limit", [1e4, 1e6])
def test_the_memory_limit_is_kept(logs, limit):
    with pytest.raises(LimitError):
        jc.gene_modules(logs, memory_limit=limit)


def test_progress_is_shown_on_request(logs, capsys):
    jc.gene_modules(logs, progress=True)
    assert "/24" in capsys.readouterr().err


@pytest.mark.slow
def test_several_devices_give_the_same_modules(logs, found, tmp_path):
    np.save(tmp_path / "logs.npy", logs.values)
    code = f"""
import jax, numpy as np, jaxclust as jc
from jaxclust._genes import runs
used, kernel = set(), runs._runs
runs._runs = lambda *args: used.update((labels := kernel(*args)).devices()) or labels
result = jc.gene_modules(np.load({str(tmp_path / "logs.npy")!r}), devices=jax.devices()[1:])
assert used == set(jax.devices()[1:]) and result.labels.tolist() == {found.labels.tolist()}
"""
    env = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True)


@pytest.mark.parametrize("noise", [0, 0.1], ids=["copies", "lanes"])
def test_technical_replicates_count_once(logs, found, noise, tmp_path):
    rng, which = np.random.default_rng(0), np.r_[:40, :20, :5]
    repeated = logs.values[:, which] + rng.normal(0, noise, (len(logs), len(which)))
    jc.gene_modules(repeated).save(tmp_path / "modules.npz")
    result = jc.GeneModules.load(tmp_path / "modules.npz")
    assert np.array_equal(result._replicates, which)
    assert recovery(result, found.labels) > 0.95
    assert result.eigengenes.shape == (3, 65)

    dose = rng.normal(size=40)
    tests = result.traits({"dose": dose[which], "lane": np.arange(65) // 40})
    assert {(row.trait, row.n_samples) for row in tests} == {("dose", 40), ("lane", 65)}
    for row in tests[tests.trait == "dose"]:
        means = np.bincount(which, result.eigengenes[row.module]) / np.bincount(which)
        assert row.p_value == pytest.approx(stats.pearsonr(means, dose).pvalue)


def test_copies_do_not_make_up_for_too_few_samples(logs):
    with refused("few_samples", ("average_replicates", False)):
        jc.gene_modules(np.tile(logs.values[:, :5], 2))


def test_wild_samples_do_not_divide_modules(logs, found):
    wild = logs.assign(s1=logs.s1.values[::-1], s2=2**logs.s2)
    with warned("outlying_sample", column=1):
        result = jc.gene_modules(wild, log=False)
    assert recovery(result, found.labels) > 0.95
    assert np.nanmax(abs(result.genes.kme - found.genes.kme)) < 0.1


def test_a_run_adds_in_a_fixed_order_on_a_gpu():
    rows, labels = np.ones((9, 3), "f4"), np.zeros(9, "i4")
    assert not unordered_sums(lambda *given: kernels.cluster_sums(*given, 2), rows, labels)
    assert not unordered_sums(runs.k_means, rows, rows[:, 0], labels[:2])
