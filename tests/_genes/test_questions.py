"""Traits, gene sets and preservation, against SciPy and on shuffled data."""

import gzip
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxclust as jc
from jaxclust._genes.design import span_of
from jaxclust._genes.p_values import hypergeometric_tail
from tests.faults import refused, warned


@pytest.fixture
def traits(planted, logs):
    dose, second, third = planted.activity
    columns = {"dose": dose, "state": np.where(second > 0, "well", "ill")}
    columns["tissue"] = np.array(["a", "b", "c"])[np.digitize(third, [-0.5, 0.5])]
    return pd.DataFrame(columns, logs.columns)


def test_traits_are_scipys(found, traits):
    traits.loc["s3", "dose"] = np.nan
    table = found.traits(traits)
    for row in table:
        eigengene, trait = found.eigengenes[row.module], traits[row.trait]
        if row.trait == "tissue":
            theirs = stats.f_oneway(*(eigengene[trait == level] for level in "abc"))
            effect = (2 * theirs.statistic / (2 * theirs.statistic + 37)) ** 0.5
        else:
            numbers = trait.dropna() if row.trait == "dose" else trait == "well"
            effect, _ = theirs = stats.pearsonr(eigengene[trait.notna()], numbers)
        assert (row.effect, row.p_value) == pytest.approx((effect, theirs.pvalue), rel=1e-6, abs=0)
        assert row.n_samples == trait.count()
    assert np.allclose(table.adjusted_p, stats.false_discovery_control(table.p_value), atol=0)
    top = {(row.module, row.trait, row.highest_in) for row in table[:3]}
    assert top == {(0, "dose", ""), (1, "state", "well"), (2, "tissue", "c")}


def test_traits_are_tested_beyond_the_covariates(found, traits):
    known = np.column_stack([np.ones(40), traits.state == "well"])
    with warned("idle_trait"):
        table = replace(found, _basis=span_of(known)).traits(traits[["dose", "state"]])
    left = np.eye(40) - known @ np.linalg.pinv(known)
    for row in table:
        r = stats.pearsonr(left @ found.eigengenes[row.module], left @ traits.dose).statistic
        p_value = 2 * stats.t.sf(abs(r) * (37 / (1 - r**2)) ** 0.5, 37)
        assert (row.effect, row.p_value) == pytest.approx((r, p_value), rel=1e-6, abs=0)


def test_shuffled_traits_give_even_p_values(found, traits):
    rng = np.random.default_rng(0)
    shuffled = {
        f"{n}{i}": rng.permutation(traits[n]) for n in ("dose", "tissue") for i in range(60)
    }
    table = found.traits(shuffled)
    assert stats.kstest(table.p_value, "uniform").pvalue > 0.01
    assert table.adjusted_p.min() > 0.05


def test_samples_are_matched_by_name_wherever_the_names_stand(found, traits, tmp_path):
    expected, turned = found.traits(traits).p_value, traits.iloc[::-1]
    turned.to_csv(tmp_path / "first.csv")
    later = turned.assign(id=turned.index, title=[f"run {j}" for j in range(40)])
    later[["title", *traits, "id"]].to_csv(tmp_path / "later.csv", index=False)
    for given in (turned, turned.reset_index(), tmp_path / "first.csv", tmp_path / "later.csv"):
        assert np.allclose(found.traits(given).p_value, expected, atol=0)

    numbered = replace(found, sample_names=tuple(str(10 * j) for j in range(40)))
    turned.set_axis(range(390, -1, -10)).to_csv(tmp_path / "numbers.csv", index_label="id")
    assert np.allclose(numbered.traits(tmp_path / "numbers.csv").p_value, expected, atol=0)


def test_samples_that_do_not_match_are_named(found, traits):
    with warned("few_matches"):
        assert set(found.traits(traits[:30]).n_samples) == {30}
    with refused("no_match"):
        found.traits(traits.rename(str.upper))
    with refused("repeated_name"):
        found.traits(pd.concat([traits, traits[:1]]))
    with refused("no_trait"):
        found.traits({"same": [1] * 40})


def test_the_hypergeometric_tail_is_scipys():
    rng = np.random.default_rng(0)
    a, b = rng.integers(1, 2001, (2, 300))
    least = rng.integers(np.maximum(1, a + b - 2000), np.minimum(a, b) + 1)
    theirs = stats.hypergeom.sf(least - 1, 2000, a, b)
    assert np.allclose(hypergeometric_tail(least, 2000, a, b), theirs, rtol=1e-8, atol=1e-290)


def test_enrichment_is_fishers_test_among_the_clustered_genes(found, planted, logs):
    rng, genes = np.random.default_rng(0), logs.index
    sets = {f"random {i}": [*rng.choice(genes, 25, replace=False)] for i in range(40)}
    sets["true"] = [*genes[planted.labels == 1][:20], "unknown", genes[planted.labels == 1][0]]
    is_clustered = (found.labels >= 0) | (np.arange(len(genes)) > 100)
    table = replace(found, _left_out=np.where(is_clustered, "", "faint")).enrichment(sets)
    for row in table[::10]:
        sides = genes.isin(sets[row.gene_set]), found.labels == row.module
        cells = pd.crosstab(*(side[is_clustered] for side in sides))
        theirs = stats.fisher_exact(cells, "greater").pvalue
        assert row.p_value == pytest.approx(theirs, rel=1e-8, abs=0)
    every = np.pad(table.p_value, (0, 3 * 41 - len(table)), constant_values=1)
    assert np.allclose(table.adjusted_p, stats.false_discovery_control(every)[: len(table)], atol=0)
    (row,) = table[table.adjusted_p < 0.05]
    assert (row.module, row.gene_set, row.set_size) == (1, "true", 20)
    assert len(row.genes.split()) == row.overlap


def test_the_modules_own_gmt_is_read_back_in_any_dress(found, tmp_path):
    found.write_gmt(path := tmp_path / "modules.gmt")
    text = path.read_text().replace("\n", "\t\t\r\n\r\n")
    (tmp_path / "windows.gmt").write_bytes(text.encode("utf-16"))
    (tmp_path / "packed.gmt.gz").write_bytes(gzip.compress(path.read_bytes()))
    for name in ("modules.gmt", "windows.gmt", "packed.gmt.gz"):
        table = found.enrichment(tmp_path / name)
        assert table.gene_set.tolist() == ["module_0", "module_1", "module_2"]
        assert np.array_equal(table.overlap, found.sizes)


def test_gene_sets_that_do_not_fit_are_named(found, logs, tmp_path):
    hubs = found.hubs(0).gene.tolist()
    with warned("other_case"):
        assert found.enrichment({"hubs": [*map(str.upper, hubs)]}).overlap.tolist() == [10]
    with warned("few_matches"):
        found.enrichment({"hubs": hubs, "others": [f"x{i}" for i in range(200)]})
    with refused("no_match"):
        found.enrichment({"other": ["TP53"]})
    (tmp_path / "sets.gmt").write_text("a\tabout\tg1\nb,about,g2\n")
    with refused("not_gmt", line=2):
        found.enrichment(tmp_path / "sets.gmt")


def test_only_a_module_that_holds_is_preserved(found, logs):
    rng, other = np.random.default_rng(0), logs.iloc[:, :25].copy()
    other[found.labels == 1] = rng.permuted(other[found.labels == 1], axis=1)
    other = other.drop(found.hubs(2, None).gene[2:]).iloc[::-1]
    table = found.preservation(other, n_permutations=199)
    assert table.p_value[0] == 1 / 200
    assert table.z[0] > 10
    assert table.kme_correlation[0] > 0.7
    assert table.p_value[1] > 0.5
    assert table.n_shared[2] == 2
    assert np.isnan(table.p_value[2])

    pairs = other.T.corr().values[np.triu_indices(len(other), 1)]
    own = other.loc[found.hubs(0, None).gene].T.corr().values[np.triu_indices(found.sizes[0], 1)]
    assert table.correlation[0] == pytest.approx(own.mean(), abs=1e-5)
    assert table.expected[0] == pytest.approx(pairs.mean(), abs=0.005)


def test_random_modules_are_preserved_only_by_chance(found, logs):
    labels = np.random.default_rng(0).permutation(len(logs)) % 51
    random = replace(found, labels=labels, _kme=np.linspace(0.5, 1, len(logs)))
    assert stats.kstest(random.preservation(logs).p_value, "uniform").pvalue > 0.01


def test_another_table_must_have_the_genes(found, logs):
    with refused("no_match"):
        found.preservation(logs.rename(lambda name: f"x{name}"))
    with refused("gene_count"):
        found.preservation(logs.values[:100])
    with refused("bad_value"):
        jc.write_module_report("report.html", found, preservation=logs)
