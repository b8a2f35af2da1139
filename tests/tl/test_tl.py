from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from scipy import sparse

import jaxclust as jc
from tests.faults import refused

pytestmark = pytest.mark.slow

SAMPLE = Path(__file__).parents[1] / "samples" / "result-1.h5ad"
KEYS = [f"leiden_{seed}" for seed in range(8)]


@pytest.fixture(scope="module")
def pbmc():
    """With Leiden runs, every other one on a subsample."""
    adata = sc.datasets.pbmc68k_reduced()
    for seed, key in enumerate(KEYS):
        part = adata[np.random.default_rng(seed).random(700) < 1 - 0.2 * (seed % 2)].copy()
        sc.tl.leiden(part, 0.5, random_state=seed, flavor="igraph", n_iterations=2)
        adata.obs[key] = part.obs["leiden"]
    return adata


@pytest.fixture
def adata(pbmc):
    return pbmc.copy()


def test_consensus_is_the_estimate_of_the_runs(adata):
    draws = jc.Draws([adata.obs[key].cat.codes.to_numpy() for key in KEYS], missing=-1)
    fit = jc.estimate(draws, "vi", seed=3)
    assert jc.tl.consensus(adata, "leiden", loss="vi", random_state=3) is None
    assert_array_equal(adata.obs.jaxclust.astype(int), fit.labels)
    assert list(adata.obs.jaxclust.cat.categories) == [*map(str, range(fit.n_clusters))]
    assert_array_equal(adata.obs.jaxclust_support, jc.summarize(fit, draws).items.support)
    params = {"keys": KEYS, "axis": "obs", "random_state": 3, "loss": "vi"}
    assert adata.uns["jaxclust"]["params"] == params


def test_a_copy_leaves_the_original_alone_and_a_prefix_skips_results(adata):
    made = jc.tl.consensus(adata, KEYS, key_added="leiden_all", copy=True)
    assert "leiden_all" not in adata.obs
    assert "leiden_all" not in adata.uns
    first = made.obs.leiden_all.copy()
    jc.tl.consensus(made, "leiden", key_added="leiden_all")
    assert made.uns["leiden_all"]["params"]["keys"] == KEYS
    assert made.obs.leiden_all.equals(first)


def test_the_result_is_saved_drawn_and_reported(adata, tmp_path):
    jc.tl.consensus(adata, "leiden", loss=jc.Binder(split_cost=2), random_state=None)
    adata.write_h5ad(tmp_path / "saved.h5ad")
    saved = anndata.read_h5ad(tmp_path / "saved.h5ad")
    assert saved.obs.equals(adata.obs)
    assert saved.uns["jaxclust"]["clusters"].equals(adata.uns["jaxclust"]["clusters"])
    ax = sc.pl.umap(saved, color="jaxclust", ax=Figure().add_subplot(), show=False)
    drawn = {to_hex(face).upper() for face in ax.collections[0].get_facecolors()}
    assert drawn == {shade.upper() for shade in adata.uns["jaxclust_colors"]}
    saved.obs["jaxclust"] = saved.obs.jaxclust.cat.rename_categories({"0": "T細胞"})
    jc.tl.report(saved, tmp_path / "page.html", annotation="bulk_labels", layer="raw")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    ari = jc.adjusted_rand(saved.obs.jaxclust, saved.obs.bulk_labels)
    for wanted in "T細胞", "CD79A", "consensus of 8 runs", f"annotation is {ari:.2f}", "were given":
        assert wanted in page


@pytest.mark.filterwarnings("ignore:Another seed")
def test_cluster_takes_the_components_and_its_result_is_reported(adata, tmp_path):
    jc.tl.cluster(adata, n_pcs=12, n_clusters=5, random_state=1)
    expected = jc.cluster(
        adata.obsm["X_pca"][:, :12].astype(float), n_clusters=5, seed=1, standardize=False, pca=0
    )
    assert_array_equal(adata.obs.jaxclust.astype(int), expected.labels)
    assert adata.uns["jaxclust"]["params"]["use_rep"] == "X_pca"
    adata.write_h5ad(tmp_path / "saved.h5ad")
    saved = anndata.read_h5ad(tmp_path / "saved.h5ad")
    assert_array_equal(jc.read_draws(saved, variable="jaxclust_runs").labels, expected.draws.labels)
    jc.tl.report(saved, tmp_path / "page.html")
    assert "The data were obsm/X_pca." in (tmp_path / "page.html").read_text(encoding="utf-8")
    for options, message in ({"use_rep": "X_scvi"}, "has obsm/X_pca"), ({"n_pcs": 51}, "50 col"):
        with pytest.raises(ValueError, match=message):
            jc.tl.cluster(adata, **options)


def test_cluster_takes_the_genes_of_a_sparse_layer():
    rng, modules = np.random.default_rng(0), np.arange(200) // 100
    values = sparse.csr_array((rng.normal(size=(200, 2)) + 9 * modules[:, None]).T)
    adata = anndata.AnnData(np.zeros((2, 200)), layers={"other": values})
    made = jc.tl.cluster(adata, layer="other", axis="var", key_added="module", copy=True)
    assert jc.adjusted_rand(made.var.module, modules) == 1
    assert (len(made.varm["module_runs"]), list(adata.varm)) == (200, [])


@pytest.mark.filterwarnings("ignore")
def test_genes_a_view_and_repeated_names():
    var = pd.DataFrame({"m1": [0, 0, 1, 1], "m2": [5, 5, -1, 7], "m3": [*"aabb"]}, [*"ghgi"])
    whole = anndata.AnnData(np.zeros((3, 4)), var=var)
    view = whole[:2]
    jc.tl.consensus(view, "m", axis="var", missing=-1)
    assert view.var.jaxclust.tolist() == ["0", "0", "1", "1"]
    assert view.var.jaxclust_support.tolist() == [1, 1, 1, 1]
    assert "jaxclust" not in whole.var


def test_a_cell_that_no_run_holds_gets_no_label(tmp_path):
    obs = {name: pd.Categorical([None, *"aaabbb"]) for name in ("run1", "run2")}
    adata = anndata.AnnData(np.arange(7.0)[:, None], obs)
    with pytest.warns(UserWarning, match="No run holds 1 of the 7"):
        jc.tl.consensus(adata, "run")
    assert adata.obs.jaxclust.cat.codes.tolist() == [-1, 0, 0, 0, 1, 1, 1]
    assert_array_equal(adata.obs.jaxclust_support, [np.nan] + [1] * 6)
    jc.tl.report(adata, tmp_path / "page.html")
    assert "leaves out 1 item without" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ("lieden", {}, "finds no column 'lieden'.*'bulk_labels'"),
        (["leiden_0", "leiden_9"], {}, "finds no column 'leiden_9'"),
        (["leiden_0", "S_score"], {}, "'S_score', which holds no labels"),
        ("leiden", {"key_added": "leiden_1"}, "one of the runs"),
        ("leiden", {"key_added": "a/b"}, "without a slash"),
        ("leiden", {"random_state": -1}, "`random_state` must be"),
    ],
)
def test_bad_input_changes_nothing(adata, pbmc, keys, options, message):
    with pytest.raises(ValueError, match=message):
        jc.tl.consensus(adata, keys, **options)
    assert adata.obs.equals(pbmc.obs)
    assert adata.uns.keys() == pbmc.uns.keys()


def test_only_an_anndata_with_a_result_is_reported(adata, tmp_path):
    with pytest.raises(TypeError, match="must be an AnnData, got DataFrame"):
        jc.tl.consensus(adata.obs, "leiden")
    with pytest.raises(ValueError, match="results in `adata` are none"):
        jc.tl.report(adata, tmp_path / "page.html")


def test_a_stored_result_still_opens(tmp_path):
    jc.tl.report(anndata.read_h5ad(SAMPLE), tmp_path / "page.html")
    assert "6 items in 2 clusters" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_restrict_to_divides_some_clusters_and_keeps_the_other_labels(tmp_path):
    kinds = np.repeat([0, 1, 2], [90, 60, 50])
    values = np.random.default_rng(0).normal(size=(200, 2)) + 9 * kinds[:, None]
    adata = anndata.AnnData(values, {"leiden": pd.Categorical(np.array([*"770"])[kinds])})
    jc.tl.cluster(adata, restrict_to=("leiden", ["7"]))
    assert adata.obs.jaxclust_R.tolist() == np.array(["7,0", "7,1", "0"])[kinds].tolist()
    adata.write_h5ad(tmp_path / "saved.h5ad")
    jc.tl.report(adata, tmp_path / "page.html", key="jaxclust_R")
    with refused("bad_value", ("restrict_to", None)):
        jc.tl.cluster(adata, restrict_to=("louvain", ["7"]))
