import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._cli import families, fit
from jaxclust._cli.main import parse
from jaxclust.models import Posterior

TRUTH = np.arange(40) % 2
SMALL = "id,x,n,kind\na,1.5,3,up\nb,,0,down\nc,2.5,7,up\nd,0.5,2,flat\n"


def write_survey():
    rng = np.random.default_rng(0)
    columns = {
        "id": [f"p{i}" for i in range(40)],
        "height": rng.normal(12 * TRUTH).round(3),
        "visits": rng.poisson(1 + 14 * TRUTH),
        "calls": rng.poisson(9 - 8 * TRUTH),
        "smokes": TRUTH,
        "job": np.where(TRUTH, "farmer", rng.choice(["clerk", "nurse"], 40)),
    }
    rows = [[str(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
    for j in range(1, 6):
        rows[j][j] = ""
    Path("data.csv").write_text("\n".join(map(",".join, [columns, *rows])))


def test_a_mixed_table_with_gaps_is_fitted_saved_and_resumed(command, table, stopped_chains):
    write_survey()
    line = "fit data.csv --model mixed --chains 1 --draws 20 --burn-in 40 --thin 2"
    ran = command(f"{line} -o out")
    assert ran.status == 0
    assert "Took 2 columns as counts (NegativeBinomial, without a size factor" in ran.err
    assert jc.adjusted_rand(TRUTH, [row["cluster"] for row in table("out/labels.csv")]) == 1
    whole = Posterior.load("out/draws.npz")
    kinds = [type(family).__name__ for family in whole.family.families]
    assert kinds == ["Diagonal", "NegativeBinomial", "Bernoulli", "Categorical"]
    assert whole.family.columns == ((0,), (1, 2), (3,), (4,))

    with stopped_chains():
        assert command(f"{line} -o stopped").status == 130
    assert command(f"{line} -o stopped").status == 0
    assert np.array_equal(Posterior.load("stopped/draws.npz").log_joint, whole.log_joint)


def loaded(flags):
    return families.load(parse(f"fit data.csv -o out {flags}".split()), complete=False)[1]


def test_flags_name_columns_and_the_model_takes_the_rest(command):
    write_survey()
    family = loaded("--counts vis* --categorical job,smokes --model diagonal")
    assert family.columns == ((0, 2), (1,), (3, 4))
    assert type(loaded("--model counts --columns visits,calls")).__name__ == "NegativeBinomial"


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        ("visits,calls", "raw counts.* --model counts"),
        ("visits,calls --standardize --pca 1", "raw counts"),
        ("smokes --gaps drop", "--model binary"),
    ],
)
def test_counts_in_normal_components_bring_a_warning(command, flags, fix):
    write_survey()
    with pytest.warns(UserWarning, match=fix):
        assert loaded(f"--columns {flags}") is None


@pytest.mark.parametrize("agree", [True, False])
def test_chains_that_disagree_send_the_user_to_cluster(agree, monkeypatch, capsys):
    check = SimpleNamespace(ok=agree, warnings=[], notes=[])
    monkeypatch.setattr(
        "jaxclust._uncertainty.chains.comparison.compare_chains", lambda *_, **__: check
    )
    fit._checked_chains(None, jc.Draws([[TRUTH] * 50] * 2), parse(["fit", "a.csv", "-o", "out"]))
    assert ("jaxclust cluster" in capsys.readouterr().err) != agree


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--counts n", "Column 'kind' holds text: 'down', 'flat', 'up'. Name it in --categorical"),
        ("--binary kind", "Column 'kind' holds text"),
        ("--model counts", "Column 'x' holds 0.5, which is no count"),
        ("--binary n --exclude kind", "Column 'n' holds 2, but a binary column"),
        ("--categorical sort", "--categorical names 'sort', but the columns are 'x', 'n', 'kind'"),
        ("--categorical n --counts n", "in both --counts and --categorical"),
        ("--categorical kind --model full", "Column 'x' has gaps"),
        ("--model mixed --pca 1", "--pca is for tables of measurements alone"),
        ("--counts n --gaps fill", "--gaps fill is for tables of measurements alone"),
        ("--model binary --merge kl", "--merge is for tables of measurements alone"),
        ("--model time-course --counts n", "--counts does not go with --model time-course"),
    ],
)
def test_a_column_that_does_not_suit_its_family_is_named(command, flags, message):
    Path("data.csv").write_text(SMALL)
    ran = command(f"fit data.csv -o out {flags}")
    assert (ran.status, os.listdir()) == (2, ["data.csv"])
    assert message in ran.err
