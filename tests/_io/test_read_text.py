import bz2
import gzip
import io
import lzma
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxclust import read_draws
from jaxclust._io import lines, source, text
from tests.faults import refused, warned

pytestmark = pytest.mark.filterwarnings("error")

Z = np.random.default_rng(0).integers(1, 4, (12, 8))
NAMES = ("ACT1", "Gène b", "TUB2", "c,d", 'e"f', "HO", "CDC28", "007")


def own_labels(draws):
    return [draws.original_labels(m)[row].tolist() for m, row in enumerate(draws.labels)]


def rows(matrix=Z, mark=",", form="{}", start="", end="\n"):
    return "".join(
        start.format(m + 1) + mark.join(map(form.format, row)) + end for m, row in enumerate(matrix)
    )


def head(form="z[{}]", mark=",", numbers=range(1, 9)):
    return mark.join(map(form.format, numbers)) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "chain.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_draws(path, **options)

    return read


SAME = {
    "plain": rows(),
    "no final line break": rows().rstrip(),
    "tabs": rows(mark="\t"),
    "semicolons": rows(mark=";"),
    "bars": rows(mark="|"),
    "aligned": rows(mark=" ", form="{:4d}"),
    "spaces and tabs": rows(mark=" ", start="{}00\t"),
    "spaces after commas": rows(mark=", "),
    "CRLF": rows(end="\r\n"),
    "CR": rows(end="\r"),
    "CR CR LF": rows(end="\r\r\n"),
    "trailing separators": rows(end=",,\n"),
    "trailing separator in the header alone": head().replace("\n", ",\n") + rows(),
    "trailing separator in the rows alone": head() + rows(end=",\n"),
    "trailing separator but for the last row": rows(end=",\n")[:-2],
    "empty first column": "," + head() + rows(start=","),
    "floats": rows(form="{}.0"),
    "numpy.savetxt": "# " + head("z{}", " ") + rows(mark=" ", form="{:.18e}"),
    "decimal commas": rows(mark=";", form="{},0", start="0,{}5;"),
    "quoted": head('"z{}"') + rows(form='"{}"'),
    "comments": "# seed 1, chain 2\n" + head() + "# adapted\n" + rows() + "#\n# 3 s\n",
    "title": "Allocations\n" + rows(),
    "title and header": "Run 3, long\n\n" + head() + rows(),
    "padded title": "Run 3,,,,,,,\n,,,,,,,\n" + head() + rows() + ",,,,,,,\n",
    "title of as many words": "a title that has just eight short words\n"
    + head(mark=" ")
    + rows(mark=" "),
    "Excel's hint": "sep=;\n" + rows(mark=";"),
    "code fence": "```csv\n" + head() + rows() + "```\n",
    "comments after the rows": rows(end=" # accepted\n"),
    "as R prints it": "     " + head("[,{}]", " ") + rows(mark=" ", start="[{},] "),
    "a fixed parameter": "alpha,K," + head("V{}") + rows(start="1,5,"),
    "empty rows": "\n\n" + rows(end="\n \n"),
    "lists": rows(mark=", ", start="[", end="]\n"),
    "a list of lists": "[" + rows(mark=" ", start="[", end="]\r\n").rstrip() + "]",
    "tuples": rows(mark=", ", start="(", end="),\n"),
    "rows ended as in MATLAB": rows(mark=" ", end=";\n"),
    "a count of components": "n_components,"
    + head("g{}a")
    + rows(np.c_[[len({*z}) for z in Z], Z]),
    "end-of-file mark": rows() + "\x1a",
    "write.csv": '"",' + head('"V{}"') + rows(start='"{}",'),
    "write.table": head('"V{}"', " ") + rows(mark=" ", start='"{}" '),
    "write.table without a header": rows(mark=" ", start='"{}" '),
    "read.csv and write.csv again": '"","X",' + head('"z.{}."') + rows(start='"{0}",{0},'),
    "pandas": pd.DataFrame(Z).to_csv(),
    "pandas twice": pd.read_csv(io.StringIO(pd.DataFrame(Z).to_csv())).to_csv(),
    "counter": rows(start="{}0,"),
    "named counter": "sample," + head("item{}") + rows(start="{},"),
    "counter and parameter": rows(start="{0},0.{0}5,"),
    "named rows": "," + head("V{}") + rows(start="iter_{},"),
    "Stan": "lp__,treedepth__,mu.1,mu.2," + head("z.{}") + rows(start="-7.{0}1,3,0.{0}1,1.5,"),
    "JAGS": "K,n[1]x," + head() + rows(start="3,4,"),
    "cluster count": "K," + head("z{}") + rows(start="5,"),
    "unquoted double index": "mu[1,2],mu[2,2]," + head() + rows(start="0.5,1.5,"),
    "a column of text": head().rstrip() + ",model\n" + rows(end=",dp\n"),
    "quoted header of numbers": head('"{}"') + rows(),
    "header of accession numbers": head("{}", numbers=range(9000, 1000, -1000)) + rows(),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_forms_that_change_nothing(read, content):
    assert own_labels(read(content)) == Z.tolist()


@pytest.mark.parametrize("batch", [1, 50, text.BATCH])
def test_any_batch_size_and_a_type_that_widens_late(read, monkeypatch, batch):
    monkeypatch.setattr(text, "BATCH", batch)
    z = np.tile(Z, (8, 1))
    z[70, 3], z[80, 0], z[90, 7] = 300, 100_000, 2**40
    assert own_labels(read(rows(z).replace("100000", "1e+05"))) == z.tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
def test_names_survive_every_encoding(read, encoding, mark):
    draws = read(pd.DataFrame(Z, columns=NAMES).to_csv(sep=mark, index=False).encode(encoding))
    assert (draws.item_names, own_labels(draws)) == (NAMES, Z.tolist())


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_by_content_in_files_and_pipes(read, monkeypatch, pack):
    content = pack(rows().encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    for draws in (read(content), read_draws("-"), read_draws(io.BytesIO(content))):
        assert own_labels(draws) == Z.tolist()


def test_huge_negative_and_text_labels_stay_apart(read):
    huge = [[2**63 + 1, 2**63 + 2, 2**63 + 1], [2**53 + 1, 2**53, 2**53]]
    assert own_labels(read(rows(huge).replace(f"{2**53}\n", f"{2**53}.0\n"))) == huge
    with warned("negative_labels", ("missing", -2)):
        assert own_labels(read(rows(Z - 3))) == (Z - 3).tolist()
    words = np.array(["", "red", "None", "blue"])[Z]
    for header in ("", head()):
        assert own_labels(read(header + rows(words))) == words.tolist()


def test_says_what_was_read(read, capsys):
    read("iter,alpha," + head() + rows(start="{0},0.{0}1,"), burn_in=2, thin=5)
    said = capsys.readouterr().err
    assert "Read 2 draws of 8 items from " in said
    assert "10 of 12 draws left out" in said
    assert "left out columns iter, alpha" in said
    read(rows(), quiet=True)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("form", ["z[{}]", "z.{}", "z{}", "z_{}", "z.{}.", "z({})", "z__{}"])
def test_a_variable_is_ordered_by_number(read, form):
    order = sorted(range(1, 13), key=str)
    z = np.tile(Z, 2)[:, :12]
    content = (
        "zeta,zz1," + head(form, numbers=order) + rows(z[:, np.subtract(order, 1)], start="1,2,")
    )
    for options in ({}, {"variable": "z"}):
        assert own_labels(read(content, **options)) == z.tolist()


def test_gene_families_are_not_variables(read):
    names = ("AGO2", "AGO1", "AGO3", "K", "i", "RP11.1", "RP11.2", "STEP")
    assert read(head("{}", numbers=names) + rows()).item_names == names


def test_an_item_of_a_variable_is_never_a_counter(read):
    assert read(head(numbers=range(9)) + rows(start="{}0,")).n_items == 9


def test_whole_numbers_in_groups_of_three(read):
    assert own_labels(read(rows(form="{}\u202f000"))) == (1000 * Z).tolist()


def test_words_that_look_alike(read):
    assert read("G\u00e8ne,Ge\u0300ne,x\n" * 2, header=False).labels.tolist() == [[0, 0, 1]] * 2
    with warned("lookalikes"):
        assert read("red,RED,red\n" * 2).n_labels.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Iteration,Chain,Parameter,value", "{m},{c},z[{i}],{z}"),
        ("i,z,.chain,.iteration,.draw", "{i},{z},{c},{m},{c}{m:02}"),
        ("gene,chain,draw,cluster", "g{i},{c},{m},{z}"),
        ("chain,run,cell,cluster", "{c},{m},g{i},{z}"),
    ],
)
def test_a_row_for_each_draw_and_item(read, header, row):
    cells = [row.format(c=c, m=m, i=i + 1, z=Z[m, i]) for c, i, m in np.ndindex(2, 8, 12)]
    draws = read("\n".join([header, *cells, ""]), burn_in=1)
    assert own_labels(draws) == Z[1:].tolist() * 2
    with refused("second_label", line=194):
        read("\n".join([header, *cells, cells[5], ""]))
    draws = read("\n".join([header, *cells[1:], ""]), missing=np.nan)
    assert np.argwhere(draws.labels < 0).tolist() == [[0, 0]]


def test_a_header_of_numbers_is_not_a_draw(read):
    content = head("{}", numbers=range(8)) + rows()
    with warned("header", ("header", False), line=1):
        assert own_labels(read(content)) == Z.tolist()
    assert len(read(content, header=True)) == 12
    assert len(read(content, header=False)) == 13


def test_items_in_rows(read):
    frame = pd.DataFrame(Z.T, index=list(NAMES))
    for content in (frame.to_csv(), frame.to_csv(header=False), frame.assign(p=0.5).to_csv()):
        draws = read(content, items_in_rows=True)
        assert (draws.item_names, own_labels(draws)) == (NAMES, Z.tolist())
    for content in (rows(Z.T), rows(Z.T, start="{},"), pd.DataFrame(Z.T).to_csv()):
        assert own_labels(read(content, items_in_rows=True)) == Z.tolist()
    last = frame.add_prefix("draw").assign(gene=NAMES).to_csv(index=False)
    assert read(last).item_names == NAMES
    for content in (last, frame.add_prefix("draw").to_csv(), rows(Z.T, start="z[{}],")):
        assert own_labels(read(content)) == Z.tolist()


@pytest.mark.parametrize(
    ("content", "option", "shapes"),
    [
        ("1,2,3,4\n1,1,2,3\n1,2,2,3\n", "header", {True: (2, 4), False: (3, 4)}),
        ("1,3,3,4\n2,1,1,3\n3,2,2,3\n", "row_names", {True: (3, 3), False: (3, 4)}),
        (rows(np.c_[np.arange(12) * 5 % 12 + 9, Z]), "row_names", {True: (12, 8), False: (12, 9)}),
        ("HO,1,1,2\nACT1,1,2,2\n", "items_in_rows", {True: (3, 2), False: (2, 3)}),
        ("1007_s_at,1,1,2\n117_at,1,2,2\n", "items_in_rows", {True: (3, 2), False: (2, 3)}),
        (",z1,z2,z3\nHO,1,1,2\nACT1,1,2,2\n", "items_in_rows", {True: (3, 2), False: (2, 3)}),
        ("1\n1\n2\n", "items_in_rows", {True: (1, 3), False: (3, 1)}),
        (
            "z[1],z[2],z[3],s[1],s[2]\n1,1,2,3,3\n",
            "variable",
            {"z": (1, 3), "s": (1, 2), "*": (1, 5)},
        ),
        ("a,z1,z2,s1,s2,s3\n0.5,1,1,2,3,3\n", "variable", {"z": (1, 2), "s": (1, 3)}),
        ("1;1,000;1\n1;1;2\n", "decimal", {".": (2, 3), ",": (2, 3)}),
    ],
)
def test_two_readings_are_both_named(read, content, option, shapes):
    with refused("two_ways", *((option, value) for value in shapes)):
        read(content)
    for value, shape in shapes.items():
        assert read(content, **{option: value}).labels.shape == shape


def test_a_table_of_cells_with_a_column_for_each_run(read):
    cells = pd.DataFrame(Z.T, pd.Index(NAMES, name="cell")).add_prefix("cluster_")
    assert own_labels(read(cells.to_csv())) == Z.tolist()
    content = cells.assign(n_genes=range(900, 908)).to_csv()
    assert own_labels(read(content, variable="cluster")) == Z.tolist()
    with warned("odd_column", ("exclude", ["n_genes"])):
        assert len(read(content)) == 13


@pytest.mark.parametrize(("name", "cell"), [("alpha", 1), ("weight", 2), ("state", 8675309)])
def test_a_column_unlike_the_others_is_named(read, name, cell):
    content = f"{name}," + head("g{}a") + rows(start=f"{cell},")
    with warned("odd_column", ("exclude", [name])):
        assert read(content).n_items == 9
    assert own_labels(read(content, exclude=name)) == Z.tolist()
    assert read(content, variable="*").n_items == 9


def test_a_similarity_matrix_is_no_draws(read):
    together = (Z[:, :, None] == Z[:, None]).sum(axis=0)
    frame, stream = pd.DataFrame(together / 12, NAMES, NAMES), io.BytesIO()
    np.save(stream, frame)
    for content in (frame.to_csv(), rows(frame.values), stream.getvalue()):
        with refused("similarity"):
            read(content)
    with warned("similarity"):
        read(rows(together))
    assert len(read(rows(Z[:8]))) == 8


def test_rows_that_a_stopped_sampler_never_filled(read):
    with warned("unfilled"):
        assert len(read(rows() + rows(0 * Z[:3]))) == 15
    assert len(read(rows(0 * Z) + rows() + rows(0 * Z[:3]))) == 27


def with_cell(value, row=4, column=2):
    cells = Z.astype(object)
    cells[row, column] = value
    return rows(cells)


@pytest.mark.parametrize(
    ("content", "cause", "line", "column"),
    [
        ("# nothing\n\n", "empty", None, None),
        (head(), "empty", None, None),
        ('"', "gap", 1, "1"),
        (with_cell("2.5"), "fraction", 5, "3"),
        (with_cell("inf"), "fraction", 5, "3"),
        (head() + with_cell("x"), "text", 6, "z[3]"),
        (with_cell("x", row=0), "text", 1, "3"),
        (with_cell("x", column=0), "text", 5, "1"),
        (with_cell("NA"), "gap", 5, "3"),
        (rows(end=",NA\n"), "gap", 1, "9"),
        (with_cell("", row=0, column=0), "gap", 1, "1"),
        (with_cell("1,1"), "row_width", 5, None),
        (with_cell("1,1", row=0), "row_width", 1, None),
        (rows()[2:], "row_width", 1, None),
        ("1,2,3\n1,2\n1,2,3", "row_width", 2, None),
        ("1,1,2\n1,2,2,2\n1,2,2\n", "row_width", 2, None),
        ("a,b,c\n1,2\n1,2,2\n", "row_width", 2, None),
        ("u,u,v\nu,v,v,v\nu,v,v\n", "row_width", 2, None),
        ("1,1,2\n" * 2 + "1,2\n" * 3 + "1,2,2\n" * 2, "row_width", 3, None),
        (with_cell('"1'), "quotes", 5, None),
        (head(numbers=range(1, 7)) + rows(), "header_width", 1, None),
        ("a,b,c,d,e,f\n" + rows(), "header_width", 1, None),
        ("a,b,c,d,e,f,g\n" + rows(), "header_width", 1, None),
        (head(numbers=range(1, 11)) + rows(), "header_width", 1, None),
        ("a,b,c,d,a,b,c,d\n" + rows(), "repeated_names", None, None),
        ("lp__,divergent__,mu.1,mu.2\n-1.5,0,0.1,0.2\n-2.5,0,0.3,0.4\n", "no_labels", None, None),
        (rows(Z / 7), "no_labels", None, None),
        ("iter,z\n" + rows(start='{},"[', end=']"\n'), "list_in_cell", 2, "z"),
        ("V1,V2,value\n" + rows([(*i, Z[i]) for i in np.ndindex(Z.shape)]), "two_ways", None, None),
    ],
)
def test_refusals_name_the_file_and_the_place(read, tmp_path, content, cause, line, column):
    with refused(cause, source=str(tmp_path / "chain.csv"), line=line, column=column):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x00\x01\x02\x03binary", "binary file"),
        (b"\x80\x04K\x01.", "pickle"),
        (gzip.compress(rows().encode())[:-8] + bytes(8), "damaged"),
    ],
)
def test_what_is_no_text_is_refused(read, content, message):
    with pytest.raises(ValueError, match=rf"chain\.csv: .*{message}"):
        read(content)


def test_a_few_repeated_names_are_kept(read, capsys):
    assert read("a,b,a,c,d,e,f,g\n" + rows()).item_names == tuple("abacdefg")
    assert "repeated name ('a')" in capsys.readouterr().err


@pytest.mark.parametrize("cut", ["1", "1,2,", "1,2,3\n", "1,2,3,1,2,3,1,", "1,2\0\0\0"])
def test_a_last_line_cut_short(read, cut):
    with refused("cut_short", ("skip_incomplete", True), line=13):
        read(rows() + cut)
    assert own_labels(read(rows() + cut, skip_incomplete=True)) == Z.tolist()
    assert own_labels(read(rows(), skip_incomplete=True)) == Z.tolist()


def test_a_last_label_that_may_be_cut_short(read):
    content = rows(Z + 10, end=",12\n")[:-2]
    with warned("cut_short", ("skip_incomplete", True)):
        assert len(read(content)) == 12
    assert len(read(content, skip_incomplete=True)) == 11


def test_a_compressed_file_cut_short(read):
    z = np.random.default_rng(1).integers(1, 4, (4000, 8))
    content = gzip.compress(rows(z).encode())[:-2000]
    with refused("cut_short", ("skip_incomplete", True)):
        read(content)
    labels = own_labels(read(content, skip_incomplete=True))
    assert len(labels) > 2000
    assert labels == z[: len(labels)].tolist()


@pytest.mark.parametrize(
    ("cell", "missing"),
    [("NA", np.nan), ("", np.nan), ("-1", -1), ("-1", "-1"), ("0", 0), ("?", "?"), ("", -1)],
)
@pytest.mark.parametrize("place", [(0, 0), (4, 2), (11, 7)])
def test_absent_items(read, cell, missing, place):
    draws = read(with_cell(cell, *place), missing=missing)
    assert np.argwhere(draws.labels < 0).tolist() == [list(place)]
    assert draws.n_items == 8


@pytest.mark.parametrize(
    "form", [{}, {"sep": "\t"}, {"sep": " ", "na_rep": "NA"}, {"na_rep": "NA"}]
)
@pytest.mark.parametrize(("least", "number"), [(0, "%d"), (0, "%.1f"), (-1, "%d")])
def test_runs_of_gaps(read, form, least, number):
    rng = np.random.default_rng(0)
    z = np.where(rng.random((30, 20)) < 0.5, np.nan, rng.integers(least, 3, (30, 20)))
    content = pd.DataFrame(z).add_prefix("z").to_csv(index=False, float_format=number, **form)
    for end in ("\n", form.get("sep", ",") + "\n"):
        draws = read(content.replace("\n", end), missing=np.nan)
        np.testing.assert_array_equal(np.where(draws.labels < 0, np.nan, own_labels(draws)), z)


def test_options_that_override(read):
    assert own_labels(read(with_cell("2a"), text_labels=True))[4][2] == "2a"
    assert own_labels(read(rows(mark=":"), delimiter=":")) == Z.tolist()
    assert own_labels(read(rows(start="7,"), exclude=[1])) == Z.tolist()
    assert read("s[1],s[2]," + head() + rows(start="1,1,"), exclude=["s", "z[8]"]).n_items == 7
    with refused("no_column", ("exclude", None), column="y"):
        read(head() + rows(), exclude="y")
    with refused("no_variable", ("variable", None)):
        read(rows(), variable="z")
    with pytest.raises(ValueError, match=r"no columns are named like y\[1\].*z\[1\]\.\.z\[8\]"):
        read(head() + rows(), variable="y")


@pytest.mark.parametrize(
    "content",
    [
        (head() + rows()) * 2,
        rows(start="{},") * 2,
        rows(start="{:e},") * 2,
        rows(start="1,{},") + rows(start="2,{},"),
        "iteration," + head() + rows(start="{},") * 2,
        "chain," + head() + rows(start="1,") + rows(start="2,"),
        '"",' + head() + rows(start='"{}",') * 2,
    ],
)
def test_burn_in_applies_to_each_chain_of_a_file(read, content):
    draws = read(content, burn_in=10)
    assert draws.chain.tolist() == [0, 0, 1, 1]
    assert own_labels(draws) == Z[10:].tolist() * 2


def test_several_files_are_matched_by_name(tmp_path):
    frame, (a, b) = pd.DataFrame(Z, columns=NAMES), (tmp_path / "a.csv", tmp_path / "b.tsv")
    frame.to_csv(a)
    frame.iloc[:5, ::-1].to_csv(b, sep="\t")
    draws = read_draws([a, b], burn_in=1)
    assert own_labels(draws) == Z[1:].tolist() + Z[1:5].tolist()
    assert draws.chain.tolist() == [0] * 11 + [1] * 4
    frame.rename(columns={"HO": "URA3"}).to_csv(b)
    with refused("other_items", ("missing", np.nan)):
        read_draws([a, b])
    draws = read_draws([a, b], missing=np.nan)
    assert draws.item_names == (*NAMES, "URA3")
    assert (draws.labels < 0).sum(axis=0).tolist() == [0, 0, 0, 0, 0, 12, 0, 0, 12]
    b.write_text(rows())
    with warned("by_position"):
        assert read_draws([b, a]).item_names == NAMES
    with warned("repeated_file"):
        read_draws([a, a])
    b.write_text(rows(Z[:, :5]))
    with refused("other_items"):
        read_draws([a, b], quiet=True)


@pytest.mark.parametrize(
    "names",
    [
        "\n".join(NAMES),
        "\ufeffgene\r\n" + "\r\n".join(NAMES),
        pd.Series(NAMES, name="x").to_csv(),
        "Yeast genes\n\n" + pd.DataFrame({"length": 5, "gene": NAMES}).to_csv(index=False),
        pd.DataFrame({"gene": NAMES, "length": [None, *range(7)]}).to_csv(index=False),
        pd.DataFrame(columns=NAMES).to_csv(index=False),
        pd.DataFrame({"gene": NAMES, "length": 5}).to_csv(lineterminator=",\n"),
        "# ours\ngene\n" + "\n".join(NAMES) + "\n#done\n\nSource: our lab\n",
        pd.DataFrame({"gene": NAMES, "length": 5}).to_csv(index=False, sep="\t"),
        pd.Series(NAMES, [f"z[{i}]" for i in range(1, 9)])[::-1].to_csv(header=False),
    ],
)
def test_names_from_a_file(read, tmp_path, names):
    (tmp_path / "names.txt").write_bytes(names.encode())
    assert read(head() + rows(), item_names=tmp_path / "names.txt").item_names == NAMES


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("abcdabcd", "repeated_names"),
        ("abc", "other_items"),
        (["gene", *"abcdefg"], "other_items"),
    ],
)
def test_bad_names(read, tmp_path, names, cause):
    (tmp_path / "names.txt").write_text("\n".join(names))
    with refused(cause, source=str(tmp_path / "names.txt")):
        read(rows(), item_names=tmp_path / "names.txt")


def test_one_name_too_many_is_not_dropped_in_silence(read, tmp_path):
    (tmp_path / "names.txt").write_text("\n".join("abcdefghi"))
    with warned("list_heading"):
        assert read(rows(), item_names=tmp_path / "names.txt").item_names == tuple("bcdefghi")


def test_coda_files_of_jags(tmp_path):
    series = {"alpha": np.arange(12) / 7, **{f"z[{i + 1}]": Z[:, i] for i in range(8)}}
    index = "".join(f"{name} {12 * i + 1} {12 * i + 12}\n" for i, name in enumerate(series))
    chain = "".join(f"{1001 + m}  {x}\n" for xs in series.values() for m, x in enumerate(xs))
    (tmp_path / "CODAindex.txt").write_text(index)
    (tmp_path / "CODAchain1.txt").write_text(chain)
    assert own_labels(read_draws(tmp_path / "CODAchain1.txt")) == Z.tolist()


@pytest.mark.parametrize(
    ("module", "limit", "content", "error"),
    [
        (lines, "MAX_LINE", "1," * 600, ValueError),
        (lines, "MAX_LINES", "1,1\n" * 1001, ValueError),
        (lines, "MAX_BLANK", "\n" * 1001 + rows(), ValueError),
        (source, "MAX_EXPANDED", gzip.compress(b"1,1\n" * 10**5), MemoryError),
    ],
    ids=["line", "lines", "blank", "expanded"],
)
def test_limits(read, monkeypatch, module, limit, content, error):
    monkeypatch.setattr(module, limit, 1000)
    with pytest.raises(error, match=r"1,000|the limit for a compressed file"):
        read(content)


def test_memory_limit(read):
    with pytest.raises(MemoryError, match=r"chain\.csv: reading its first .* memory limit is 5 kB"):
        read(rows() * 100, memory_limit=5000)


def test_a_real_pipe_and_nothing_heavy_is_imported():
    code = (
        "import sys, jaxclust; print(jaxclust.read_draws('-').labels.shape, "
        "{'jax', 'scipy', 'pandas', 'xarray', 'pyarrow', 'rdata'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=rows(), text=True, capture_output=True
    )
    assert done.stdout == "(12, 8) set()\n"


@pytest.mark.parametrize("seed", range(40))
def test_random_tables_are_read_right_or_refused_as_ambiguous(read, seed):
    rng = np.random.default_rng(seed)
    z = rng.integers(0, rng.integers(2, 200), rng.integers(2, 30, 2))
    frame = pd.DataFrame(z).add_prefix("item")
    header, index = map(bool, rng.integers(2, size=2))
    content = frame.to_csv(sep=rng.choice(list(",;\t")), header=header, index=index and header)
    assert own_labels(read(content, header=header, row_names=index and header)) == z.tolist()
    try:
        labels = own_labels(read(content))
    except ValueError as refusal:
        labels = z.tolist() if refusal.cause == "two_ways" else None
    assert labels == z.tolist()
