import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc

pytestmark = pytest.mark.slow


@pytest.fixture
def table(tmp_path):
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=200)
    frame = pd.DataFrame(rng.normal(size=(200, 2)) + 9 * kind[:, None], columns=["a", "b"])
    frame = frame.assign(kind=np.array(["T", "B", "NK"])[kind]).rename(index="cell{}".format)
    frame.to_csv(tmp_path / "cells.csv", index_label="cell")
    frame[["b", "kind", "a"]][:5].to_csv(tmp_path / "new.csv", index_label="cell")
    frame[["a", "b"]][:5].to_csv(tmp_path / "few.csv", index_label="cell")
    return frame


def test_a_table_gives_labels_a_report_and_a_result_that_predicts(command, table):
    ran = command("cluster cells.csv --annotation kind -o out")
    assert ran.status == 0, ran.err
    labels = pd.read_csv("out/labels.csv")
    assert list(labels.columns) == ["item", "cluster", "support"]
    assert labels["item"].tolist() == table.index.tolist()
    assert jc.adjusted_rand(labels.cluster.values, table.kind.values) == 1
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert "Each column was standardized" in ran.err
    assert "Each column was standardized" in report
    for word in ("posterior", "chain", "burn-in"):
        assert word not in (ran.out + ran.err + report).lower()

    assert command("predict out new.csv -o new_labels.csv").status == 0
    new = pd.read_csv("new_labels.csv")
    assert list(new.columns) == ["item", "cluster", "support", "unusual"]
    assert new[["item", "cluster"]].equals(labels[["item", "cluster"]][:5])

    table[["a"]].to_csv("lacking.csv")
    ran = command("predict out lacking.csv -o none.csv")
    assert (ran.status, "'b'" in ran.err, Path("none.csv").exists()) == (2, True, False)
    assert "--columns" not in ran.err

    table[["a", "b"]][:5].to_csv("bare.csv", header=False)
    assert "--no-header matches by position" in command("predict out bare.csv").err
    assert command("predict out bare.csv --no-header -o bare_labels.csv").status == 0
    assert pd.read_csv("bare_labels.csv").equals(new)


def test_flags_reach_the_runs_and_json_has_the_levels(command, table):
    ran = command("cluster cells.csv --exclude kind --n-clusters 2 --no-standardize -o out --json")
    found = json.loads(ran.out)
    assert (found["n_clusters"], found["levels"]["n_clusters"]) == (2, [1, 2, 3])
    assert not any("standardized" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--n-clusters 999 -o out", "cells.csv: --n-clusters is 999"),
        ("-o cells.csv", "is not a folder"),
        ("--map few.csv -o out", "a row for each of 200 items"),
    ],
)
def test_bad_input_writes_nothing(command, table, flags, message):
    ran = command(f"cluster cells.csv --exclude kind {flags}")
    assert (ran.status, Path("out").exists()) == (2, False)
    assert message in ran.err


def test_a_users_own_file_in_the_folder_is_left_alone(command, table):
    Path("out").mkdir()
    Path("out/labels.csv").write_text("mine")
    assert command("cluster cells.csv -o out").status == 2
    assert Path("out/labels.csv").read_text() == "mine"


@pytest.mark.parametrize("earlier", ["lineage", "first.csv"])
def test_some_clusters_are_clustered_again_and_the_others_kept(command, table, earlier):
    lineage = table.kind.map({"T": "lymph", "B": "lymph", "NK": "other"}).rename("lineage")
    lineage[::-1].to_csv("first.csv", index_label="cell")
    table[["a", "b"]].join([lineage] * (earlier == "lineage")).to_csv("two.csv", index_label="cell")
    ran = command(f"cluster two.csv --restrict-to {earlier} lymph -o out")
    assert ran.status == 0, ran.err
    labels = pd.read_csv("out/labels.csv")
    assert jc.adjusted_rand(labels.cluster.values, table.kind.values) == 1
    assert set(labels.name) == {"lymph,0", "lymph,1", "other"}


def test_consensus_gives_the_pac_of_each_k(command, table):
    flags = "--exclude kind --n-clusters 3-4 --n-runs 8 -o pac.csv --figure pac.png"
    ran = command(f"consensus cells.csv {flags}")
    assert ran.status == 0, ran.err
    found = pd.read_csv("pac.csv")
    assert (found.setting.tolist(), found.pac[0]) == ([3, 4], 0)
    assert found.pac[1] > 0
    assert Path("pac.png").exists()
