"""The formats of gene expression, of Stan and BUGS, of R, MATLAB and Excel."""

import gzip
import io
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import jaxclust as jc
from jaxclust._draws.labels import read_labels
from tests.faults import refused

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SAMPLES = Path(__file__).parents[1] / "samples"
SHAPES = SAMPLES / "shapes.RData"
Z = (np.arange(1, 49) * 7 // 5 % 3 + 1).reshape(6, 8)  # as in make_r_code.R
X = np.array([[0.5, -1.25], [np.nan, 2.0], [3.5, 0.25]])
IDS, COLUMNS = ("7157", "1017", "672"), ("GSM1", "GSM2")


def body(start, end=""):
    cells = (f"{start.format(name)}|{a}|{b}{end}\n" for name, (a, b) in zip(IDS, X, strict=True))
    return "".join(cells).replace("nan", "null")


FORMATS = {
    "GCT 1.2": "#1.2\n3|2\nName|Description|GSM1|GSM2\n" + body("{}|na"),
    "GCT from Excel": "#1.2|||\n3|2||\nName|Description|GSM1|GSM2\n" + body("{}|5"),
    "GCT 1.3": "#1.3\n3|2|2|2\nid|symbol|size|GSM1|GSM2\ndose|na|na|1|10\nkind|na|na|a|b\n"
    + body("{}|TP53|40"),
    "series matrix": '!Series_title|"a; b"\n\n!Sample_title|"x"|"y"\n!series_matrix_table_begin\n'
    '"ID_REF"|"GSM1"|"GSM2"\n' + body("{}") + "!series_matrix_table_end\n",
    "SOFT": "^DATABASE = Geo\n!Database_name = GEO\n^DATASET = GDS1\n#ID_REF = probe\n"
    "!dataset_table_begin\nID_REF|IDENTIFIER|GSM1|GSM2|Gene ID\n"
    + body("{}|TP53", "|44")
    + "!dataset_table_end\n",
    "PCL": "YORF|NAME|GWEIGHT|GORDER|GSM1|GSM2\nEWEIGHT||||1|1\nEORDER||||1|2\n" + body("{}|a|1|2"),
    "PCL with no GWEIGHT": "UID|NAME|GSM1|GSM2\nEWEIGHT||1|1\n" + body("{}|a b"),
    "CDT": "GID|UID|NAME|GWEIGHT|GSM1|GSM2\nAID||||ARRY0X|ARRY1X\nEWEIGHT||||1|1\n"
    + body("GENE{0}X|{0}|a|1"),
    "featureCounts": "# Program:featureCounts\nGeneid|Chr|Start|End|Strand|Length|GSM1|GSM2\n"
    + body("{}|1;1|10;90|50;120|+;+|70"),
}


@pytest.mark.parametrize("content", FORMATS.values(), ids=FORMATS)
@pytest.mark.parametrize(
    ("mark", "end", "pack"), [("\t", "\n", gzip.compress), (",", "\r\n", bytes)]
)
def test_tables_of_expression(content, mark, end, pack):
    table = jc.read_table(io.BytesIO(pack(content.replace("|", mark).replace("\n", end).encode())))
    assert (table.item_names, table.column_names) == (IDS, COLUMNS)
    np.testing.assert_array_equal(table.values, X)


def test_such_tables_cut_short_or_empty():
    def read(name, lines):
        return jc.read_table(
            io.StringIO("\n".join(FORMATS[name].replace("|", "\t").split("\n")[lines]))
        )

    with pytest.warns(UserWarning, match="says that it has 3 rows.*but has 2"):
        read("GCT 1.2", slice(-2))
    with refused("cut_short", ("skip_incomplete", True)):
        read("series matrix", slice(-2))
    with pytest.raises(ValueError, match="no table of genes"):
        read("series matrix", slice(5))


def stan(settings, warmup, adapted=True):
    def rows(z):
        return "".join("-7.5,0.25," + ",".join(map(str, row)) + "\n" for row in z)

    header = "lp__,mu," + ",".join(f"z.{i + 1}" for i in range(8)) + "\n"
    report = "# Adaptation terminated\n# Step size = 0.8\n# 0.5\n" * adapted
    above = "".join(f"#  {line}\n" for line in settings)
    return above + header + rows(np.ones((warmup, 8), int)) + report + rows(Z) + "# 0.1 seconds\n"


@pytest.mark.parametrize(
    ("content", "n_left", "n_chains"),
    [
        (stan(["num_warmup = 4", "save_warmup = true"], 4), 4, 1),
        (stan(["warmup=4", "save_warmup=1"], 4) * 2, 8, 2),
        (stan(["num_warmup = 5", "save_warmup = 1", "thin = 2"], 3, adapted=False), 3, 1),
        (stan(["num_warmup = 4", "save_warmup = false (Default)"], 0), 0, 1),
        (stan(["num_warmup = 4", "save_warmup = 1"], 0), 0, 1),
        (stan(["num_warmup = 4", "save_warmup = 1", "algorithm = fixed_param"], 0, False), 0, 1),
    ],
    ids=range(6),
)
def test_stans_warm_up_is_left_out(capsys, content, n_left, n_chains):
    draws = jc.read_draws(io.StringIO(content))
    assert (draws.labels + 1).tolist() == Z.tolist() * n_chains
    assert draws.chain.max() + 1 == n_chains
    assert (f"left out {n_left} rows of Stan's warm-up" in capsys.readouterr().err) == (n_left > 0)


@pytest.mark.parametrize(
    ("chain", "index"),
    [
        ("coda1.txt", "codaIndex.txt"),
        ("CODAchain2.txt.gz", "CODAindex.txt.gz"),
        ("run_chain1.txt.gz", "run_index.txt"),
        ("jags.out", "jags.ind"),
    ],
)
def test_coda_under_its_other_names(tmp_path, chain, index):
    texts = {
        index: "".join(f"z[{i + 1}]\t{6 * i + 1}\t{6 * i + 6}\r\n" for i in range(8)),
        chain: "".join(f"{501 + m}\t{Z[m, i]}.0\r\n" for i in range(8) for m in range(6)),
    }
    for name, text in texts.items():
        (tmp_path / name).write_bytes((gzip.compress if "gz" in name else bytes)(text.encode()))
    assert (jc.read_draws(tmp_path / chain).labels + 1).tolist() == Z.tolist()


@pytest.mark.parametrize("name", ["code.RData", "code_ascii.RData"])
def test_a_workspace_with_code_in_it(name):
    assert (jc.read_draws(SAMPLES / name).labels + 1).tolist() == Z.tolist()


def test_a_sound_file_is_never_called_damaged(monkeypatch):
    monkeypatch.setattr("jaxclust._io.readers.r_parser._READ_AS", {})
    with pytest.raises(ValueError, match=r"rdata package cannot read.*saveRDS") as refusal:
        jc.read_draws(SAMPLES / "code.RData")
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("variable", ["dice", "memberships", "members", "by_name", "kinds/K"])
@pytest.mark.parametrize("turned", [True, None])
def test_draws_in_rs_other_shapes(variable, turned):
    draws = jc.read_draws(
        SHAPES, variable=variable, items_in_rows=turned or "K" in variable or None
    )
    assert (draws.labels + 1).tolist() == Z.tolist()


def test_rs_gaps_sequences_and_tables():
    assert np.argwhere(jc.read_draws(SHAPES, variable="gaps").labels < 0).tolist() == [[0, 1]]
    assert read_labels(SHAPES, "falling").labels.tolist() == [list(range(12))[::-1]]
    with pytest.raises(ValueError, match="membership matrices"):
        jc.read_draws(SHAPES, variable="indicators")
    table = jc.read_table(SHAPES, variable="measured")
    assert (table.item_names, table.column_names) == (("cell_a", "cell_b", "cell_c"), ("t0", "t1"))
    np.testing.assert_array_equal(table.values, [[0.5, 1], [np.nan, 4], [2, 2]])


def test_a_struct_array_of_matlab_73(tmp_path):
    with h5py.File(path := tmp_path / "z.mat", "w", userblock_size=512) as file:
        file["#refs#/a"], file["#refs#/b"] = Z.T * 1.0, Z[::-1].T * 1.0
        references = [[file["#refs#/a"].ref], [file["#refs#/b"].ref]]
        file.create_dataset("chain/z", data=references, dtype=h5py.ref_dtype)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    draws = jc.read_draws(path)
    assert (draws.labels + 1).tolist() == [*Z.tolist(), *Z[::-1].tolist()]
    assert draws.chain.tolist() == [0] * 6 + [1] * 6


def test_workbooks_and_parquet(tmp_path):
    frame = pd.DataFrame(X, pd.Index(["a", "#b", "007"], name="gene"), COLUMNS)
    frame.to_parquet(tmp_path / "x.parquet")
    frame.to_excel(tmp_path / "x.xlsx", startrow=2, startcol=1)
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        pd.DataFrame(Z).add_prefix("z").to_excel(book, sheet_name="my draws", index=False)
        frame.to_excel(book, sheet_name="data")
    piped = io.BytesIO((tmp_path / "x.xlsx").read_bytes())
    for name, variable in ("x.parquet", None), ("x.xlsx", None), ("two.xlsx", "data"), ("", None):
        table = jc.read_table(tmp_path / name if name else piped, variable=variable)
        assert (table.item_names, table.column_names) == (tuple(frame.index), COLUMNS)
        np.testing.assert_array_equal(table.values, X)
    with refused("several_variables", ("variable", "my draws")):
        jc.read_draws(tmp_path / "two.xlsx")
    draws = jc.read_draws(tmp_path / "two.xlsx", variable="my draws")
    assert (draws.labels + 1).tolist() == Z.tolist()


def test_a_lazy_frame_of_polars():
    polars = pytest.importorskip("polars")
    lazy = polars.DataFrame(Z, orient="row").lazy()
    for draws in (jc.read_draws(lazy), jc.Draws(lazy)):
        assert (draws.labels + 1).tolist() == Z.tolist()
    assert jc.read_table(lazy).values.tolist() == Z.tolist()
