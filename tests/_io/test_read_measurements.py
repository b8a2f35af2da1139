"""The formats in which measurements come: single cells, cytometry, statistics packages and R."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

import jaxclust as jc
from jaxclust._runtime.errors import InputError

SAMPLES = Path(__file__).parents[1] / "samples"
COUNTS = np.array([[1, 0, 0, 2], [0, 0, 3, 0], [0, 4, 0, 0]])
CELLS, GENES = ("AAAC-1", "AAAG-1", "AAAT-1"), ("CD3E", "CD19", "LYZ", "NKG7")


def read(path, **options):
    return jc.read_table(path, quiet=True, **options)


def cause(path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    return caught.value.cause


def assert_counts(table, genes=4):
    assert sparse.issparse(table.values)
    assert table.values.toarray().tolist() == COUNTS[:, :genes].tolist()
    assert (table.item_names, table.column_names) == (CELLS, GENES[:genes])


def market(folder, names, matrix=COUNTS.T, kinds=("Gene Expression",) * 4):
    mmwrite(content := io.BytesIO(), sparse.coo_array(matrix))
    genes = "".join(f"ID{gene}\t{gene}\t{kind}\n" for gene, kind in zip(GENES, kinds, strict=True))
    contents = content.getvalue(), "\r\n".join(CELLS).encode(), genes.encode()
    for name, data in zip(names, contents, strict=False):
        (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    return folder / names[0]


@pytest.mark.parametrize(
    ("names", "matrix"),
    [
        (("matrix.mtx.gz", "barcodes.tsv.gz", "features.tsv.gz"), COUNTS.T),
        (("matrix.mtx", "barcodes.tsv", "genes.tsv"), COUNTS.T),
        (("GSM1_matrix.mtx.gz", "GSM1_barcodes.tsv.gz", "GSM1_genes.tsv.gz"), COUNTS.T),
        (("cells_x_genes.mtx", "cells_x_genes.barcodes.txt", "cells_x_genes.genes.txt"), COUNTS),
    ],
    ids=["Cell Ranger 3", "Cell Ranger 2", "GEO", "kallisto"],
)
def test_matrix_market_with_its_lists(tmp_path, names, matrix):
    assert_counts(read(path := market(tmp_path, names, matrix)))
    assert_counts(read(tmp_path))
    assert read(path, items_in_rows=False).item_names == GENES


def test_a_bare_matrix_is_read_as_it_stands(tmp_path):
    table = read(market(tmp_path, ["a.mtx"], COUNTS))
    assert (table.values.toarray().tolist(), table.item_names) == (COUNTS.tolist(), None)
    market(tmp_path, ["b.mtx"])
    assert cause(tmp_path) == "several_tables"


def test_antibodies_are_left_out_and_lists_of_another_run_refused(tmp_path):
    names, kinds = ("matrix.mtx", "barcodes.tsv", "features.tsv"), ["Gene Expression"] * 3
    assert_counts(read(market(tmp_path, names, kinds=[*kinds, "Antibody Capture"])), genes=3)
    (tmp_path / "barcodes.tsv").write_text("AAAC-1\n")
    assert cause(tmp_path) == "names_do_not_fit"


@pytest.mark.parametrize(("group", "names"), [("matrix", "features/name"), ("hg19", "gene_names")])
def test_cell_ranger_hdf5(tmp_path, group, names):
    matrix = sparse.csc_array(COUNTS.T)
    with pytest.importorskip("h5py").File(tmp_path / "a.h5", "w") as file:
        for part in ("data", "indices", "indptr", "shape"):
            file[f"{group}/{part}"] = getattr(matrix, part)
        file[f"{group}/barcodes"], file[f"{group}/{names}"] = np.bytes_(CELLS), np.bytes_(GENES)
    assert_counts(read(tmp_path / "a.h5"))


def test_loom_gives_its_cells(tmp_path):
    with pytest.importorskip("h5py").File(path := tmp_path / "a.loom", "w") as file:
        file["matrix"], file["layers/spliced"] = COUNTS.T, COUNTS.T + 1
        file["col_attrs/CellID"], file["row_attrs/Gene"] = np.bytes_(CELLS), np.bytes_(GENES)
        file["col_attrs/X_pca"] = np.ones((3, 2))
    assert_counts(read(path))
    assert read(path, variable="spliced").values.tolist() == (COUNTS + 1).tolist()
    assert read(path, variable="pca").values.shape == (3, 2)


def test_fcs_gives_its_channels_without_the_time(tmp_path):
    events = np.random.default_rng(0).normal(500, 50, (20, 3)).astype(np.float32)
    with open(path := tmp_path / "a.fcs", "wb") as file:
        names = ["FSC-A", "FITC-A", "Time"]
        pytest.importorskip("flowio").create_fcs(file, events.ravel(), names, ["", "CD3", ""])
    table = read(path)
    assert (table.column_names, table.values.tolist()) == (
        ("FSC-A", "FITC-A"),
        events[:, :2].tolist(),
    )
    assert "FITC-A is CD3" in table.notes
    path.write_bytes(path.read_bytes()[:-24])
    assert cause(path) == "damaged"


ARFF = """@RELATION parts
@attribute id string
@attribute 'mass (g)' numeric
@attribute site {1,2,3}
@attribute kind {bolt,'nut, small'}
@data
"""


def test_arff_keeps_its_names_and_categories():
    pytest.importorskip("arff")
    rows = "a,0.5,1,bolt\nb,?,3,'nut, small'\nc,2.5,3,bolt\n"
    table = read(io.StringIO("% about it\n" * 99 + ARFF + rows), text="categories")
    assert (table.item_names, table.column_names) == (tuple("abc"), ("mass (g)", "site", "kind"))
    assert table.kinds.tolist() == ["number", "category", "category"]
    np.testing.assert_equal(table.values, [[0.5, 1, 0], [np.nan, 3, 1], [2.5, 3, 0]])
    table = read(io.StringIO(ARFF + "{0 a,1 2.5}\n{0 b,2 3}\n"))
    assert table.values.toarray().tolist() == [[2.5], [0]]


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_stata_and_spss_keep_their_labels_and_gaps(tmp_path, ending):
    columns = {"age": [31.5, np.nan, 48.0], "sex": [1, 2, 1], "mood": [1, 4, 7]}
    labels = {"sex": {1: "male", 2: "female"}, "mood": {1: "low", 7: "high"}}
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{ending}")
    frame = pytest.importorskip("pandas").DataFrame(columns)
    write(frame, str(path := tmp_path / f"a.{ending}"), variable_value_labels=labels)
    for file in (path, io.BytesIO(path.read_bytes())):
        table = read(file, text="categories")
        assert table.levels == {"sex": ("female", "male")}
        np.testing.assert_equal(table.values, [[31.5, 1, 1], [np.nan, 0, 4], [48, 1, 7]])


@pytest.fixture
def from_r():
    pytest.importorskip("rdata")
    return lambda name: read(SAMPLES / "tables.RData", variable=name)


def test_sparse_matrices_of_r_stay_sparse(from_r):
    for name in ("by_column", "by_row", "triplets"):
        table = from_r(name)
        assert table.values.toarray().tolist() == [[1, 0, 3], [0, 2, 0]]
        assert (table.item_names, table.column_names) == (("a", "b"), ("x", "y", "z"))
    assert from_r("pattern").values.toarray().tolist() == [[1, 0, 1], [0, 1, 0]]
    assert from_r("symmetric").values.toarray().tolist() == [[1, 2], [2, 3]]
    assert from_r("cells").column_names == ("a", "b")


def test_whole_numbers_of_r_as_names_and_as_64_bits(from_r):
    table = from_r("entrez")
    assert (table.item_names, table.kinds[1]) == (("7157", "672", "100000"), "category")
    np.testing.assert_equal(table.values[:, 0], [5e9, np.nan, 7])
    assert from_r("numbered").item_names == ("100000", "200000")


def test_sparse_matrices_of_scipy_and_matlab_stay_sparse(tmp_path):
    sparse.save_npz(tmp_path / "a.npz", sparse.csc_array(COUNTS))
    savemat(tmp_path / "a.mat", {"counts": sparse.csc_array(COUNTS * 1.0)})
    for name in ("a.npz", "a.mat"):
        assert read(tmp_path / name).values.toarray().tolist() == COUNTS.tolist()


def test_a_table_of_matlab_is_not_taken_for_its_handle(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["t"] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
        file["t"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + path.read_bytes()[512:])
    assert cause(path) == "matlab_object"


def test_a_formula_with_no_stored_value_is_no_gap(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["x", "y"], [0.5, None], [1.5, 2.5]):
        book.active.append(row)
    book.create_sheet("Read me", 0).append(["Measured in spring."])
    book.active = 1
    book.active["B2"].number_format = "0.00"
    book.save(path := tmp_path / "a.xlsx")
    assert np.isnan(read(path).values[0, 1])
    book.active["B2"] = "=A2*2"
    book.save(path)
    assert cause(path) == "formula_without_value"


def test_the_mean_of_advi_is_no_draw():
    text = "# method = variational\nlp__,log_p__,log_g__,z.1,z.2,z.3\n# eta = 1\n0,0,0,1,1,1\n"
    draws = jc.read_draws(io.StringIO(text + "0,-5.5,-0.5,1,2,2\n0,-6.5,-1.5,2,2,1\n"))
    assert draws.labels.tolist() == jc.Draws([[1, 2, 2], [2, 2, 1]]).labels.tolist()


def test_a_description_that_opens_a_quote():
    text = '#1.2\n3\t2\nName\tDescription\ts1\ts2\na\t"5 prime\t1.5\t2.5\nb\t"x"\t3.5\t4.5\n'
    table = read(io.StringIO(text + 'c\t3" end\t5.5\t6.5\n'))
    assert (table.item_names, table.values[:, 0].tolist()) == (tuple("abc"), [1.5, 3.5, 5.5])


@pytest.mark.parametrize("start", [b"", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", b"SQLite format 3\0"])
def test_a_binary_file_is_called_that(start):
    with pytest.raises(InputError) as caught:
        read(io.BytesIO(start + np.random.default_rng(0).bytes(4000)))
    assert (caught.value.cause, caught.value.options) == ("unknown_format", ())


@pytest.fixture
def anndata():
    return pytest.importorskip("anndata")


def cells(anndata):
    adata = anndata.AnnData(sparse.csr_matrix(COUNTS * 1.0), obsm={"X_pca": np.ones((3, 2))})
    adata.obs_names, adata.var_names = CELLS, GENES
    adata.obs["run1"], adata.obs["run2"] = [0, 0, 1], [0, 1, 1]
    return adata


def test_an_h5ad_compressed_with_zstd_and_with_a_null_raw(tmp_path, anndata):
    import h5py
    import hdf5plugin

    cells(anndata).write_h5ad(path := tmp_path / "a.h5ad", compression=hdf5plugin.FILTERS["zstd"])
    with h5py.File(path, "a") as file:
        file.pop("raw", None)
        file["raw"] = h5py.Empty("f")
        file["raw"].attrs.update({"encoding-type": "null", "encoding-version": "0.1.0"})
    assert_counts(read(path))


def test_a_backed_anndata_with_no_x(tmp_path, anndata):
    adata = cells(anndata)
    adata.X = None
    adata.write_h5ad(path := tmp_path / "a.h5ad")
    assert read(backed := anndata.read_h5ad(path, backed="r"), variable="pca").item_names == CELLS
    assert cause(backed) == "no_variable"


def test_a_lazy_anndata(tmp_path, anndata):
    pytest.importorskip("dask")
    cells(anndata).write_h5ad(path := tmp_path / "a.h5ad")
    assert_counts(read(lazy := anndata.experimental.read_lazy(path)))
    assert read(lazy, variable="pca").values.tolist() == [[1, 1]] * 3
    assert jc.read_draws(lazy, variable="run").labels.tolist() == [[0, 0, 1], [0, 1, 1]]
