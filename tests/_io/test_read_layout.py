"""What is a row, a header, a name or a measurement; and that every piece of advice works."""

import argparse
import csv
import io
import itertools
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc
from jaxclust._batch.problems import from_manifest
from jaxclust._cli import inputs, measurements
from jaxclust._cli.messages import reason, spelled
from jaxclust._draws.labels import read_labels
from jaxclust._runtime.errors import Fault, InputWarning
from tests.faults import refused, warned

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
X = (RNG.normal(0, 0.3, (12, 3)) + np.arange(12)[:, None] // 4).round(3)
GENES = [f"g{i}" for i in range(12)]
TABLE = pd.DataFrame(X, pd.Index(GENES, name="gene"), ["x", "y", "z"])
Z = np.array([(np.arange(12) // 4 + shift) % 3 for shift in range(3)])
CELLS = [f"AAAC{letter}-1" for letter in "ABCDEFGHIJKL"]
COUNTS = RNG.choice(np.arange(1000, 9000), 12, replace=False)


def stream(content):
    return io.BytesIO(content if isinstance(content, bytes) else content.encode())


def runs(names, index=CELLS):
    return pd.DataFrame(Z.T, index, names)


@pytest.mark.parametrize("name", ["#1001", "# of cells", "%CD4", "% live", "//a", "#a b"])
@pytest.mark.parametrize("rows", [[0], [5], [11], range(12)])
def test_a_row_is_data_whatever_it_starts_with(name, rows):
    names = [f"{name}{i}" if i in rows else gene for i, gene in enumerate(GENES)]
    table = jc.read_table(stream(TABLE.set_axis(names).rename_axis("order").to_csv()))
    assert (table.item_names, table.values.tolist()) == (tuple(names), X.tolist())
    labels = pd.DataFrame({"name": names, "cluster": Z[0]}).to_csv(index=False)
    assert read_labels(stream(labels)).item_names == tuple(names)


def test_so_is_a_name_or_a_problem(tmp_path):
    names = ("#ai", "#ml", "beer")
    draws = jc.read_draws(stream("1,1,2\n1,2,2\n"), item_names=stream("\n".join(names)))
    assert draws.item_names == names
    assert jc.read_draws(stream(",".join(names) + "\n1,1,2\n")).item_names == names
    listed = stream("#names\na\n#more\nb\nc\n")
    assert jc.read_draws(stream("1,1,2\n"), item_names=listed).item_names == tuple("abc")
    (tmp_path / "m.csv").write_text("# a study, of 3\nid,draws\n#1,a\n# 2,b\n# later, maybe\n3,c\n")
    assert [problem.id for problem in from_manifest(str(tmp_path / "m.csv"))] == ["#1", "# 2", "3"]


@pytest.mark.parametrize("start", ["#", "# ", "#OTU "])
def test_a_header_may_start_like_a_comment(start):
    table = jc.read_table(stream("# from a biom file\n" + start + TABLE.to_csv(sep="\t")))
    assert (table.column_names, table.item_names) == (("x", "y", "z"), tuple(GENES))


def test_in_one_column_a_label_recurs_and_a_comment_does_not():
    assert read_labels(stream("#F00\n#F00\nred\n#00F\n")).labels.shape == (1, 4)
    assert read_labels(stream("#mine\nT\nT\nB\n#done\n")).labels.shape == (1, 3)


def test_a_row_that_is_commented_out_is_named():
    with warned("commented_row", ("row_names", True), line=2):
        assert len(jc.read_draws(stream("1,1,2\n#1,2,3\n1,2,2\n"))) == 2


@pytest.mark.parametrize(
    ("before", "after", "note"),
    [
        ("Table 1\nby us\n\n", "", "title 'by us'"),
        ("# a, b, c, d\n", "# done\n", r"2 comment lines \(1, 15\)"),
        ("", ",,,\nSource: made up,,,\n", "footer 'Source: made up'"),
        ("", "\nNotes\nAll values are logs\n", "footer 'Notes'.*footer 'All values"),
        ("", "Exported by the lab today,,,\n", "footer 'Exported"),
    ],
)
def test_whatever_is_left_out_is_named(before, after, note):
    table = jc.read_table(stream(before + TABLE.to_csv() + after))
    assert table.values.tolist() == X.tolist()
    assert re.search(note, "; ".join(table.notes))


def test_a_last_item_with_no_values_is_no_footer():
    assert jc.read_table(stream(TABLE.to_csv() + "g12,,,\n")).item_names[-1] == "g12"
    with warned("footer", line=14):
        assert jc.read_table(stream(TABLE.to_csv() + "#12,,,\n")).item_names[-1] == "#12"
    frame = TABLE.assign(about="x")[["about", *TABLE]]
    table = jc.read_table(stream(frame.to_csv() + "g12,a gene of no use,,,\n"), exclude="about")
    assert table.item_names[-1] == "g12"


@pytest.mark.parametrize(
    ("name", "column", "place"),
    [
        ("tag", COUNTS, 0),
        ("tag", RNG.permutation(12), 0),
        ("row", np.arange(12) * 3 + 7, 2),
        ("Start", Z[0], 1),
        ("x_centroid", X[:, 0] + 50, 1),
        ("Class", Z[0], 3),
        ("patient_id", Z[0], 1),
    ],
)
def test_a_column_that_measures_nothing_is_named(name, column, place):
    frame = TABLE.reset_index(drop=True)
    frame.insert(place, name, column)
    for source in (frame, stream(frame.to_csv(index=False))):
        with warned("odd_column", ("exclude", [name])):
            jc.read_table(source)
    assert jc.read_table(frame, columns="*").values.shape == (12, 4)


@pytest.mark.parametrize("heading", ["ID_REF", "EntrezID", "Geneid", "probe_id"])
def test_numbers_under_the_heading_of_names_are_names(heading):
    table = jc.read_table(stream(TABLE.set_axis(pd.Index(COUNTS, name=heading)).to_csv()))
    assert (table.item_names, table.values.tolist()) == (tuple(map(str, COUNTS)), X.tolist())


@pytest.mark.parametrize("times", ["0,10,20", "0,0.5,1.5", "1,3,9", "30,20,10", "71,12,40"])
def test_a_first_row_of_times_is_named(times):
    content = times + "\n" + TABLE.to_csv(header=False, index=False)
    with warned("header", ("header", True), line=1):
        jc.read_table(stream(content))
    assert jc.read_table(stream(content), header=True).values.tolist() == X.tolist()
    assert len(jc.read_table(stream(content), header=False).values) == 13


def test_points_that_may_mark_thousands():
    content = "gene;a;b\n" + "g{};822;790\n" * 70 + "h;1.492;12.000\n"
    content = content.format(*range(70))
    with warned("thousands", ("decimal", ",")):
        jc.read_table(stream(content))
    assert jc.read_table(stream(content), decimal=",").values[-1].tolist() == [1492, 12000]
    assert jc.read_table(stream(content + "i;0.5;1\n")).values[-2].tolist() == [1.492, 12]


def test_one_column_with_decimal_commas():
    assert jc.read_table(stream("v\n9,17\n9,5\n10\n")).values.tolist() == [[9.17], [9.5], [10]]
    with warned("decimal_comma", ("delimiter", ",")):
        assert jc.read_table(stream("v\n9,17\n10,35\n")).values.tolist() == [[9.17], [10.35]]
    with warned("decimal_comma", ("decimal", ",")):
        assert jc.read_table(stream("My results\n9,17\n9,35\n9,2\n")).values.shape == (3, 2)
    assert read_labels(stream("x\n1,5\n2,5\n3,7\n")).labels.tolist() == [[0, 0, 1]]


@pytest.mark.parametrize(
    ("prefix", "names"),
    [
        ("leiden", ["leiden_0.25", "leiden_1", "leiden_2"]),
        ("leiden", ["leiden", "leiden_0.5", "leiden_res1"]),
        ("sc3", ["sc3_2_clusters", "sc3_3_clusters", "sc3_4_clusters"]),
        ("RNA_snn_res", ["RNA_snn_res.0.2", "RNA_snn_res.0.5", "RNA_snn_res.1"]),
        ("cluster", ["cluster_1", "cluster_2", "cluster_3"]),
    ],
)
@pytest.mark.parametrize("index", [CELLS, [f"cell{i}" for i in range(12)]])
def test_a_prefix_takes_every_column_of_a_table_of_items(prefix, names, index):
    frame = runs(names, index).assign(depth=COUNTS, kind="T", **{f"{prefix}_score": X[:, 0]})
    for source in (frame, stream(frame.to_csv())):
        draws = jc.read_draws(source, variable=prefix)
        assert (draws.item_names, draws.labels.tolist()) == (tuple(index), Z.tolist())


def test_doubts_of_which_way_round():
    numbered = runs(["k=3", "k=4", "k=5"], range(1, 13))
    with warned("orientation", ("items_in_rows", True)):
        assert len(jc.read_draws(stream(numbered.to_csv()))) == 12
    with warned("orientation", ("items_in_rows", False)):
        assert len(jc.read_draws(runs(list("abc")))) == 3
    with pytest.warns(UserWarning, match="Each row.*read as a draw.*read_draws"):
        assert len(jc.Draws(runs(list("abc")))) == 12
    with warned("odd_column", ("exclude", ["u", "v"])):
        jc.read_draws(runs(list("abc")).assign(u=COUNTS, v=COUNTS // 3), items_in_rows=True)


def test_columns_are_chosen_and_excluded_exactly():
    frame = TABLE.set_axis(["0.5", "1.25", "1.75"], axis=1).rename_axis(None)
    assert jc.read_table(stream(frame.to_csv()), exclude=1).values.shape == (12, 3)
    frame = TABLE.set_axis(["gene1", "gene2", "t[1]"], axis=1)
    assert jc.read_table(stream(frame.to_csv()), exclude="gene").values.shape == (12, 3)
    assert jc.read_table(frame, columns="gene?").column_names == ("gene1", "gene2")
    assert jc.read_table(frame, columns=["t[1]", 1]).column_names == ("gene1", "t[1]")
    with refused("no_column", ("columns", None), column="w*"):
        jc.read_table(frame, columns="w*")


def test_items_in_columns_and_categories():
    turned = TABLE.T.assign(unit="mg").to_csv()
    table = jc.read_table(stream(turned), items_in_rows=False, exclude=["unit", "y"])
    assert (table.item_names, table.values.tolist()) == (tuple(GENES), X[:, ::2].tolist())
    frame = TABLE.assign(kind=["b", None, "a"] * 4, remark=CELLS)
    for source in (frame, stream(frame.to_csv())):
        table = jc.read_table(source, text="categories")
        np.testing.assert_array_equal(table.values[:, 3], [1, np.nan, 0] * 4)
        assert (table.levels, table.notes) == ({"kind": ("a", "b")}, ("left out column remark",))
    with refused("text", ("missing", "?"), line=3, column="x"):
        jc.read_table(stream(TABLE.to_csv().replace(f"g1,{X[1, 0]}", "g1,?")), text="categories")


def run_flags(path, flags, measured):
    """The shape read with `flags`, and the flags that the error or first warning advises."""
    parser = argparse.ArgumentParser()
    (measurements.add_reading_options if measured else inputs.add_input_options)(parser)
    args = parser.parse_args(flags, argparse.Namespace(data=str(path), memory_limit=None))
    try:
        if measured:
            return measurements.read_as_is(args, "refuse").values.shape, []
        return inputs.load_draws([str(path)], args).labels.shape, []
    except Fault as fault:
        advice = [spelled(option, vars(args)) for option in fault.options]
        message = reason(fault, vars(args))
    assert all(each in message for each in advice)
    return None, advice


AWKWARD = ["Short Code", "mass (kg)", "a,b", "-log p", "it's", "$x", 'in "it"', "a;b", "é*", "7"]
UNNAMED = TABLE.rename({"g5": ""})
DRAWS = pd.DataFrame(RNG.integers(1, 4, (9, 8))).add_prefix("g").add_suffix("a")


@pytest.mark.parametrize(
    ("content", "measured", "shape"),
    [
        *((TABLE.assign(**{name: "w"}).to_csv(), True, (12, 3)) for name in AWKWARD),
        *((DRAWS.assign(**{name: 9999}).to_csv(), False, (9, 8)) for name in AWKWARD),
        ("My results\n43;57\n55;48\n50;47\n", True, (3, 2)),
        (TABLE.assign(u="w", v="w").to_csv(header=False), True, (12, 3)),
        (UNNAMED.to_csv(), True, (12, 3)),
        (UNNAMED.rename_axis("gene name").to_csv(), True, (12, 3)),
        (UNNAMED.set_axis(range(3), axis=1).to_csv(), True, (12, 3)),
        (UNNAMED.set_axis(["1", "5", "7"], axis=1).to_csv(), True, (12, 3)),
        (TABLE.replace(X[3, 1], -999).to_csv(), True, (12, 3)),
        (TABLE.replace({X[3, 1]: -999, X[5, 2]: 9999}).to_csv(), True, (12, 3)),
        (TABLE.assign(**{"n_reads": COUNTS}).to_csv(), True, (12, 3)),
        (TABLE.assign(**{"my class": Z[0]}).to_csv(), True, (12, 3)),
        (runs(["k2", "k3", "k4"], list("ab") * 6).rename_axis("cell").to_csv(), False, (3, 12)),
        (runs(["k2", "k3", "k4"]).assign(depth=COUNTS).to_csv(), False, (3, 12)),
        (runs(["k=2", "k=3", "k=4"], range(12)).to_csv(), False, (3, 12)),
        (DRAWS.assign(w=[1] * 8 + [1.5]).to_csv(), False, (9, 8)),
        ("1,1,2\n1,no call,2\n1,2,2\n", False, (3, 3)),
        ("1,1,2\n1,-,2\n1,2,2\n", False, (3, 3)),
        ("1,1,2\n1,,2\n1,2,2\n", False, (3, 3)),
        ("1,1,2\n1,2,2\n1,2", False, (2, 3)),
        ("my z[1],my z[2],s[1],s[2]\n1,1,2,3\n", False, (1, 2)),
    ],
    ids=itertools.count(),
)
def test_advice_works_when_pasted(tmp_path, content, measured, shape):
    (path := tmp_path / "table.csv").write_text(content, encoding="utf-8")
    _, pasted = run_flags(path, [], measured)
    assert run_flags(path, shlex.split(pasted[0]), measured) == (shape, [])
    for other in pasted[1:]:
        assert run_flags(path, shlex.split(other), measured)[0]


PIECES = ["HO", "Gène", "a b", "x,y", "p;q", 'say "hi"', "#tag", "%up", "it's", "two\nlines", "007"]


def in_a_dialect(frame, rng, index):
    mark = str(rng.choice(list(",;\t|")))
    options = {
        "sep": mark,
        "decimal": "," if rng.random() < 0.3 and mark != "|" else ".",
        "na_rep": str(rng.choice(["", "NA", "#N/A"])),
        "quoting": int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        "lineterminator": str(rng.choice(["\n", "\r\n"])),
    }
    end, pad = options["lineterminator"], mark * (frame.shape[1] + index - 1) * rng.integers(2)
    above = rng.choice(["", f"Results of 2024{pad}{end}{pad}{end}", f"# made up, by us{end}"])
    below = rng.choice(["", end, f"{pad}{end}Source: our lab{pad}{end}", f"# the end{end}"])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    return stream((above + frame.to_csv(index=index, **options) + below).encode(encoding))


def random_names(rng, n):
    return tuple(f"{piece}_{i}" for i, piece in enumerate(rng.choice(PIECES, n)))


@pytest.mark.parametrize("seed", range(100))
def test_random_measurements_come_back(seed):
    rng = np.random.default_rng(seed)
    n, d, index = rng.choice([4, 9, 30, 130]), rng.integers(2, 9), bool(rng.integers(2))
    values = rng.normal(0, 10 ** rng.uniform(-1, 3), (n, d)).round(5)
    values[:, 1:][rng.random((n, d - 1)) < 0.1] = np.nan
    rows, columns = random_names(rng, n), ("t", *random_names(rng, d - 1))
    frame = pd.DataFrame(values, pd.Index(rows, name=rng.choice(["", "gene", "site"])), columns)
    table = jc.read_table(in_a_dialect(frame, rng, index))
    np.testing.assert_array_equal(table.values, values)
    assert (table.item_names, table.column_names) == (rows if index else None, columns)


@pytest.mark.parametrize("seed", range(100))
def test_random_draws_come_back(seed):
    rng = np.random.default_rng(seed)
    m, n, turned = rng.choice([7, 20, 70]), rng.choice([7, 15, 70]), bool(rng.integers(2))
    z, names = rng.integers(1, 5, (m, n)), ("ACT", *random_names(rng, n - 1))
    frame = pd.DataFrame(z, [f"draw{i}" for i in range(m)], names)
    index = turned or bool(rng.integers(2))
    draws = jc.read_draws(in_a_dialect(frame.T if turned else frame, rng, index))
    assert (draws.item_names, draws.labels.tolist()) == (names, jc.Draws(z).labels.tolist())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("first", ["BMI", "ID3", "MZB1"])
def test_a_header_that_starts_as_binary_formats_do(first, encoding):
    table = jc.read_table(stream(f"{first},Größe\n0.5,1.5\n2.5,3.5\n".encode(encoding)))
    assert table.column_names == (first, "Größe")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("top", ["x", "Größe", "λ"])
def test_utf16_with_no_mark_is_read(top, encoding):
    content = f"{top}\n0.5\n2.5\n".encode(encoding)
    assert jc.read_table(stream(content)).values.tolist() == [[0.5], [2.5]]


@pytest.mark.parametrize(
    ("row", "columns"),
    [("sample_{}", "ward,pam,avg"), ("{}A1", "ward,pam,avg"), ("AC{}G-1x", "label1,label2,label3")],
)
def test_rows_with_names_of_their_own_are_items(row, columns):
    rows = "".join(f"{row.format(i + 1)},{i % 2},{i % 3},{i // 4}\n" for i in range(8))
    with warned("orientation", ("items_in_rows", False)):
        draws = jc.read_draws(stream(f",{columns}\n{rows}".encode()))
    assert draws.labels[0].tolist() == [0, 1] * 4


def test_shuffled_row_numbers_and_a_footer_of_one_word_are_named():
    rows = "".join(f"g{i},{i % 5}.5,{i % 3}.25,{7 * i % 12}\n" for i in range(12))
    with pytest.warns(InputWarning) as caught:
        jc.read_table(stream(f"gene,a,b,nr\n{rows}END,,,\n".encode()))
    footer, numbers = (warning.message for warning in caught)
    assert (footer.cause, footer.place.line, numbers.options[0].value) == ("footer", 14, ["nr"])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_at_the_end_of_a_block_on_disk(tmp_path, encoding):
    above = "gene,x\n" + "".join(f"{'g' * 500}{i},0.5\n" for i in range(2050))
    name = "M" * (2**20 - 1 - len(above)) + "üller"
    (path := tmp_path / "table.csv").write_bytes(f"{above}{name},1.5\n".encode(encoding))
    assert jc.read_table(path).item_names[-1] == name


def test_an_accent_far_down_and_an_encoding_by_name():
    content = "gene,x\n" + "".join(f"{'g' * 500}{i},0.5\n" for i in range(5000)) + "Müller,1.5\n"
    assert jc.read_table(stream(content.encode("cp1252"))).item_names[-1] == "Müller"
    japanese = "gene,x\n細胞,0.5\n名前,1.5\n".encode("shift_jis")
    assert jc.read_table(stream(japanese), encoding="shift_jis").item_names == ("細胞", "名前")


def test_two_encodings_in_one_file_are_refused_with_one_that_works():
    content = "né,x\n".encode("cp1252") + "é,1.5\nè,2.5\n".encode()
    with refused("mixed_encodings", ("encoding", "cp1252"), line=2):
        jc.read_table(stream(content))
    assert jc.read_table(stream(content), encoding="cp1252").column_names == ("x",)


def test_an_accent_past_what_tells_the_encoding(monkeypatch):
    monkeypatch.setattr("jaxclust._io.lines.START", 2**10)
    text = "gene,x\n" + "".join(f"g{i},0.5\n" for i in range(300)) + "é,1.5\n"
    assert jc.read_table(stream(text)).item_names[-1] == "é"
    with refused("encoding", ("encoding", "cp1252")):
        jc.read_table(stream(text.encode("cp1252")))


@pytest.mark.parametrize("values", [X, (X * 1e6).round(), RNG.poisson(5, (12, 3))], ids=range(3))
def test_years_head_a_table(values):
    frame = pd.DataFrame(values, pd.Index(GENES, name="country"), [2019, 2020, 2021])
    table = jc.read_table(stream(frame.to_csv()))
    assert (table.column_names, table.item_names) == (("2019", "2020", "2021"), tuple(GENES))


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("NA,4.5,6.5\n28.5,6.5,2.5\n29.5,1.5,3.5\n1.5,2.5,3.5\n", (4, 3)),
        ("Table 2\n\n76.5,10.5\n107.5,35.5\n133.5,11.5\n", (3, 2)),
        ("a,b\n,5\n,7\n,5\n", (3, 2)),
        ("Table 2\n\nmass\n4,6\n5\n3,49\n", (3, 1)),
        ("# " + "long " * 30_000 + "\n0.5,1.5\n2.5,3.5\n", (2, 2)),
    ],
    ids=[
        "a gap first",
        "title set off",
        "an empty column",
        "title and decimal commas",
        "long comment",
    ],
)
def test_no_row_or_column_of_a_small_table_is_lost(content, values):
    assert jc.read_table(stream(content)).values.shape == values


@pytest.mark.parametrize(
    ("content", "cause", "option"),
    [
        ("1,3.5,15.5\n2,18.5,11.5\n3,16.5,4.5\n", "odd_column", ("exclude", ["1"])),
        ("28332,898,884\n9217,948,890\n55666,854,854\n", "odd_column", ("exclude", ["1"])),
        ("0,0.5,2\n5,5,4\n3,2,6\n3,4,1\n", "header", ("header", True)),
        ("0,7\n-0,8\n4,9\n", "decimal_comma", ("delimiter", ",")),
    ],
)
def test_a_sign_in_a_small_table_is_named(content, cause, option):
    with warned(cause, option):
        jc.read_table(stream(content))


@pytest.mark.parametrize(
    "content",
    [
        "1,Ad\n2,Ab\n3,Ab\n",
        "0\nAd\nAb\nAb\n",
        "g0,Ad\ng1,Ab\ng2,Ab\n",
        "id cluster\nTP53|7157 5\nHO|12 1\nACT|3 1\n",
        "My results\nid cluster\n1 Ad\n2 Ab\n3 Ab\n",
        'cluster\n"T cell 0" 5\n"T cell 1" 3\n"T cell 2" 3\n',
        "Run 3, long\n\ncell,cluster\n0,11\n1,5\n2,5\n",
        "label\nT cell\nB cell\nB cell\n\nSource: our lab\n",
    ],
)
def test_a_small_clustering(content):
    (labels,) = read_labels(stream(content)).labels.tolist()
    assert [label == labels[-1] for label in labels] == [False, True, True]


def test_the_heading_of_a_series_is_named():
    with warned("header", ("header", True), line=1):
        read_labels(stream(pd.Series(Z[0] + 1).to_csv(index=False)))


def test_a_comment_mark_before_a_quoted_header():
    draws = jc.read_draws(stream('#"z[1]","z[2]","z[3]"\n1,1,2\n1,2,2\n'), variable="z")
    assert draws.item_names == ("z[1]", "z[2]", "z[3]")


def as_r_writes(frame, **options):
    return frame.set_axis(range(1, len(frame) + 1)).to_csv(quoting=csv.QUOTE_NONNUMERIC, **options)


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, as_r_writes])
@pytest.mark.parametrize("heading", ["gene", "Protein"])
def test_names_come_before_the_row_numbers_of_r_and_pandas(write, heading):
    text = write(TABLE.rename_axis(heading).reset_index())
    table = jc.read_table(stream(text), exclude=[4])
    assert (list(table.item_names), table.values.tolist()) == (GENES, X[:, [0, 2]].tolist())
    assert jc.read_table(stream(text), exclude=[heading]).values.tolist() == X.tolist()
    text = write(runs(["res.1", "res.2", "res.3"]).rename_axis(heading).reset_index())
    draws = jc.read_draws(stream(text), variable="res")
    assert (list(draws.item_names), draws.labels.shape) == (CELLS, Z.shape)


def test_a_column_headed_as_names_comes_before_a_first_one_that_repeats():
    frame = runs(["res.1", "res.2", "res.3"]).assign(barcode=CELLS).set_axis(["pbmc"] * 12)
    draws = jc.read_draws(stream(frame.rename_axis("orig.ident").to_csv()), variable="res")
    assert (list(draws.item_names), draws.labels.shape) == (CELLS, Z.shape)


def test_a_list_of_names_beside_the_index_of_a_filtered_series():
    text = pd.Series(GENES, COUNTS, name="Protein").to_csv()
    assert list(jc.read_draws(Z, item_names=stream(text)).item_names) == GENES


@pytest.mark.parametrize(
    "content",
    [
        "gene,x,y,z\nseries,0,10,20\n" + TABLE.to_csv(header=False),
        "a,a,b\n1,2,1\n" + TABLE.to_csv(header=False, index=False),
        ",early,mid,late\nTime (h),0,10,20\n" + (TABLE * 9).astype(int).to_csv(header=False),
    ],
    ids=itertools.count(),
)
def test_a_second_header_of_numbers_is_named(content):
    with warned("second_header", line=2):
        jc.read_table(stream(content))


def test_no_advice_excludes_every_column():
    with refused("text", line=2) as error:
        jc.read_table(stream("gene,x,y,z\nkind,mg,mg,cm\n" + TABLE.to_csv(header=False)))
    assert [option.name for option in error.value.options] == ["missing"]


def test_lists_with_semicolons_in_the_cells_of_a_csv_file():
    table = jc.read_table(stream(TABLE.assign(exons="1;5;9").to_csv()), exclude=["exons"])
    assert table.values.tolist() == X.tolist()


def test_one_column_as_pandas_writes_it():
    text = pd.DataFrame({"x": [1.5, None, 2.5, None]}).to_csv(index=False)
    np.testing.assert_array_equal(jc.read_table(stream(text)), [[1.5], [np.nan], [2.5], [np.nan]])
    text = pd.Series(["B cell", "T, naive", "B cell", "T, naive"], name="label").to_csv(index=False)
    assert read_labels(stream(text)).labels.tolist() == [[0, 1, 0, 1]]


def test_a_variable_that_a_table_of_items_lacks_lists_its_columns():
    with pytest.raises(ValueError, match="It has columns leiden, louvain, kmeans"):
        jc.read_draws(runs(["leiden", "louvain", "kmeans"]), variable="sc3")


def test_a_header_whose_last_cell_is_empty_is_no_title():
    stack = read_labels(stream("cluster,cell,\n1,HO,1\n2,ACT1,2\n1,TUB2,3\n"))
    assert (stack.item_names, stack.labels.tolist()) == (("HO", "ACT1", "TUB2"), [[0, 1, 0]])
