"""The command, the AnnData tool, the report and the stored files."""

import re
from dataclasses import fields, replace
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import jaxclust as jc
from jaxclust._cli.main import main
from tests.faults import refused

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def files(logs, planted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logs.to_csv("logs.csv")
    traits = {"dose": planted.activity[0], "batch": np.resize(["a", "b", "c"], 40)}
    pd.DataFrame(traits, logs.columns).iloc[::-1].to_csv("samples.csv")
    Path("sets.gmt").write_text("\t".join(["pathway", "", *logs.index[planted.labels == 1]]))


def command(line):
    return main(["gene-modules", *line.split()])


def test_the_command_writes_everything(files, found):
    more = "--traits samples.csv --gene-sets sets.gmt --preservation logs.csv"
    assert command(f"logs.csv -o out {more}") == 0
    tables = {path.stem: pd.read_csv(path) for path in Path("out").glob("*.csv")}
    for name, table in tables.items():
        assert {*table} >= {*pd.read_csv(SAMPLES / "gene-modules-1" / f"{name}.csv")}
    assert np.array_equal(tables["genes"].module, found.labels)
    assert np.allclose(tables["eigengenes"].set_index("sample").T, found.eigengenes, atol=1e-5)
    assert tables["traits"].loc[0, ["module", "trait"]].tolist() == [0, "dose"]
    assert tables["enrichment"].loc[0, ["module", "gene_set"]].tolist() == [1, "pathway"]
    assert (tables["preservation"].adjusted_p < 0.01).all()
    assert np.array_equal(jc.GeneModules.load("out/modules.npz").labels, found.labels)
    page = Path("out/report.html").read_text()
    assert all(word in page for word in (found.modules.hub[2], "dose", "pathway", "z = "))

    assert command("logs.csv -o out") == 0
    assert not Path("out/traits.csv").exists()


def test_covariates_are_a_file_or_columns_of_the_traits(files):
    pd.read_csv("samples.csv", index_col=0)[["batch"]].to_csv("batch.csv")
    assert command("logs.csv -o a --covariates batch.csv") == 0
    assert command("logs.csv -o b --traits samples.csv --covariates batch") == 0
    first, second = (jc.GeneModules.load(f"{name}/modules.npz") for name in "ab")
    assert first._basis.shape == (40, 3)
    assert np.array_equal(first.eigengenes, second.eigengenes)
    assert set(pd.read_csv("b/traits.csv").trait) == {"dose"}


def test_genes_can_be_named_by_their_symbols(files, logs):
    symbols = [f"Sym{i}" for i in range(len(logs))]
    logs.assign(symbol=[None, *symbols[1:]]).to_csv("both.csv")
    assert command("both.csv -o out --gene-names symbol") == 0
    assert pd.read_csv("out/genes.csv").gene.tolist() == ["g1", *symbols[1:]]
    assert jc.gene_modules(logs.values, gene_names=symbols).gene_names == (*symbols,)
    with refused("bad_value", ("gene_names", None)):
        jc.gene_modules(logs, gene_names="symbol")


def test_the_commands_advice_can_be_followed(files, logs, found, capsys):
    logs.T.to_csv("turned.csv")
    assert command("turned.csv -o out") != 0
    assert not Path("out").exists()
    assert "--no-items-in-rows" in capsys.readouterr().err
    assert command("turned.csv -o out --no-items-in-rows") == 0
    assert np.array_equal(pd.read_csv("out/genes.csv").module, found.labels)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--traits logs.csv", "--traits"),
        ("--gene-sets samples.csv", "samples.csv"),
        ("--traits samples.csv --covariates day", "--covariates"),
        ("--preservation samples.csv", "samples.csv"),
    ],
)
def test_a_wrong_file_is_named_and_nothing_is_written(files, capsys, flags, named):
    assert command(f"logs.csv -o out {flags}") != 0
    assert not Path("out").exists()
    assert named in capsys.readouterr().err.splitlines()[-1]


def test_an_anndata_gives_the_same_in_every_face(files, logs, found):
    adata = anndata.AnnData(logs.T)
    adata.write_h5ad("cells.h5ad")
    assert command("cells.h5ad -o out") == 0
    assert np.array_equal(pd.read_csv("out/genes.csv").module, found.labels)
    for given in (adata, "cells.h5ad"):
        assert np.array_equal(jc.gene_modules(given).labels, found.labels)

    jc.tl.gene_modules(adata, copy=True).write_h5ad("done.h5ad")
    done = anndata.read_h5ad("done.h5ad")
    assert adata.var.empty
    assert np.array_equal(done.var.gene_module.cat.codes, found.labels)
    assert np.allclose(done.obsm["X_gene_module"], found.eigengenes.T)
    assert done.uns["gene_module"]["modules"].hub.tolist() == found.modules.hub.tolist()


def test_the_tool_takes_raw_and_columns_of_obs(logs, planted):
    adata = anndata.AnnData(
        logs.T,
    )
    adata.obs["batch"] = np.resize(["a", "b", "c"], 40)
    adata.raw = adata
    adata = adata[:, ::-2].copy()
    jc.tl.gene_modules(adata, layer="raw", covariates="batch")
    assert jc.adjusted_rand(adata.var.gene_module.cat.codes + 1, planted.labels[::-2] + 1) > 0.9
    with refused("bad_value", ("covariates", None)):
        jc.tl.gene_modules(adata, covariates="day")


def test_a_result_is_saved_whole(found, tmp_path):
    found.save(tmp_path / "modules.npz")
    loaded = jc.GeneModules.load(tmp_path / "modules.npz")
    for field in fields(found):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(found, field.name))


def test_the_sample_of_format_1_opens():
    folder = SAMPLES / "gene-modules-1"
    result = jc.GeneModules.load(folder / "modules.npz")
    genes, eigengenes = (pd.read_csv(folder / f"{name}.csv") for name in ("genes", "eigengenes"))
    assert result.gene_names == (*genes.gene,)
    assert np.array_equal(result.labels, genes.module)
    assert np.allclose(result.genes.kme, genes.kme, equal_nan=True, atol=1e-5)
    assert np.allclose(result.traits(eigengenes).effect[: result.n_modules], 1)
    assert np.array_equal(result.enrichment(folder / "modules.gmt").overlap, result.sizes)
    stored = anndata.read_h5ad(SAMPLES / "gene-modules-1.h5ad")
    assert stored.uns["gene_module"]["format_version"] == 1
    assert np.array_equal(stored.var.gene_module.cat.codes, result.labels)


def test_a_stored_sample_keeps_its_replicates():
    result = jc.GeneModules.load(SAMPLES / "gene-modules-1-replicates.npz")
    assert result.eigengenes.shape == (2, 24)
    assert {*result.traits({"dose": np.arange(24) % 20}).n_samples.tolist()} == {20}


def test_names_stay_text(found, planted, tmp_path):
    def hostile(names):
        return tuple(f'=<script>"{name}' for name in names)

    named = replace(found, gene_names=hostile(found.gene_names), sample_names=hostile(range(40)))
    traits = {"<b onclick>": hostile(planted.activity[0] > 0)}
    sets = {"<img src=x>": named.hubs(0).gene}
    jc.write_module_report(tmp_path / "a.html", named, traits=traits, gene_sets=sets, title="<i>")
    page = (tmp_path / "a.html").read_text()
    assert not re.search("<script|<img|<i>|<b on", page)
    assert "&lt;img src=x&gt;" in page
    named.write_gmt(tmp_path / "a.gmt")
    assert "\t=" not in (tmp_path / "a.gmt").read_text()
    assert np.array_equal(named.enrichment(tmp_path / "a.gmt").overlap, named.sizes)


def test_a_report_says_so_when_there_is_no_module(logs, tmp_path):
    result = jc.gene_modules(np.random.default_rng(0).permuted(logs.values, axis=1))
    jc.write_module_report(tmp_path / "a.html", result, traits={"dose": np.arange(40)})
    page = (tmp_path / "a.html").read_text()
    assert result._headline() in page
    assert "<svg" not in page
