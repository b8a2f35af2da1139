import json
import os
import shutil
import subprocess
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score, mutual_info_score

import jaxclust as jc
from jaxclust._runtime.checks import warn
from jaxclust._search import together

FILES = ("a/x.npz", "b/x.npz", "b/y.npz")
LINE = f"batch {' '.join(FILES)} -o out"


@pytest.fixture
def problems(command):
    made = {}
    for seed, name in enumerate(FILES):
        made[name] = jc.simulate_draws(
            n_draws=30, n_items=40, n_clusters=3, separation=3, seed=seed
        )
        os.makedirs(os.path.dirname(name), exist_ok=True)
        np.savez(name, draws=made[name][0], truth=made[name][1])
    return made


def test_a_row_and_labels_for_each_problem_and_loss(command, problems, table):
    assert command(f"{LINE} --loss pear,vi --truth-variable truth").status == 0
    rows = table("out/summary.csv")
    assert [(r["id"], r["loss"]) for r in rows] == [(f, x) for f in FILES for x in ("pear", "vi")]
    for row in rows:
        draws, truth = problems[row["id"]]
        fit = jc.estimate(draws, row["loss"])
        assert [int(r["cluster"]) for r in table(f"out/{row['labels']}")] == fit.labels.tolist()
        assert float(row["expected_loss"]) == fit.expected_loss
        assert (row["n_clusters"], row["true_n_clusters"]) == (str(fit.n_clusters), "3")
        assert float(row["ari"]) == pytest.approx(adjusted_rand_score(truth, fit.labels))
        own = mutual_info_score(truth, truth) + mutual_info_score(fit.labels, fit.labels)
        vi = (own - 2 * mutual_info_score(truth, fit.labels)) / np.log(2)
        assert float(row["vi"]) == pytest.approx(vi)


def test_bad_files_are_recorded_and_the_rest_go_on(command, problems, table):
    Path("ragged.csv").write_text("1,1,2\n1,2,2\n1,2\n1,2,1\n")
    ran = command("batch ragged.csv absent.npy a/x.npz -o out")
    assert ran.status == 1
    ragged, absent, good = table("out/summary.csv")
    assert [row["status"] for row in (ragged, absent, good)] == ["failed", "failed", "ok"]
    assert "line 3" in ragged["message"]
    assert "No such file" in absent["message"]
    assert "Failed: ragged.csv" in ran.err


def test_only_what_is_missing_or_changed_is_redone(command, problems, estimated):
    def redone(flags=""):
        estimated.clear()
        assert command(f"{LINE} {flags}").status == 0
        return estimated

    assert redone() == ["pear"] * 3
    summary = Path("out/summary.csv").read_text()
    os.utime("a/x.npz")
    assert redone("--memory-limit 3GB") == []
    assert Path("out/summary.csv").read_text() == summary

    before = os.stat("a/x.npz")
    shutil.copy("b/y.npz", "a/x.npz")  # other contents, with the same size and time
    os.utime("a/x.npz", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert os.path.getsize("a/x.npz") == before.st_size
    assert redone() == ["pear"]
    os.remove("out/labels/pear/b/x.npz.csv")
    assert redone() == ["pear"]
    next(Path("out/records/pear").iterdir()).write_text('{"format_ver')
    assert redone() == ["pear"]
    assert redone("--loss pear,binder") == ["binder"] * 3
    assert redone("--loss pear --loss binder --split-cost 2") == ["binder"] * 3
    assert redone("--seed 1") == ["pear"] * 3
    assert redone("--seed 1 --burn-in 1") == ["pear"] * 3


def test_another_method_stands_beside_the_first(command, problems, table, estimated):
    command("batch a/x.npz -o out --time-limit 60")
    command("collect out")
    (first,), labels = table("out/summary.csv"), Path("out/labels/pear/a/x.npz.csv").read_text()
    assert command("batch a/x.npz -o out --method average").status == 0
    assert not Path("out/means.csv").exists()
    old, new = table("out/summary.csv")
    assert (old, Path("out", old["labels"]).read_text()) == (first, labels)
    assert (new["method"], new["time_limit"]) == ("average", "")
    assert new["labels"] == "labels/pear+average+default+seed0/a/x.npz.csv"
    assert "left out" not in command("collect out").err
    assert [row["method"] for row in table("out/means.csv")] == ["greedy", "average"]
    command("batch a/x.npz -o out --time-limit 60")
    assert len(estimated) == 2

    shutil.copy("b/y.npz", "a/x.npz")
    command("batch a/x.npz -o out")
    assert [row["method"] for row in table("out/summary.csv")] == ["greedy"]
    assert Path("out", new["labels"] + ".stale").exists()


def test_files_of_the_users_own_are_kept(command, problems):
    for name in ("summary.csv", "means.png", "labels/pear/a/x.npz.csv"):
        (path := Path("mine", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
        assert (command("batch a/x.npz -o mine").status, path.read_text()) == (2, "mine")
        path.unlink()
    command("batch a/x.npz -o mine")
    path.write_text("edited")
    assert command("batch a/x.npz -o mine").status == 0
    assert Path(f"{path}.edited").read_text() == "edited"
    (path := Path("mine/labels/pear/b/y.npz.csv")).parent.mkdir()
    path.write_text("mine")
    assert command("batch a/x.npz b/y.npz -o mine").status == 0
    assert Path(f"{path}.edited").read_text() == "mine"
    Path("mine/means.csv").write_text("mine")
    assert (command("collect mine").status, Path("mine/means.csv").read_text()) == (2, "mine")


@pytest.mark.parametrize("sample", ["batch-1", "batch-3"])
def test_a_stored_result_outlasts_another_method(command, table, sample):
    shutil.copytree(Path(__file__).parents[1] / "samples" / sample, ".", dirs_exist_ok=True)
    kept = table("out/summary.csv")
    assert command("batch draws.csv -o out --method average").status == 0
    old, new = table("out/summary.csv")
    assert (old.items() >= kept[0].items(), new["method"]) == (True, "average")


def test_a_failure_sets_old_labels_aside(command, problems):
    command("batch a/x.npz -o out")
    old = Path("out/labels/pear/a/x.npz.csv").read_text()
    assert command("batch a/x.npz -o out --variable typo").status == 1
    assert [p.name for p in Path("out/labels/pear/a").iterdir()] == ["x.npz.csv.stale"]
    assert Path("out/labels/pear/a/x.npz.csv.stale").read_text() == old


def test_shards_and_collect_equal_one_batch(command, problems, table, estimated):
    assert command(f"{LINE} --shard 1/2").status == 0
    partial = command("collect out")
    assert partial.status == 1
    assert partial.out.startswith("unfinished: b/x.npz (pear): not started\n2 ok")
    assert command("batch b/*.npz a/*.npz -o out --shard 2/2").status == 0
    assert len(estimated) == 3
    assert command("collect out").status == 0
    command("batch a/*.npz b/*.npz -o whole")

    def results(folder):
        rows = table(f"{folder}/summary.csv")
        return {r["id"]: (r["expected_loss"], table(f"{folder}/{r['labels']}")) for r in rows}

    assert results("out") == results("whole")
    assert command(f"{LINE} --shard 5/9").status == 0  # more shards than problems


def test_devices_work_side_by_side_and_keep_their_warnings_apart(
    command, problems, table, monkeypatch
):
    command(f"{LINE} --loss pear,vi")
    alone = table("out/summary.csv")
    both, estimate = threading.Barrier(2, timeout=60), jc.estimate

    def on_device(draws, loss, devices, **options):
        if loss.name == "pear" and not np.array_equal(draws.labels, last):
            both.wait()
        warn(devices)
        return estimate(draws, loss, **options)

    last = jc.Draws(problems[FILES[-1]][0]).labels
    monkeypatch.setattr(jc, "estimate", on_device)
    monkeypatch.setattr("jax.devices", lambda: ["first", "second", "third"])
    monkeypatch.setattr("jaxclust._batch.runner.SMALL_BYTES", 0)
    monkeypatch.setattr("jaxclust._batch.accelerated.terms_for", lambda _: together.ON_CPU)
    assert command(f"{LINE}2 --loss pear,vi --devices 2").status == 0
    rows = table("out2/summary.csv")
    assert [row["expected_loss"] for row in rows] == [row["expected_loss"] for row in alone]
    assert sorted(row["message"] for row in rows[:4]) == ["first"] * 2 + ["second"] * 2


@pytest.mark.slow
def test_an_accelerator_solves_like_problems_as_one_program(command, problems, table, monkeypatch):
    command(LINE)
    calls, solve = [], together.LikeProblems.solve
    monkeypatch.setattr(together, "ON_CPU", together.ON_ACCELERATOR._replace(least_problems=2))
    monkeypatch.setattr(
        together.LikeProblems, "solve", lambda *a: calls.append(solve(*a)) or calls[-1]
    )
    monkeypatch.setattr("jaxclust._cli.batch._devices", lambda _: (jax.devices()[:1], False))
    assert command(f"{LINE}2 absent.npy").status == 1
    assert [len(solved) for solved in calls] == [3]
    *rows, absent = table("out2/summary.csv")
    alone = [float(row["expected_loss"]) for row in table("out/summary.csv")]
    assert [float(row["expected_loss"]) for row in rows] == pytest.approx(alone, abs=1e-9)
    assert absent["status"] == "failed"


def test_collect_mixes_no_options_and_needs_no_inputs(command, problems):
    command(f"{LINE} --shard 1/2")
    command(f"{LINE} --shard 2/2 --thin 2")
    assert command("collect out").out.count("the options have changed") == 2
    command("batch b/x.npz -o out --thin 2")
    shutil.rmtree("b")
    shutil.move("out", "a/moved")
    ran = command("collect a/moved")
    assert ran.status == 0
    assert "left out 2 records" in ran.err


def test_manifest_columns_are_copied_and_truths_matched_by_name(
    command, problems, table, estimated
):
    draws, truth = problems["a/x.npz"]
    names = [f"g{i}" for i in range(40)]
    np.savez("a/named.npz", draws=draws, item_names=names)
    pairs = [f"{name},{k}\n" for name, k in zip(names, truth, strict=True)]
    Path("a/truth.csv").write_text("item,cluster\n" + "".join(reversed(pairs)))
    manifest = (
        "id,draws,truth,shift,loss\n../up,named.npz,truth.csv,-1.50,=A1\ntwo,../b/*.npz,,2,\n"
    )
    Path("a/study.csv").write_text(manifest)
    assert command("batch --manifest a/study.csv -o out").status == 0
    one, two = table("out/summary.csv")
    assert (one["shift"], one["manifest_loss"], one["loss"]) == ("-1.50", "'=A1", "pear")
    assert one["labels"] == "labels/pear/@up/up.csv"
    labels = [row["cluster"] for row in table(f"out/{one['labels']}")]
    assert float(one["ari"]) == pytest.approx(adjusted_rand_score(truth, labels))
    assert (two["ari"], two["n_draws"]) == ("", "60")

    Path("a/study.csv").write_text(manifest.replace("-1.50", "7"))
    assert command("batch a/study.csv -o out").status == 0
    assert (table("out/summary.csv")[0]["shift"], len(estimated)) == ("7", 2)
    Path("a/truth.csv").write_text("item,cluster\n" + "".join(pairs[1:]))
    assert command("batch a/study.csv -o out").status == 1
    assert "lacks 'g0'" in table("out/summary.csv")[0]["message"]


def test_a_truth_is_read_as_its_own_flags_say(command, problems, table):
    Path("types.txt").write_text(
        "type\n" + "".join(f"{'abc'[k]}\n" for k in problems["a/x.npz"][1])
    )
    Path("study.csv").write_text("id,draws,truth\none,a/x.npz,types.txt\n")
    assert "--truth-header" in command("batch study.csv -o out").err
    assert command("batch study.csv -o out --truth-header").status == 0
    assert table("out/summary.csv")[0]["true_n_clusters"] == "3"


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_sbatch_example_covers_every_problem(command, problems, table):
    script = Path(__file__).parents[2] / "docs/slurm/batch.sbatch"
    first, last = map(int, script.read_text().split("--array=")[1].split()[0].split("-"))
    Path("study.csv").write_text("draws\n" + "\n".join(FILES))
    Path("jaxclust").write_text('#!/bin/sh\necho "$@"\n')  # so that the shards run in this process
    Path("jaxclust").chmod(0o755)
    for task in range(first, last + 1):
        env = {"PATH": f"{Path.cwd()}:{os.environ['PATH']}", "SLURM_ARRAY_TASK_ID": str(task)}
        words = ["bash", script, "study.csv", "out", "--loss", "vi"]
        line = subprocess.check_output(words, env=env, text=True)
        assert f"--shard {task}/{last} " in line
        assert command(line).status == 0
    assert command("collect out").status == 0
    assert [(r["id"], r["loss"]) for r in table("out/summary.csv")] == [(f, "vi") for f in FILES]


def test_ctrl_c_keeps_what_is_done(command, problems, table, monkeypatch):
    fits = [jc.estimate(problems[FILES[0]][0])]

    def once(*_, **__):
        if not fits:
            raise KeyboardInterrupt
        return fits.pop()

    monkeypatch.setattr(jc, "estimate", once)
    assert command(LINE).status == 130
    assert [r["status"] for r in table("out/summary.csv")] == ["ok", "unfinished", "unfinished"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("batch -o out", "either"),
        ("batch a/x.npz -o b/x.npz", "not a folder"),
        ("batch a/x.npz -o out --shard 0/2", "from 1 to N"),
        ("batch a/x.npz -o out --loss pear vi", "commas"),
        ("batch a/x.npz -o out --devices 99", "JAX finds"),
        ("batch a/x.npz -o out --burn 2", "unrecognized"),
        ("batch - -o out", "standard input"),
        ("batch a/summary.csv -o a", "also an output"),
        ("batch --manifest a/summary.csv -o a", "also an output"),
        ("batch a/x.npz -o b", "not jaxclust's"),
        ("collect a", "no batch.json"),
    ],
)
def test_refusals_change_nothing(command, problems, line, cause):
    Path("a/summary.csv").write_text("draws\nx.npz\n")
    Path("b/batch.json").write_text("[]")
    before = {p: p.is_file() and p.read_bytes() for p in Path().rglob("*")}
    ran = command(line)
    assert ran.status == 2
    assert cause in ran.err
    assert {p: p.is_file() and p.read_bytes() for p in Path().rglob("*")} == before


def test_a_folder_of_the_first_format_resumes(command, estimated, table):
    shutil.copytree(Path(__file__).parents[1] / "samples/batch-1", ".", dirs_exist_ok=True)
    kept = table("out/summary.csv")
    assert command("batch draws.csv -o out").status == 0
    assert estimated == []
    assert table("out/summary.csv")[0].items() >= kept[0].items()

    plan = json.loads(Path("out/batch.json").read_text())
    Path("out/batch.json").write_text(json.dumps(plan | {"format_version": 99}))
    assert "Upgrade" in command("batch draws.csv -o out").err


def test_a_tilde_in_the_folder_is_the_home(command, problems, monkeypatch):
    monkeypatch.setenv("HOME", os.getcwd())
    assert command("batch a/x.npz --output=~/out").status == 0
    assert Path("out/summary.csv").exists()
    assert not Path("~").exists()


def test_what_reading_leaves_out_is_said_once(command, chain, monkeypatch):
    monkeypatch.setattr("jaxclust._batch.runner._said", set())
    for name in "ab":
        np.savetxt(f"{name}.csv", chain[0], "%d", ",", header="Run 3", comments="")
    assert command("batch a.csv b.csv -o out").err.count("skipped the title 'Run 3'") == 1
