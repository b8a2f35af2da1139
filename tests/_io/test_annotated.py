import tracemalloc
import zipfile

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal
from scipy import sparse

import jaxclust as jc
from jaxclust._data import annotated as annotated_table
from jaxclust._draws.labels import read_labels
from tests.faults import refused

pytestmark = pytest.mark.filterwarnings("ignore:.*[Zz]arr")

RNG = np.random.default_rng(0)
CELLS, GENES = tuple(f"cell{i}é" for i in range(30)), tuple(f"g{j}" for j in range(8))
COUNTS = RNG.poisson(0.7, (30, 8)).astype(np.float32)
RUNS = RNG.integers(3, size=(4, 30))
RUNS[1, :5] = -1
PCS = RNG.normal(size=(30, 3))


def example():
    obs = {
        f"leiden_{r}": pd.Categorical.from_codes(run, ["0", "1", "2"])
        for r, run in zip((0.5, 1, 2, 10), RUNS, strict=True)
    }
    obs |= {"leiden_score": PCS[:, 0], "kind": pd.Categorical(np.array([*"BTN"])[RUNS[0]])}
    adata = anndata.AnnData(
        sparse.csr_matrix(COUNTS),
        pd.DataFrame(obs, list(CELLS)),
        pd.DataFrame({"module1": np.arange(8) % 2, "module2": np.arange(8) // 4}, list(GENES)),
        obsm={"X_pca": PCS, "runs": RUNS[[0, 2]].T},
        varm={"PCs": PCS[:8]},
        layers={"dense": COUNTS, "by_gene": sparse.csc_matrix(COUNTS)},
    )
    adata.raw = adata[:, :5].copy()
    return adata


@pytest.fixture(scope="module", params=["memory", "backed", "h5ad", "zarr"])
def source(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / f"cells.{request.param}"
    if request.param == "memory":
        return example()
    example().write_zarr(path) if request.param == "zarr" else example().write_h5ad(path)
    return anndata.read_h5ad(path, backed="r") if request.param == "backed" else path


def test_runs_come_from_the_columns_of_a_prefix_and_gaps_are_absent(source, capsys):
    draws = jc.read_draws(source, variable="leiden")
    assert_array_equal(draws.labels, RUNS)
    assert (draws.item_names, draws.independent) == (CELLS, True)
    assert "left out column leiden_score" in capsys.readouterr().err
    assert_array_equal(jc.read_draws(source, variable="leiden_2,leiden_1").labels, RUNS[[2, 1]])
    some = jc.read_draws(source, variable="leiden", exclude=["leiden_1"], independent=False)
    assert (len(some), some.independent, some.has_missing) == (3, False, False)


def test_runs_come_from_obsm_or_of_genes(source):
    assert_array_equal(jc.read_draws(source, variable="runs").labels, RUNS[[0, 2]])
    genes = jc.read_draws(source, variable="module")
    assert (genes.item_names, genes.labels[:, 3].tolist()) == (GENES, [1, 0])


def test_one_column_is_a_clustering_with_its_own_names(source):
    assert read_labels(source, "kind").original_labels(0).tolist() == ["B", "N", "T"]
    assert_array_equal(read_labels(source, "leiden_2").labels, RUNS[[2]])
    assert_array_equal(read_labels(source, "leiden_1").labels, RUNS[[1]])


@pytest.mark.parametrize("variable", [None, "dense", "layers/by_gene"])
def test_a_matrix_is_read_for_cells_or_for_genes(source, variable, monkeypatch):
    monkeypatch.setattr(annotated_table, "_BLOCK", 56)
    cells = jc.read_table(source, variable=variable, exclude=["g1"])
    genes = jc.read_table(source, variable=variable, items_in_rows=False, columns=["cell2*"])
    assert sparse.issparse(cells.values) == sparse.issparse(genes.values) == (variable != "dense")
    assert_array_equal(sparse.csr_array(cells.values).toarray(), np.delete(COUNTS, 1, axis=1))
    assert_array_equal(sparse.csr_array(genes.values).toarray(), COUNTS[[2, *range(20, 30)]].T)
    assert (cells.item_names, cells.column_names[:2]) == (CELLS, ("g0", "g2"))
    assert genes.item_names == GENES


def test_other_tables(source):
    assert_array_equal(jc.read_table(source, variable="X_pca"), PCS)
    assert jc.read_table(source, variable="PCs").item_names == GENES
    assert jc.read_table(source, variable="raw").column_names == GENES[:5]
    scores = jc.read_table(source, variable="obs", columns=["leiden_score"])
    assert (scores.item_names, scores.values.tolist()) == (CELLS, PCS[:, :1].tolist())


def test_errors_say_what_there_is(source):
    with refused("no_variable", ("variable", "leiden")):
        jc.read_draws(source)
    with pytest.raises(ValueError, match="no cluster labels, but fractions"):
        jc.read_draws(source, variable="X_pca")
    with refused("no_variable"):
        jc.read_table(source, variable="umap")


def test_only_what_is_needed_is_read(tmp_path):
    wide = sparse.random_array((3000, 20_000), density=0.001, format="csr", rng=RNG)
    anndata.AnnData(wide, {"run1": np.arange(3000) % 3}).write_h5ad(path := tmp_path / "a.h5ad")
    tracemalloc.start()
    values, peak = jc.read_table(path).values, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # dense, it has 480 MB
    assert (values != wide).nnz == 0
    with h5py.File(path, "r+") as file:
        del file["X/data"]
    assert jc.read_draws(path, variable="run").n_items == 3000
    with refused("damaged"):
        jc.read_table(path)


def test_a_file_of_an_early_anndata_and_repeated_names(tmp_path):
    with h5py.File(path := tmp_path / "old.h5ad", "w") as file:
        file["X"] = COUNTS[:3, :1]
        fields = [("index", "S1"), ("run1", int)]
        file["obs"] = np.array([(b"a", 0), (b"b", 1), (b"a", 0)], fields)
        file["var"] = np.array([(b"g", 0)], fields)
    draws = jc.read_draws(path, variable="run")
    assert (draws.item_names, draws.labels.tolist()) == (("a", "b", "a"), [[0, 1, 0]])


class Endless:
    def __len__(self):
        return 10**9

    def __getitem__(self, _):
        raise AssertionError("It was iterated over.")


class Spring:
    def __iter__(self):
        return self

    def __next__(self):
        raise AssertionError("It was iterated over.")


@pytest.mark.parametrize("read", [jc.read_draws, jc.read_table, jc.Draws, jc.summarize])
@pytest.mark.parametrize("value", [Endless(), [Endless()], Spring(), object()])
def test_an_unknown_object_is_refused_by_its_type(read, value):
    name = type(value[0] if isinstance(value, list) else value).__name__
    with pytest.raises((TypeError, ValueError), match=name):
        read(*[[0, 1]] * (read is jc.summarize), value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("heading", [None, "index"])
def test_the_rows_of_obs_are_the_items(heading):
    obs = example().obs.rename_axis(heading)
    for draws in jc.read_draws(obs, variable="leiden"), jc.Draws(obs.iloc[:, :4]):
        assert_array_equal(draws.labels, RUNS)
        assert draws.item_names == CELLS


def test_several_anndatas_are_pooled_by_name():
    draws = jc.read_draws([example(), example()[::-1]], variable="leiden")
    assert_array_equal(draws.labels, [*RUNS, *RUNS])


def test_an_anndata_is_no_array():
    with pytest.raises(TypeError, match=r"is an AnnData.*jaxclust.tl"):
        jc.estimate(example())


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.skipif(xarray.__version__ < "2025", reason="it reads Zarr 3, but cannot write it")
def test_the_zarr_store_of_a_sampler(tmp_path, version):
    chains = np.stack([RUNS[[0, 2]], RUNS[[3, 0]]])
    posterior = xarray.Dataset(
        {"z": (("chain", "draw", "cell"), chains), "mu": (("chain", "draw"), PCS[:2, :2])},
        {"cell": list(CELLS)},
    )
    path = tmp_path / "fit.zarr"
    xarray.DataTree.from_dict({"posterior": posterior}).to_zarr(path, zarr_format=version)
    with zipfile.ZipFile(zipped := tmp_path / "fit.zarr.zip", "w") as archive:
        for file in path.rglob("*"):
            archive.write(file, file.relative_to(path))
    for source in path, zipped, zarr.open(path, mode="r"):
        draws = jc.read_draws(source)
        assert_array_equal(draws.labels, RUNS[[0, 2, 3, 0]])
        assert (draws.item_names, draws.chain.tolist()) == (CELLS, [0, 0, 1, 1])
    zarr.save_array(plain := tmp_path / "plain", chains[0], zarr_format=version)
    assert_array_equal(jc.read_draws(plain).labels, chains[0])


def test_a_folder_of_parquet_parts(tmp_path):
    frame = pd.DataFrame(
        RNG.permuted(np.tile(np.arange(6) % 3, (12, 1)), axis=1), None, [*"abcdef"]
    )
    (parts := tmp_path / "parts").mkdir()
    (parts / "_SUCCESS").touch()
    for row in range(12):
        frame[row : row + 1].to_parquet(parts / f"part.{row}.parquet", index=False)
    assert_array_equal(jc.read_draws(parts).labels, frame)
    frame.assign(chain=np.arange(12) // 6).to_parquet(tmp_path / "hive", partition_cols=["chain"])
    draws = jc.read_draws(tmp_path / "hive")
    assert_array_equal(draws.labels, frame)
    assert draws.chain.tolist() == [0] * 6 + [1] * 6
    frame[["a"]].to_parquet(parts / "other.parquet")
    with pytest.raises(ValueError, match="has other columns"):
        jc.read_draws(parts)
