"""Measurements, clusterings, and the names that spreadsheets would run."""

import csv

import numpy as np
import pandas as pd
import pytest

from jaxclust._data.table import read_table
from jaxclust._draws.labels import read_labels
from jaxclust._io.cells import protect, unprotect
from tests.faults import refused, warned

pytestmark = pytest.mark.filterwarnings("error")

FRAME = pd.DataFrame(
    [[0.5, -1.25, np.nan], [2.0, 1e-7, 1234.5], [np.nan, 3.5, np.inf], [1.5, 0.25, 7.75]],
    pd.Index(["HO", "ACT1", "Gène b", "007"], name="gene"),
    ["t0", "t 10", "t20"],
)
AWKWARD = [
    "=1+1",
    "'=1",
    "'tis",
    "-",
    "@a",
    "\tb",
    "\rc",
    "#1",
    "a\nb",
    'q"',
    "x,y",
    " pad ",
    "NA",
    "1.0",
    "%",
    "//",
]


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "table.csv").write_bytes(content.encode())
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sep": ";", "decimal": ","},
        {"sep": "\t", "na_rep": "NA"},
        {"decimal": ","},
        {"sep": " ", "na_rep": "nan", "index_label": False},
        {"quoting": csv.QUOTE_ALL},
    ],
)
def test_table_keeps_names_and_gaps(file, options):
    table = read_table(file(FRAME.to_csv(**options)))
    np.testing.assert_array_equal(table.values, FRAME.to_numpy())
    assert (table.item_names, table.column_names) == (tuple(FRAME.index), tuple(FRAME.columns))


def test_table_without_names(file, tmp_path):
    np.save(tmp_path / "x.npy", FRAME.to_numpy())
    for path in (tmp_path / "x.npy", file(FRAME.to_csv(header=False, index=False))):
        table = read_table(path, exclude=["2"])
        np.testing.assert_array_equal(table.values, FRAME.to_numpy()[:, [0, 2]])
        assert (table.item_names, table.column_names) == (None, ("1", "3"))
    assert read_table(file("x\n1.5\n2\n")).values.tolist() == [[1.5], [2]]


def test_table_headed_by_times_and_keyed_by_numbers(file):
    table = read_table(file("gene_id,0,10,20,30\n71,.5,.1,.2,.3\n12,.4,.6,.7,.8\n"))
    assert (table.item_names, table.column_names) == (("71", "12"), ("0", "10", "20", "30"))


def test_text_in_a_table_is_named_unless_left_out(file):
    path = file(FRAME.assign(kind=["a", "b", "a", "b"]).to_csv())
    with refused("text", ("exclude", ["kind"]), line=2, column="kind"):
        read_table(path)
    assert read_table(path, exclude=["kind"]).values.shape == (4, 3)
    path = file(FRAME.to_csv().replace("3.5", "?"))
    with refused("text", ("missing", "?"), line=4, column="t 10"):
        read_table(path)
    assert np.isnan(read_table(path, missing="?").values[2, 1])


def test_a_slip_in_the_first_row_does_not_make_it_a_header(file):
    with refused("text", line=1, column="1"):
        read_table(file("#DIV/0!,0.5,1.5\n0.1,0.2,0.3\n0.4,0.5,0.6\n"))


def test_doubtful_rows_are_named(file):
    with warned("total", line=5):
        read_table(file(FRAME.rename({"007": "Total"}).to_csv()))
    with warned("total", line=4):
        read_labels(file("cell,cluster\na,1\nb,2\nTotal,3\n"))
    with warned("text", line=3):
        read_labels(file("cluster\n1\n#REF!\n2\n2\n"))


def test_repeated_row_names(file):
    path = file(FRAME.rename({"HO": "ACT1"}).to_csv())
    table = read_table(path)
    assert (table.item_names[:2], table.notes) == (
        ("ACT1",) * 2,
        ("kept 1 repeated name ('ACT1')",),
    )
    assert read_table(path, exclude=["gene"]).item_names is None


def test_public_tables_match_pandas(shared):
    paths = [p for p in (shared / "data/public/sets").iterdir() if "penalties" not in p.name]
    assert paths
    for path in paths:
        frame = pd.read_csv(path)
        other = [name for name in ("gene", "class") if name in frame]
        table = read_table(path, exclude=other)
        np.testing.assert_allclose(
            table.values, frame.drop(columns=other), 1e-12, err_msg=path.name
        )


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("item,cluster,confidence,runner_up\na,0,0.9,1\nb,0,0.8,\nc,1,1.0,0\nd,1,1.0,0\n", "abcd"),
        ("item,cluster\n0,0\n1,0\n2,1\n3,1\n", "0123"),
        ("cluster,item\n1,3\n0,1\n1,4\n0,2\n", "1234"),
        ("item,cluster\n3,1\n1,0\n4,1\n2,0\n", "1234"),
        ("gene\tgroup\na\tx\nb\tx\nc\ty\nd\ty\n", "abcd"),
        ("confidence,cluster,item\n.9,0,a\n.8,0,b\n.7,1,c\n.6,1,d\n", "abcd"),
        ("sample,Cluster,size\na,1,10\nb,1,22\nc,2,31\nd,2,17\n", "abcd"),
        ("Run 3 report\n\ncluster\n1\n1\n2\n2\n", None),
        ("sep=,\ncluster\n1\n1\n2\n2\n", None),
        ("a,1\nb,1\nc,2\nd,2\n", "abcd"),
        ("a,x\nb,x\nc,y\nd,y\n", "abcd"),
        ('"","x"\n"1",1\n"2",1\n"3",2\n"4",2\n', None),
        (",0\n0,1\n1,1\n2,2\n3,2\n", None),
        ("1\n1\n2\n2\n", None),
        ("-1\n-1\n2\n2", None),
        ("cluster\n1\n1\n2\n2\n", None),
        ("B cell\nB cell\nT cell\nT cell\n", None),
        ("species\nsetosa\nsetosa\nvirginica\nvirginica\n", None),
        ("1\n1\nnoise\nnoise\n", None),
        ("1,1,2,2\n", None),
        ("x x y y\n", None),
        ("a,b,c,d\n1,1,2,2\n", "abcd"),
    ],
)
def test_one_clustering(file, content, names):
    stack = read_labels(file(content))
    assert stack.labels.tolist() == [[0, 0, 1, 1]]
    assert stack.item_names == (names and tuple(names))


def test_a_guess_at_the_column_is_said(file):
    with warned("one_column", ("variable", None)):
        stack = read_labels(file(",nCount,seurat_clusters\na,10,1\nb,22,1\nc,31,2\n"))
    assert stack.labels.tolist() == [[0, 0, 1]]


def test_stacks_and_named_columns(file, tmp_path):
    expected = [[0, 0, 1], [0, 1, 1]]
    assert read_labels(file("1,1,2\n1,2,2\n")).labels.tolist() == expected
    path = file("item,pear,vi\na,0,0\nb,0,1\nc,1,1\n")
    assert read_labels(path).labels.tolist() == expected
    assert read_labels(path, "vi").labels.tolist() == expected[1:]
    np.savez(path := tmp_path / "z.npz", draws=expected, truth=[5, 7, 5], item_names=list("abc"))
    assert read_labels(path).labels.tolist() == expected
    truth = read_labels(path, "truth")
    assert (truth.labels.tolist(), truth.item_names) == ([[0, 1, 0]], tuple("abc"))
    np.save(path := tmp_path / "z.npy", [5, 7, 5])
    assert read_labels(path).labels.tolist() == [[0, 1, 0]]


@pytest.mark.parametrize(
    ("content", "variable", "cause", "line"),
    [
        ("item,cluster\na,0\nb,\nc,1\n", None, "gap", 3),
        ("item,cluster\na,0\nb,0.5\nc,1\n", None, "fraction", 3),
        ("item,cluster\na,0\n,1\nc,1\n", None, "no_name", 3),
        ("cluster\n", None, "empty", None),
        ("item,cluster\na,0\na,1\n", None, "repeated_names", None),
        ("item,cluster\na,0\nb,1\n", "truth", "no_variable", None),
    ],
)
def test_bad_clusterings(file, content, variable, cause, line):
    with refused(cause, line=line):
        read_labels(file(content), variable)


def test_awkward_names_come_back_unchanged(tmp_path):
    assert [unprotect(protect(name)) for name in AWKWARD] == AWKWARD
    with open(tmp_path / "out.csv", "w", newline="") as out:
        csv.writer(out).writerows([("item", "cluster"), *((protect(name), 0) for name in AWKWARD)])
    assert list(read_labels(tmp_path / "out.csv").item_names) == AWKWARD
