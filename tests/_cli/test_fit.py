import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxclust as jc
from jaxclust.models import Full, Posterior

pytestmark = pytest.mark.slow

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
    assert json.loads(ran.out)["chains_agree"] in (True, False)
    assert sorted(os.listdir("new/out")) == [".jaxclust", "draws.npz", "labels.csv", "report.html"]
    labels = table("new/out/labels.csv")
    assert [row["item"] for row in labels] == [f"g{i}" for i in range(30)]
    assert jc.adjusted_rand(TRUTH, [row["cluster"] for row in labels]) == 1
    command("estimate new/out/draws.npz -o again.csv")
    assert table("again.csv") == labels
    whole = Posterior.load("new/out/draws.npz")
    assert (type(whole.family), whole.data) == (Full, None)

    with stopped_chains():
        assert command(f"{genes} -o stopped").status == 130
    assert os.listdir("stopped") == ["checkpoint.npz"]
    assert "another run" in command(f"{genes} -o stopped --seed 1").err
    assert command(f"{genes} -o stopped").status == 0
    assert np.array_equal(Posterior.load("stopped/draws.npz").log_joint, whole.log_joint)


def test_the_table_is_stored_only_if_asked_for_and_no_file_of_the_users_is_replaced(command, genes):
    assert command(f"{genes} -o out --keep-data --confidence --devices cpu").status == 0
    assert Posterior.load("out/draws.npz").data[0].tolist() == DATA[0].tolist()
    Path("out/labels.csv").write_text("mine")
    assert command(f"{genes} -o out").status == 2
    assert Path("out/labels.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("gene,a,kind\nx,1.5,up\ny,2.5,down\n", "", "--exclude kind"),
        ("gene,a,b\nx,1.5,3\ny,2.5,3\n", "", "--drop-constant"),
        (GAPPY, "--pca 1 --gaps keep", "--gaps fill"),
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


def write_survey(truth):
    rng = np.random.default_rng(0)
    columns = {
        "id": [f"p{i}" for i in range(40)],
        "height": rng.normal(12 * truth).round(3),
        "visits": rng.poisson(1 + 14 * truth),
        "calls": rng.poisson(9 - 8 * truth),
        "smokes": truth,
        "job": np.where(truth, "farmer", rng.choice(["clerk", "nurse"], 40)),
    }
    rows = [[str(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    for j in range(1, 6):
        rows[j][j] = ""
    Path("data.csv").write_text("\n".join(map(",".join, [columns, *rows])))


def test_a_mixed_table_with_gaps_is_fitted_saved_and_resumed(command, table, stopped_chains):
    write_survey(truth := np.arange(40) % 2)
    line = "fit data.csv --model mixed --chains 1 --draws 20 --burn-in 40 --thin 2"
    ran = command(f"{line} -o out")
    assert ran.status == 0
    assert "Took 2 columns as counts (NegativeBinomial, without a size factor" in ran.err
    assert jc.adjusted_rand(truth, [row["cluster"] for row in table("out/labels.csv")]) == 1
    whole = Posterior.load("out/draws.npz")
    kinds = [type(family).__name__ for family in whole.family.families]
    assert kinds == ["Full", "NegativeBinomial", "Bernoulli", "Categorical"]
    assert whole.family.columns == ((0,), (1, 2), (3,), (4,))

    with stopped_chains():
        assert command(f"{line} -o stopped").status == 130
    assert command(f"{line} -o stopped").status == 0
    assert np.array_equal(Posterior.load("stopped/draws.npz").log_joint, whole.log_joint)
