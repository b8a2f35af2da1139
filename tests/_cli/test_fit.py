import json
import os

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._cli import fit, measurements
from jaxclust._cli.main import parse
from jaxclust.models import Diagonal, Posterior

TRUTH = np.repeat([0, 1], 15)
DATA = np.random.default_rng(0).normal(size=(30, 2)) + 20 * TRUTH[:, None]
SHORT = "--chains 2 --draws 20 --burn-in 50"
GAPPY = "gene,a,b,c\nw,1.5,2.5,0.5\nx,,4.5,1.5\ny,3.5,-9,9.5\nz,7,0.5,2.5\n"


def write(text):
    with open("data.csv", "w") as file:
        file.write(text)


@pytest.fixture
def genes(command):
    rows = [f"g{i},{x},{y if i != 3 else ''},kind{TRUTH[i]}" for i, (x, y) in enumerate(DATA)]
    write("\n".join(["gene,x,y,kind", *rows]))
    return f"fit data.csv --exclude kind {SHORT}"


def test_from_a_table_to_labels_draws_and_a_report(command, genes, table, stopped_chains):
    ran = command(f"{genes} -o new/out --json")
    assert ran.status == 0
    assert "1 gap (1.7%) in 1 item. They are integrated out" in ran.err
    assert json.loads(ran.out)["chains_agree"] in (True, False)
    assert sorted(os.listdir("new/out")) == ["draws.npz", "labels.csv", "report.html"]
    labels = table("new/out/labels.csv")
    assert [row["item"] for row in labels] == [f"g{i}" for i in range(30)]
    assert jc.adjusted_rand(TRUTH, [row["cluster"] for row in labels]) == 1
    command("estimate new/out/draws.npz -o again.csv")
    assert table("again.csv") == labels
    whole = Posterior.load("new/out/draws.npz")
    assert isinstance(whole.family, Diagonal)

    with stopped_chains():
        assert command(f"{genes} -o stopped").status == 130
    assert os.listdir("stopped") == ["checkpoint.npz"]
    assert "another run" in command(f"{genes} -o stopped --seed 1").err
    assert command(f"{genes} -o stopped").status == 0
    assert np.array_equal(Posterior.load("stopped/draws.npz").log_joint, whole.log_joint)


def prepared(flags, *, takes_gaps=True):
    write(GAPPY)
    args = parse(f"fit data.csv -o out --missing -9 {flags}".split())
    return measurements.load_table(args, takes_gaps=takes_gaps)


def test_gaps_are_kept_filled_or_dropped(command):
    assert np.argwhere(np.isnan(prepared("").values)).tolist() == [[1, 0], [2, 1]]
    for filled in (prepared("--gaps fill"), prepared("", takes_gaps=False)):
        assert (filled.values[1, 0], filled.values[2, 1]) == (4, 2.5)
    assert prepared("--gaps drop").item_names == ("w", "z")


def test_standardising_and_principal_components(command):
    from sklearn.decomposition import PCA

    values = prepared("--gaps fill").values
    scaled = (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)
    assert prepared("--standardize --pca 2").values == pytest.approx(PCA(2).fit_transform(scaled))
    assert np.nanstd(prepared("--standardize-rows").values, 1, ddof=1) == pytest.approx(1)


def test_a_column_of_codes_is_pointed_out(command):
    write("x,class,flat\n" + "".join(f"{i / 7},{i % 2},0.5\n" for i in range(9)))
    args = parse(["fit", "data.csv", "-o", "out", "--drop-constant"])
    with pytest.warns(UserWarning, match="--exclude class"):
        assert measurements.load_table(args, takes_gaps=True).column_names == ("x", "class")


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("gene,a,kind\nx,1.5,up\ny,2.5,down\n", "", "--exclude kind"),
        ("gene,a,b\nx,1.5,3\ny,2.5,3\n", "", "column 'b' is constant"),
        ("gene,a,b\nx,1.5,\ny,2.5,\n", "", "column 'b' is constant or empty"),
        ("gene,a,b\nx,1.5,3\ny,2.5,-inf\n", "", "column 'b' is infinite for 'y'"),
        ("gene,a,b\nx,1.5,3\n", "", "at least 2 items"),
        ("gene,a,b\nx,1.5,1.5\ny,2.5,3\n", "--standardize-rows", "such as 'x'"),
        (GAPPY, "--model full --gaps keep", "Use --gaps fill"),
        (GAPPY, "--pca 4", "only 3 principal components"),
        (GAPPY, "--prior finite", "needs --components"),
        (GAPPY, "--discount 1", "--discount must be at least 0"),
        (GAPPY, "--discount 0.1 --components 3", "--components is for --prior finite"),
        (GAPPY, "--sampler collapsed --truncation 9", "--truncation is for the blocked"),
        (GAPPY, "--split-cost 2", "--split-cost has no meaning"),
        (GAPPY, "--method best", "best"),
        (GAPPY, "-o data.csv", "is not a folder"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(command, text, flags, message):
    write(text)
    ran = command(f"fit data.csv -o out {flags}")
    assert (ran.status, ran.out, os.listdir()) == (2, "", ["data.csv"])
    assert message in ran.err


def test_the_modes_are_named_when_the_chains_disagree(command, recwarn):
    chains = [np.tile(labels, (20, 1)) for labels in (TRUTH, TRUTH, np.arange(30) % 2)]
    fit.conclude(jc.Draws(chains), None, parse(["fit", "data.csv", "-o", "."]), {}, None)
    said = " ".join(str(each.message) for each in recwarn)
    assert said.count("stuck in different modes") == 1
    assert "Mode 0 (67%, 2 clusters) moves no item. Mode 1 (33%, 2 clusters) moves 14" in said
    assert "just shares of the draws" in said
