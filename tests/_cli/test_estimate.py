import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._cli import options, results
from jaxclust._losses import NAMES
from jaxclust._search import methods

THREE_WAYS = "0,0,1\n0,1,0\n1,0,0\n"


def test_summary_and_labels_are_those_of_the_library(command, chain, table):
    fit = jc.estimate(chain[0])
    ran = command("estimate chain.npy -o labels.csv")
    assert ran.status == 0
    assert f"{1 - fit.expected_loss:.6f}" in ran.out
    assert "  ".join(map(str, fit.sizes)) in ran.out
    assert "30 draws of 40 items" in ran.err
    assert table("labels.csv") == [
        {"item": str(i), "cluster": str(k)} for i, k in enumerate(fit.labels)
    ]


@pytest.mark.parametrize(
    ("last", "text"), [(2, "and 2 more of 2\n"), (1, "and 2 more of 1 to 2\n")]
)
def test_summary_shortens_a_long_list_of_sizes(chain, last, text):
    labels = np.repeat(np.arange(14), [2] * 13 + [last])
    assert text in results.describe(dataclasses.replace(jc.estimate(chain[0]), labels=labels))


def test_json_has_every_field_and_every_flag_arrives(command, chain):
    ran = command(
        "estimate --loss vi --split-cost 2 --merge-cost .5 --method greedy --effort quick chain.npy"
        " --max-clusters 4 --seed 5 --time-limit 600 --memory-limit 4GB --json"
    )
    found = json.loads(ran.out)
    assert found.keys() == {"format_version", *(f.name for f in dataclasses.fields(jc.Estimate))}
    wanted = {
        "loss_parameters": {"split_cost": 2, "merge_cost": 0.5},
        "effort": "quick",
        "max_clusters": 4,
        "seed": 5,
        "time_limit": 600,
        "memory_limit": 4 * 10**9,
    }
    assert {key: found["options"][key] for key in wanted} == wanted
    loss = jc.VI(split_cost=2, merge_cost=0.5)
    assert found["expected_loss"] == pytest.approx(
        jc.expected_loss(found["labels"], chain[0], loss)
    )


def test_json_keeps_the_keys_of_the_first_format(command, chain):
    kept = json.loads((Path(__file__).parents[1] / "samples/estimate-1.json").read_text())
    found = json.loads(command("estimate chain.npy --json").out)
    assert {key: type(found[key]) for key in kept} == {key: type(v) for key, v in kept.items()}


@pytest.mark.parametrize("name", ["out.csv", "out.tsv", "out.csv.gz", "out.npy", "out.npz"])
def test_each_output_can_be_scored_and_started_from(command, chain, name):
    found = json.loads(command(f"estimate chain.npy -o {name} --json").out)
    (scored,) = json.loads(command(f"score {name} chain.npy --json").out)["rows"]
    assert scored["pear"] == pytest.approx(found["expected_loss"], abs=1e-12)
    again = json.loads(command(f"estimate chain.npy --init {name} --effort quick --json").out)
    assert again["expected_loss"] <= found["expected_loss"] + 1e-12


def test_init_reaches_the_search(command):
    Path("draws.csv").write_text(THREE_WAYS)
    np.save("alone.npy", np.arange(3))
    ran = command("estimate draws.csv --loss binder --init alone.npy --json")
    assert json.loads(ran.out)["labels"] == [0, 1, 2]  # more clusters than any draw has


def test_labels_on_standard_output_stand_alone(command, chain):
    ran = command("estimate chain.npy -o -")
    assert ran.out.startswith("item,cluster\n")
    assert len(ran.out.splitlines()) == 41
    assert "PEAR" in ran.err


def test_says_when_the_answer_sits_at_the_limit(command):
    Path("draws.csv").write_text(THREE_WAYS)
    assert "--max-clusters none" in command("estimate draws.csv --loss binder").err
    lifted = command("estimate draws.csv --loss binder --max-clusters none --json")
    assert json.loads(lifted.out)["labels"] == [0, 1, 2]
    assert "--max-clusters" not in lifted.err


def test_advice_is_a_plain_line(command):
    Path("draws.csv").write_text("0,0,0\n" * 9 + "0,0,1\n")
    ran = command("estimate draws.csv")
    assert sum(line.startswith("Warning: ") for line in ran.err.splitlines()) == 1
    assert ".py" not in ran.err


def test_ctrl_c_before_any_clustering_writes_nothing(command, chain, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(jc, "estimate", interrupted)
    ran = command("estimate chain.npy -o labels.csv")
    assert (ran.status, ran.out, os.listdir()) == (130, "", ["chain.npy"])
    assert "No clustering had been scored" in ran.err


def test_ctrl_c_writes_the_best_so_far(command, chain, table, monkeypatch):
    best = dataclasses.replace(jc.estimate(chain[0]), converged=False, stop_reason="interrupted")

    def interrupted(*_, **__):
        raise jc.Interrupted(best)

    monkeypatch.setattr(jc, "estimate", interrupted)
    ran = command("estimate chain.npy -o labels.csv --confidence")
    assert ran.status == 130
    assert list(table("labels.csv")[0]) == ["item", "cluster"]
    assert "not converged: interrupted" in ran.out
    assert [int(row["cluster"]) for row in table("labels.csv")] == best.labels.tolist()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("absent.csv", "absent.csv"),
        ("chain.npy -o ./chain.npy", "also an input"),
        ("chain.npy -o link.csv", "also an input"),
        ("chain.npy --init old.csv -o old.csv", "also an input"),
        ("chain.npy --names old.csv -o old.csv", "also an input"),
        ("chain.npy -o nowhere/labels.csv", "no folder"),
        ("chain.npy -o labels.rds", "End its name in .npy, .npz, .csv"),
        ("chain.npy -o .", "is a folder"),
        ("chain.npy -o - --json", "standard output"),
        ("chain.npy --loss rand", "vi_lb"),
        ("chain.npy --method guess", "greedy"),
        ("chain.npy --split-cost 2", "--split-cost has no meaning for pear"),
        ("chain.npy --max-clusters 0", "'none' or 'draws'"),
        ("chain.npy --memory-limit lots", "such as 4GB"),
        ("chain.npy --memory-limit 10", "--memory-limit"),
        ("chain.npy --time-limit nan", "above 0"),
        ("chain.npy --burn-in 30", "--burn-in is 30"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, chain, flags, cause):
    os.symlink("chain.npy", "link.csv")
    Path("old.csv").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    ran = command(f"estimate {flags}")
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_flag_lists_every_loss():
    assert options.LOSSES == NAMES


def test_help_lists_every_method(command):
    assert f"{', '.join(methods.NAMES)} (default" in " ".join(
        command("estimate --help").out.split()
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--clusters 41", "at most --items"), ("--save-draws a.csv -o ./a.csv", "a file of its own")],
)
def test_demo_refusals(command, flags, cause):
    ran = command(f"demo --items 40 --draws 30 {flags}")
    assert (ran.status, os.listdir()) == (2, [])
    assert cause in ran.err


def test_demo_finds_the_truth_and_saves_its_draws(command):
    flags = "--items 40 --draws 30 --clusters 3"
    found = json.loads(command(f"demo {flags} --save-draws draws.csv -o labels.csv --json").out)
    assert found["truth_adjusted_rand"] > 0.7
    assert json.loads(command("estimate draws.csv --json").out)["labels"] == found["labels"]
    assert f"{found['expected_loss']:.6g}" in command("score labels.csv draws.csv").out
    assert f"{found['truth_adjusted_rand']:.3f}" in command(f"demo {flags}").out


def test_constraints_arrive(command, chain):
    known = [7, 7, 9] + [-1] * 37
    Path("known.csv").write_text("cluster\n" + "\n".join(map(str, known)) + "\n")
    ran = command("estimate chain.npy --n-clusters 5 --min-cluster-size 3 --fixed known.csv --json")
    fit = jc.estimate(chain[0], n_clusters=5, min_cluster_size=3, fixed=known)
    assert json.loads(ran.out)["labels"] == fit.labels.tolist()
    assert fit.labels[0] == fit.labels[1] != fit.labels[2]
    assert (fit.n_clusters, fit.sizes.min() >= 3) == (5, True)
    assert "negative" not in ran.err
    ran = command("estimate chain.npy --n-clusters 5 --min-cluster-size 9")
    assert ran.status == 2
    assert "--n-clusters is 5, but with a --min-cluster-size of 9" in ran.err


@pytest.mark.slow
def test_the_descent_can_be_made_on_the_device(command, chain):
    ran = command("estimate chain.npy --descent device --json")
    assert json.loads(ran.out)["options"]["method_options"]["descent"] == "device"
    assert json.loads(ran.out)["converged"]


def test_only_the_greedy_search_has_a_descent(command):
    assert "--method greedy" in command("estimate chain.npy --descent host --method draws").err
