from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from scipy import sparse

import jaxclust as jc


def test_report_searches_and_writes_the_page(command, chain):
    np.save("data.npy", np.arange(80.0).reshape(40, 2))
    ran = command("report chain.npy -o page.html --data data.npy")
    assert (ran.status, ran.out) == (0, "")
    page = Path("page.html").read_text(encoding="utf-8")
    assert f"40 items in {jc.estimate(chain[0]).n_clusters} clusters" in page
    assert "<b>Profiles.</b>" in page


def test_report_takes_a_clustering(command, chain):
    np.save("labels.npy", np.arange(40) % 7 + 100)
    ran = command("report chain.npy --labels labels.npy -o -")
    assert "40 items in 7 clusters. No cluster recurs" in ran.out
    assert "Warning: Do not rely on clusters 100, 101" in ran.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report chain.npy -o chain.npy", "also an input"),
        ("report chain.npy -o page.html --labels chain.npy", "holds 30 clusterings"),
        ("report chain.npy -o page.html --data chain.npy", "30 rows, but the draws have 40"),
        ("estimate chain.npy --confidence", "--confidence adds columns"),
        ("estimate chain.npy --confidence -o fit.npz", "--confidence adds columns"),
    ],
)
def test_bad_input(command, chain, line, message):
    ran = command(line)
    assert ran.status == 2
    assert message in ran.err
    assert [path.name for path in Path().iterdir()] == ["chain.npy"]


def test_estimate_adds_confidence_columns(command, chain, table):
    assert command("estimate chain.npy -o labels.csv --confidence").status == 0
    rows = table("labels.csv")
    assert list(rows[0]) == ["item", "cluster", "support", "runner_up"]
    items = jc.summarize([int(row["cluster"]) for row in rows], chain[0]).items
    assert [float(row["support"]) for row in rows] == pytest.approx(items.support)
    assert [int(row["runner_up"] or -1) for row in rows] == items.runner_up.tolist()
    assert command("score labels.csv chain.npy").status == 0


def test_the_summary_of_many_clusters_goes_with_the_columns(command, table):
    np.save("many.npy", np.tile(np.arange(41) // 2, (30, 1)))
    ran = command("estimate many.npy -o labels.csv --confidence")
    assert "and 9 more of 1 to 2" in ran.out
    assert {(row["support"], row["runner_up"]) for row in table("labels.csv")} == {("1.0", "")}


def test_the_map_and_the_annotation_come_from_the_table_or_from_files(command, chain):
    x, kinds = np.arange(40.0) / 7, np.array([*"ABCDEFGH"])[jc.estimate(chain[0]).labels]
    frame = pd.DataFrame({"u": x % 1, "v": x % 0.3, "x": x, "y": x % 2, "kind": kinds})
    frame.to_csv("data.csv", index=False)
    frame[["x", "y"]].to_csv("map.csv", index=False)
    frame.kind.to_csv("kinds.csv", index=False)
    own = command("report chain.npy -o - --data data.csv --map x,y --annotation kind")
    assert "left out columns x, y, kind" in own.err
    assert "with the annotation is 1.00" in own.out
    files = "--data data.csv --data-exclude x,y,kind --map map.csv --annotation kinds.csv"
    assert command(f"report chain.npy -o - {files} --annotation-header").out == own.out
    assert "which is no file" in command("report chain.npy -o - --map umap").err


@pytest.mark.slow
def test_commands_take_an_anndata(command, chain):
    best, rng = jc.estimate(chain[0]).labels, np.random.default_rng(0)
    obs = {f"run{m}": pd.Categorical(run.astype(str)) for m, run in enumerate(chain[0])}
    counts = sparse.csr_array(rng.poisson(5 * np.eye(8)[best] + 0.2).astype(float))
    adata = AnnData(counts, obs | {"kind": best}, obsm={"X_umap": rng.normal(size=(40, 2))})
    adata.var_names = [f"CD{j}" for j in range(8)]
    adata.write_h5ad("cells.h5ad")
    page = command("report cells.h5ad --variable run --annotation kind -o -").out
    for wanted in "coordinates that were given", "annotation is 1.00", "CD0 <small>+", "Halves":
        assert wanted in page
    assert command("estimate cells.h5ad --variable run -o labels.csv").status == 0
    compared = command("compare labels.csv cells.h5ad --b-variable kind --json")
    assert '"adjusted_rand": 1.0' in compared.out
    assert command("cluster cells.h5ad --variable X_umap -o found").status == 0
    assert ">CD7<" in Path("found/report.html").read_text(encoding="utf-8")
    assert "has a sparse matrix" in command("fit cells.h5ad -o out").err


def test_resamples_can_be_asked_for_or_left_out(command, chain):
    assert "from 3 resamples" in command("report chain.npy -o - --n-resamples 3").out
    assert "resamples" not in command("report chain.npy -o - --n-resamples 0").out
