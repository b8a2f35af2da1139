"""Files as other programs lay them out, and binary files that only look like text."""

import codecs
import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import jaxclust as jc
from tests.faults import refused

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(0.7, (5, 3))
CELLS, GENES = tuple(f"AAACCTGA{base}-1" for base in ("AA", "AC", "AG", "AT", "CA")), tuple("xyz")
BARCODES, SYMBOLS = "\n".join(CELLS), "\n".join(GENES)


def market(values):
    mmwrite(file := io.BytesIO(), sparse.coo_array(values))
    return file.getvalue().decode()


def read(content, **options):
    return jc.read_table(io.BytesIO(content.encode()), quiet=True, **options)


FOLDERS = {
    "Cell Ranger 2": {
        "hg19/matrix.mtx": market(COUNTS.T),
        "hg19/barcodes.tsv": BARCODES,
        "hg19/genes.tsv": SYMBOLS,
    },
    "alevin": {
        "quants_mat.mtx": market(COUNTS),
        "quants_mat_rows.txt": BARCODES,
        "quants_mat_cols.txt": SYMBOLS,
    },
    "Parse": {
        "count_matrix.mtx": market(COUNTS),
        "cell_metadata.csv": "bc_wells\n" + BARCODES,
        "all_genes.csv": "gene_id,gene_name,genome\nE1,x,hg\nE2,y,hg\nE3,z,hg",
    },
    "Notepad": {
        "matrix.mtx": codecs.BOM_UTF8.decode() + market(COUNTS.T),
        "barcodes.tsv": BARCODES,
        "features.tsv": SYMBOLS,
    },
}


@pytest.mark.parametrize("files", FOLDERS.values(), ids=FOLDERS)
def test_the_cells_of_a_folder_are_the_items(tmp_path, files):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content.encode())
    table = jc.read_table(tmp_path, quiet=True)
    assert (table.item_names, table.column_names) == (CELLS, GENES)
    np.testing.assert_array_equal(table.values.toarray(), COUNTS)


def test_a_sparse_data_frame_stays_sparse():
    frame = pd.DataFrame(COUNTS, CELLS, GENES).astype(pd.SparseDtype(float, 0))
    table = jc.read_table(frame, quiet=True)
    assert (table.item_names, table.column_names) == (CELLS, GENES)
    np.testing.assert_array_equal(table.values.toarray(), COUNTS)


@pytest.mark.parametrize("mark", ",\t")
def test_arff_as_loosely_as_weka_takes_it(mark):
    pytest.importorskip("arff")
    head = "@relation\tmy data\n@attribute n integer [1,10]\n@attribute c{a,b}\n@data\n"
    table = read(head + f"3{mark}a\n7{mark}b\n3{mark}a\n", text="categories")
    assert (table.values.tolist(), table.levels) == ([[3, 0], [7, 1], [3, 0]], {"c": ("a", "b")})


def test_the_portable_format_of_spss(tmp_path):
    frame = pd.DataFrame({"X": [0.5, 2.0], "Y": [3.0, 1.5]})
    pytest.importorskip("pyreadstat").write_por(frame, path := str(tmp_path / "a.por"))
    np.testing.assert_array_equal(jc.read_table(path, quiet=True), frame)


def test_the_attributes_that_feature_counts_was_asked_for():
    command = '# Program:featureCounts; Command:"featureCounts" "--extraAttributes" "level"\n'
    rows = "Geneid Chr Start End Strand Length level a b\ng 1 5 9 + 5 2 7 8\nh 1 2 4 - 3 1 0 6\n"
    assert read(command + rows.replace(" ", "\t"), items_in_rows=False).item_names == ("a", "b")


def test_the_mean_of_an_early_advi_is_no_draw():
    content = b"# method = variational\nlp__,z.1,z.2,z.3\n0,1,2,2\n" + b"0,1,1,2\n" * 3
    assert jc.read_draws(io.BytesIO(content), quiet=True).labels.tolist() == [[0, 0, 1]] * 3


@pytest.mark.parametrize(("dtype", "top"), [("u1", 30), ("i2", 9000), ("i4", 90), (">i2", 9000)])
def test_raw_integers_are_called_binary(dtype, top):
    for values in RNG.integers(0, top, (10, 200)):
        with refused("unknown_format"):
            jc.read_table(io.BytesIO(values.astype(dtype).tobytes()))
