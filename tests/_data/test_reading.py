"""Tables as people keep them, in text files, workbooks and data frames alike."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxclust as jc
from jaxclust._data.reading.cells import level_codes
from jaxclust._data.table import as_table
from tests.faults import refused, warned

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
X = RNG.normal(50, 5, (40, 3)).round(1)
TABLE = pd.DataFrame(X, pd.Index([f"P{i}" for i in range(40)], name="id"), ["x", "y", "z"])
GENES, SAMPLES = [f"ENSG{i}" for i in range(30)], ["T1", "T2", "T3", "N1", "N2", "N3"]
COUNTS = pd.DataFrame(RNG.poisson(RNG.gamma(1, 50, (30, 1)), (30, 6)), GENES, SAMPLES)
SYMBOLS = [f"TP{i // 2 * 2 if i < 2 else i}" for i in range(30)]


@pytest.fixture(params=["text", "workbook", "frame"])
def read(request):
    def read(frame, index=True, **options):
        source = io.BytesIO()
        if request.param == "text":
            frame.to_csv(source, index=index)
        elif request.param == "workbook":
            pytest.importorskip("openpyxl")
            frame.to_excel(source, index=index)
        source.seek(0)
        frame = frame if index else frame.reset_index(drop=True)
        source = frame if request.param == "frame" else source
        return jc.read_table(source, quiet=True, **options)

    return read


def text(content, **options):
    return jc.read_table(io.BytesIO(content.encode()), quiet=True, **options)


def test_an_array_is_not_copied_and_a_sparse_matrix_stays_sparse():
    values = np.array([[0, 1.5], [1, 0], [np.nan, 2]], np.float32)
    assert as_table(values).values is values
    table = as_table(sparse.csc_matrix(values))
    assert (table.values.format, table.kinds.tolist()) == ("csr", ["binary", "number"])
    assert as_table(table) is table
    with refused("infinite", row=1, column=0):
        as_table(sparse.csr_array([[0, 1], [np.inf, 0]]))
    with refused("shape"):
        as_table(np.zeros((2, 2, 2)))


def test_the_kinds_of_a_frame_and_one_taken_as_it_is():
    frame = TABLE.assign(
        site=pd.Categorical([3, 7] * 20), on=[True, False] * 20, at=["1", "2"] * 20
    )
    assert as_table(frame).kinds.tolist() == [*["number"] * 3, "category", "binary", "category"]
    assert as_table(frame.reset_index(), as_is=True).column_names == ("id", *frame)


def test_advice_names_the_function_that_takes_the_option():
    with refused("gap_code") as error:
        as_table(TABLE.replace(X[0, 0], -999))
    assert {option.call for option in error.value.options} == {"read_table"}


@pytest.mark.parametrize(
    "form", ["${:,.2f}", "{:.1f}%", "{:.1f} %", "{} kg", "{}mg/dl", "{} °C", "€{:,.1f}", "{} acres"]
)
@pytest.mark.parametrize("column", ["x", "z"])
def test_numbers_with_a_unit(read, form, column):
    big = (TABLE * 100).round()
    typed = big.assign(**{column: big[column].map(form.format)})
    typed.loc["P3", column], big.loc["P3", column] = None, np.nan
    np.testing.assert_array_equal(read(typed, index=False, text="categories").values, big)


def test_debts_decimal_commas_and_no_header():
    assert text("a;b\n-$5.50;1.200,5 €\n($1,000);3,25 €\n7.50-;1 €\n").values.tolist() == [
        [-5.5, 1200.5],
        [-1000, 3.25],
        [-7.5, 1],
    ]
    assert text("1,5 kg\n7,6 kg\n4,9 kg\n").values.tolist() == [[1, 5], [7, 6], [4, 9]]
    assert text("mass\n51 kg\n48 kg\n60 kg\n").values.tolist() == [[51], [48], [60]]
    assert text("shop,2019,2021\na,$5,$7\nb,$6,$9\n").column_names == ("2019", "2021")
    assert text("id,5 h,9 h\na,0.5,1\nb,1.5,3\n").column_names == ("5 h", "9 h")


def test_units_that_differ_are_refused_or_are_categories(read):
    mass = [f"{x} kg" for x in X[:, 0]]
    with refused("text", column="x", row=39):
        read(TABLE.assign(x=[*mass[1:], "120 lb"]), text="categories")
    unsure = TABLE.assign(x=[*mass[1:], "?"])
    with refused("text", ("missing", "?"), column="x"):
        read(unsure, text="categories")
    assert np.isnan(read(unsure, missing="?").values[-1, 0])
    doses = TABLE.assign(dose=["5 mg", "10 mg", "5 mg", "placebo"] * 10)
    assert read(doses, text="categories").levels == {"dose": ("10 mg", "5 mg", "placebo")}


def test_spellings_of_a_category_are_one_level_but_genotypes_are_not(read):
    frame = TABLE.assign(
        ok=["yes", "Yes", "YES ", "no", "yes"] * 8, snp=["AA", "Aa", "aa", "AA"] * 10
    )
    table = read(frame, text="categories")
    assert table.levels == {"ok": ("no", "yes"), "snp": ("AA", "Aa", "aa")}
    assert table.values[:5, 3].tolist() == [1, 1, 1, 0, 1]
    assert level_codes(table.levels["ok"], ["NO", "maybe"]).tolist() == [0, -1]


def test_a_row_of_units_and_a_column_mostly_below_a_limit(read):
    units = pd.DataFrame([["kg", "cm", None]], ["unit"], TABLE.columns)
    table = read(pd.concat([units, TABLE]).rename_axis("id"))
    assert (table.item_names, table.values.tolist()) == (tuple(TABLE.index), X.tolist())
    with refused("text", ("missing", "<52"), column="x"):
        read(TABLE.assign(x=[x if x >= 52 else "<52" for x in X[:, 0]]), text="categories")


def test_points_beside_decimal_commas_that_are_held_as_text():
    frame = pd.DataFrame({"a": ["4,5", "0,25", "7"], "b": ["2.349", "1.200", "15.001"]})
    assert jc.read_table(frame).values[0].tolist() == [4.5, 2349]
    frame.to_excel(book := io.BytesIO(), index=False)
    with warned("thousands", ("decimal", ","), column="b"):
        jc.read_table(io.BytesIO(book.getvalue()))
    assert jc.read_table(io.BytesIO(book.getvalue()), decimal=",").values[0].tolist() == [4.5, 2349]


def test_whole_numbers_that_go_with_the_other_columns_are_no_identifiers():
    rent = (X[:, 0] * 1000).astype(int) + np.arange(40)
    assert jc.read_table(TABLE.assign(rent=rent)[["rent", *TABLE]]).values.shape == (40, 4)
    with warned("odd_column", ("exclude", ["tag"])):
        jc.read_table(TABLE.assign(tag=np.roll(rent, 7))[["tag", *TABLE]])


def test_a_word_far_down_a_long_file(monkeypatch):
    monkeypatch.setattr("jaxclust._io.text.BATCH", 50)
    rows = [f"g{i},{i % 7},{i % 5}.5" for i in range(300)]
    rows[200] += " kg"
    table = text("\n".join(["id,a,b", *rows, ""]))
    assert table.values.tolist() == [[i % 7, i % 5 + 0.5] for i in range(300)]


ANSWERS = pd.DataFrame(RNG.integers(1, 6, (40, 4)), TABLE.index).add_prefix("Q")
INTENSITIES = pd.DataFrame(RNG.lognormal(17, 1, (40, 6)).round(), TABLE.index, SAMPLES)


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (ANSWERS, 99),
        (ANSWERS, 9),
        (ANSWERS, -9),
        (TABLE, -999),
        (TABLE, 999.9),
        (INTENSITIES, -999),
        (INTENSITIES, 0),
        (np.log2(INTENSITIES).round(2), 0),
    ],
)
def test_a_code_for_a_gap_stops_until_it_is_named(read, frame, code):
    gaps = np.random.default_rng(1).random(frame.shape) < 0.12
    with refused("gap_code", ("missing", code), ("missing", np.nan)):
        read(frame.mask(gaps, code))
    np.testing.assert_array_equal(read(frame.mask(gaps, code), missing=code), frame.mask(gaps))
    assert (read(frame.mask(gaps, code), missing=np.nan).values[gaps] == code).all()


def test_a_second_code_is_named_beside_the_first():
    frame = ANSWERS.copy()
    frame.iloc[:3, 0], frame.iloc[3:6, 0] = 98, 99
    with refused("gap_code", ("missing", [99, 98])):
        jc.read_table(frame, missing=99)
    assert np.isnan(jc.read_table(frame, missing=[98, 99]).values).sum() == 6


ORDINARY = {
    "counts": lambda r: r.negative_binomial(0.3, 0.3 / (0.3 + r.lognormal(0, 2, 300)), (60, 300)),
    "scaled counts": lambda r: (z := r.poisson(1.5, (60, 50))) / z.sum(1, keepdims=True) * 1e6,
    "their logs": lambda r: np.log1p((z := r.poisson(2, (60, 50))) / z.sum(1)[:, None] * 1e4),
    "spending or none": lambda r: r.lognormal(6, 1, (200, 6)) * (r.random((200, 6)) < 0.6),
    "one column of it": lambda r: np.c_[
        r.normal(50, 3, 200) * r.integers(0, 2, 200), r.random(200)
    ],
    "marks up to 99": lambda r: r.normal(75, 15, (200, 5)).round().clip(0, 99),
    "ages": lambda r: np.r_[r.integers(18, 80, (200, 2)), [[99, 99]]],
    "signs": lambda r: r.integers(-1, 2, (200, 5)),
    "digits": lambda r: r.integers(0, 10, (30, 50)),
}


@pytest.mark.filterwarnings("ignore:Read as")
@pytest.mark.parametrize("make", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_values_are_no_codes(make):
    for seed in range(20):
        values = make(np.random.default_rng(seed))
        assert jc.read_table(values, quiet=True).values.shape == values.shape


@pytest.mark.parametrize(
    "extra",
    [
        ["__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned"],
        ["no_feature", "ambiguous", "alignment_not_unique"],
        ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"],
    ],
)
def test_reads_in_no_gene_are_left_out(read, extra):
    frame = pd.concat([pd.DataFrame(9000, extra, SAMPLES), COUNTS])
    for table in (read(frame, items_in_rows=False), read(frame.T)):
        assert (table.column_names, table.values.tolist()) == (
            tuple(GENES),
            COUNTS.values.T.tolist(),
        )
        assert extra[0] in table.notes[0]
    assert read(frame).item_names == tuple(GENES)


def test_a_total_is_left_out_only_if_it_adds_up(read):
    frame = pd.concat([COUNTS, COUNTS.sum().to_frame("Total").T])
    assert read(frame).item_names == tuple(GENES)
    assert read(frame.T, items_in_rows=False).item_names == tuple(GENES)
    frame.loc["Total"] //= 2
    with warned("total", row=30):
        assert len(read(frame).values) == 31


@pytest.mark.parametrize("turned", [False, True])
def test_the_attributes_of_feature_counts(read, turned):
    place = {"Chr": "1;1", "Start": "5;90", "End": "70;99", "Strand": "+;+", "Length": range(30)}
    about = pd.DataFrame(place | {"gene_name": SYMBOLS, "level": [1, 2] * 15}, GENES)
    frame = about.join(COUNTS.add_suffix(".bam")).rename_axis("Geneid")
    table = read(frame, items_in_rows=not turned, text="categories")
    np.testing.assert_array_equal(table, COUNTS.T if turned else COUNTS)


def test_what_describes_the_genes_is_no_sample(read):
    about = pd.DataFrame({"gene_name": SYMBOLS, "entrez": RNG.permutation(9000)[:30]}, GENES)
    frame = about.join(COUNTS).assign(biotype="coding", length=700).rename_axis("gene_id")
    table = read(frame, items_in_rows=False)
    assert (table.item_names, table.column_names) == (tuple(SAMPLES), tuple(GENES))


def test_items_in_columns_are_picked_by_pattern(read):
    frame = COUNTS.set_axis(SYMBOLS)
    assert read(frame, items_in_rows=False, columns="T?").item_names == ("T1", "T2", "T3")
    table = read(frame, items_in_rows=False, exclude=["N*", "TP1?", "TP0"])
    assert (table.item_names, table.values.shape) == (("T1", "T2", "T3"), (3, 18))
    table = read(frame, items_in_rows=False, columns=["N*", "TP2*"], exclude="N2")
    assert (table.item_names, table.values.shape) == (("N1", "N3"), (2, 11))
    with refused("no_column", column="U*"):
        read(frame, items_in_rows=False, columns="U*")


def test_identifiers_with_a_repeat(read):
    ids = np.r_[7157, 7157, RNG.permutation(7000)[:38]]
    table = read(TABLE.set_axis(pd.Index(ids, name="GeneID")).reset_index(), index=False)
    assert (table.item_names, table.values.tolist()) == (tuple(map(str, ids)), X.tolist())
    beside = TABLE.assign(EntrezID=ids, alias=[f"a{i}" for i in ids])
    assert read(beside, text="categories").column_names == ("x", "y", "z")


def test_repeated_names_are_matched_only_in_the_same_order():
    draws = jc.Draws([[0, 0, 1]], item_names=["a", "a", "b"])
    assert jc.adjusted_rand(pd.Series([5, 5, 7], ["a", "a", "b"]), draws).tolist() == [1]
    with refused("other_items"):
        jc.adjusted_rand(pd.Series([7, 5, 5], ["b", "a", "a"]), draws)


@pytest.mark.parametrize(
    "names", [["a", "a", *"bcdefg"], list("ab") * 4, [71, 71, 9, 5, 3, 80, 2, 44]]
)
@pytest.mark.parametrize("exclude", [(), [1]])
def test_times_under_an_empty_corner_are_a_header(names, exclude):
    table = text(pd.DataFrame(X[:8] / 50, names, [0.5, 1.25, 1.75]).to_csv(), exclude=exclude)
    assert (table.column_names, table.values.shape) == (("0.5", "1.25", "1.75"), (8, 3))


@pytest.mark.parametrize("name", ["depth", "Income", "bp", "latitude", "cells", "Age", "cylinders"])
@pytest.mark.parametrize("place", [0, 3])
def test_a_real_measurement_brings_no_warning(name, place):
    values = {"Income": RNG.permutation(90_000)[:40], "latitude": X[:, 0], "cylinders": [4, 6] * 20}
    frame = TABLE.copy()
    frame.insert(place, name, values.get(name, RNG.integers(20, 60, 40)))
    assert jc.read_table(frame).values.shape == (40, 4)


@pytest.mark.parametrize("cells", ["1 month|2 months|3 Months", "1kg|2 Kg|3KG", "$1k|$2k|$3k"])
def test_the_spellings_of_a_unit_are_one_unit(cells):
    table = jc.read_table(TABLE[:12].assign(v=cells.split("|") * 4), text="categories", quiet=True)
    assert table.values[:, -1].tolist() == [1, 2, 3] * 4


def test_minus_one_far_below_positive_values_is_a_code(read):
    with refused("gap_code", ("missing", -1), column="age"):
        read(TABLE.assign(age=[-1, -1, *range(20, 58)]))


def test_the_type_of_a_gene_is_not_clustered(read):
    table = read(COUNTS.assign(gene_type=["lncRNA", "protein_coding"] * 15), text="categories")
    assert table.column_names == tuple(SAMPLES)


def test_whole_numbers_that_heap_up_are_measurements_and_even_ones_may_be_names(read):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(200, 3)), columns=["Miete", "x", "y"])
    read(frame.assign(Miete=rng.lognormal(12, 0.3, 200).round()), index=False)
    with warned("odd_column", ("exclude", ["Miete"])):
        read(frame.assign(Miete=rng.integers(10**5, 10**6, 200)), index=False)
