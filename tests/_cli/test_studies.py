"""`batch` over a grid of settings, with the user's own parts, and the means of `collect`."""

import json
import os
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc
from jaxclust._cli import own_code

SAMPLES = Path(__file__).parents[1] / "samples"

MINE = """
import jax, os, time
import jaxclust as jc
from helpers import tools

Cautious = jc.VI(split_cost=tools.COST)
patient = jc.Greedy(n_starts=2)

class OneDraw(jc.Method):
    def search(self, search):
        search.offer(search.start())

class Compiles(OneDraw):
    def search(self, search):
        jax.jit(lambda x: time.sleep(0.3) or x)(1)
        super().search(search)

class Waits(OneDraw):
    def search(self, search):
        '''Until two processes have been here, or for ever if asked.'''
        open(f"pid-{os.getpid()}", "w").close()
        print("from the method")
        while sum(n.startswith("pid-") for n in os.listdir()) < 2 or os.path.exists("hang"):
            search.check_stop()
            time.sleep(0.02)
        super().search(search)

class Hungry(Waits):
    def search(self, search):
        super().search(search)
        if search._run.memory_limit < 3e9:
            raise MemoryError("Too little.")

class Dies(Waits):
    def search(self, search):
        super().search(search)
        if os.getpid() != int(os.environ["PARENT"]):
            os._exit(9)
"""


def forget_own_code():
    """As a new process would."""
    own_code.load.cache_clear()
    for name in ("mine", "helpers", "helpers.tools", "broken"):
        sys.modules.pop(name, None)


@pytest.fixture
def study(command, monkeypatch):
    """Four problems in study.csv, and mine.py."""
    monkeypatch.setattr(sys, "path", [p for p in sys.path if p])
    lines, made = ["id,draws,truth,apart,replicate"], {}
    for seed, (apart, replicate) in enumerate([(10, 1), (10, 2), (2, 1), (2, 2)]):
        made[f"p{seed}"], truth = jc.simulate_draws(
            n_draws=30, n_items=40, n_clusters=3, separation=min(apart, 3), seed=seed
        )
        np.save(f"p{seed}.npy", made[f"p{seed}"]), np.save(f"t{seed}.npy", truth)
        lines.append(f"p{seed},p{seed}.npy,t{seed}.npy,{apart},{replicate}")
    Path("study.csv").write_text("\n".join(lines))
    Path("mine.py").write_text(MINE)
    os.mkdir("helpers")
    Path("helpers/tools.py").write_text("COST = 2\n")
    yield made
    forget_own_code()


def labels_of(row, folder="out"):
    return pd.read_csv(f"{folder}/{row['labels']}").cluster.tolist()


def test_each_row_of_a_grid_is_what_it_says(command, study, table):
    flags = "--loss pear,vi --split-cost 0.5,1 --method greedy,draws --effort quick --seed 3-4"
    assert command(f"batch p2.npy -o out {flags} --workers 1").status == 0
    rows = table("out/summary.csv")
    assert [(r["loss"], r["split_cost"], r["method"], r["seed"]) for r in rows] == [
        (*loss, method, seed)
        for loss in [("pear", ""), ("vi", "0.5"), ("vi", "1.0")]
        for method in ("greedy", "draws")
        for seed in "34"
    ]
    assert len({row["labels"] for row in rows}) == 12
    for row in rows:
        loss = jc.VI(split_cost=float(row["split_cost"])) if row["loss"] == "vi" else "pear"
        search = {"method": row["method"], "effort": row["effort"], "seed": int(row["seed"])}
        fit = jc.estimate(study["p2"], loss, **search)
        assert labels_of(row) == fit.labels.tolist()
        assert float(row["expected_loss"]) == fit.expected_loss


def test_a_grid_grows_and_shrinks_at_the_cost_of_what_is_new(command, study, estimated, table):
    def redone(flags):
        estimated.clear()
        assert command(f"batch p2.npy -o out --method mine:OneDraw {flags}").status == 0
        for row in table("out/summary.csv"):
            method = own_code.method("mine:OneDraw")
            fit = estimate(study["p2"], method=method, seed=int(row["seed"]))
            assert labels_of(row) == fit.labels.tolist()
        return len(estimated)

    from jaxclust._search.estimate import estimate

    assert [*map(redone, ["--seed 3", "--seed 0,3", "--seed 0", "--seed 0-3"])] == [1, 1, 0, 2]
    assert [*map(redone, ["--seed 5", "--seed 0-3,5"])] == [1, 0]


def test_shards_of_a_grid_are_collected(command, study, table):
    line = "batch study.csv --method draws,average --workers 1 -o"
    command(f"{line} out --shard 1/2")
    ran = command("collect out")
    assert "unfinished: p1 (pear, method=average): not started" in ran.out
    assert {(row["n_results"], row["n_missing"]) for row in table("out/means.csv")} == {("1", "1")}
    command(f"{line} out --shard 2/2"), command(f"{line} whole")
    assert command("collect out").status == 0
    parts, whole = (
        pd.read_csv(f"{f}/summary.csv").drop(columns=["seconds", "warm_seconds"])
        for f in ("out", "whole")
    )
    assert parts.equals(whole)


ROWS = "draws;Method;split.cost;loss;seed\np2.npy;average;;;1.0\np2.npy;NA;0,5;VI;\n"


def test_rows_set_their_own_settings_only_when_asked(command, study, table):
    Path("rows.csv").write_text(ROWS)
    assert command("batch --manifest rows.csv -o out --method draws --per-row all").status == 0
    first, second = table("out/summary.csv")
    ran = [[row[n] for n in ("loss", "split_cost", "method", "seed")] for row in (first, second)]
    assert ran == [["pear", "", "average", "1"], ["vi", "0.5", "draws", "0"]]
    assert labels_of(first) == jc.estimate(study["p2"], method="average").labels.tolist()
    fit = jc.estimate(study["p2"], jc.VI(split_cost=0.5), method="draws")
    assert float(second["expected_loss"]) == fit.expected_loss

    Path("rows.csv").write_text("id,draws,method,split_cost\na,p2.npy,average,2\n")
    err = command("batch rows.csv -o out").err
    assert "'method' sets nothing" in err
    assert "add --per-row split_cost" in err
    (row,) = table("out/summary.csv")
    assert (row["method"], row["manifest_method"], row["split_cost"]) == ("greedy", "average", "")


def test_a_column_about_the_data_keeps_its_name_and_place(command, study, table):
    Path("rows.csv").write_text("draws,seed,method,code\np0.npy,11,gibbs,A\np1.npy,12,gibbs,B\n")
    flags = "--method draws --seed 0-1 --loss vi --split-cost 2"
    err = command(f"batch --manifest rows.csv -o out {flags}").err
    assert "ran_seed is what ran" in err
    row = table("out/summary.csv")[1]
    after = list(row.items())[list(row).index("message") + 1 :]
    assert after[:3] == [("seed", "11"), ("method", "gibbs"), ("code", "A")]
    assert (row["ran_seed"], row["ran_method"], row["ran_code"]) == ("1", "draws", "")
    for by, seeds in ("seed", ["11", "12"]), ("ran_seed", ["0", "1"]):
        assert "split_cost" in command(f"collect out --by {by}").out
        assert [row[by] for row in table("out/means.csv")] == seeds


@pytest.mark.parametrize("folder", ["z.zarr", "parts"])
def test_a_folder_of_draws_is_redone_only_when_its_contents_change(
    command, study, estimated, folder
):
    def redone(draws):
        if folder == "parts":
            pytest.importorskip("pyarrow")
            os.makedirs(folder, exist_ok=True)
            pd.DataFrame(draws).add_prefix("z").to_parquet(f"{folder}/0.parquet")
        else:
            pytest.importorskip("zarr").save_array(folder, draws, overwrite=True)
        estimated.clear()
        assert command(f"batch {folder} -o out --method draws").status == 0
        return len(estimated)

    assert [redone(study[name]) for name in ("p0", "p0", "p1")] == [1, 0, 1]


@pytest.mark.parametrize(
    ("rows", "flags", "cause"),
    [
        ("method\np0.npy,mine:OneDraw", "--per-row method", "line 2, column 'method'.*run code"),
        ("loss\np0.npy,mine.py:Cautious", "--per-row all", "only the command line"),
        ("method\np0.npy,best", "--per-row method", "unknown method 'best'"),
        ("seed\np0.npy,1.5", "--per-row seed", "line 2, column 'seed'.*whole number"),
        ('split_cost\np0.npy,"1,2"', "--per-row all --loss vi", "finite number"),
        ("split_cost\np0.npy,2", "--per-row all", "line 2 has a split_cost.*for pear"),
        ("loss\np0.npy,nid", "--per-row loss --split-cost 2", "no meaning for nid"),
        ("seed\np0.npy,1", "--per-row effort", "no column 'effort'"),
        ("seed\np0.npy,0\np0.npy,", "--per-row seed", "lines 2 and 3 both ask"),
        ("seed\np0.npy,0\np0.npy,1", "", "add --per-row"),
        ("k\np0.npy,0", "--seed 5-2", "must rise"),
        ("k\np0.npy,0", "--method greedy,best", "unknown method 'best'"),
        ("k\np0.npy,0", "--method absent:A", "no module 'absent'"),
        ("k\np0.npy,0", "--method absent.py:A", "no file absent.py"),
        ("k\np0.npy,0", "--method mine:Absent", "mine.py defines no 'Absent'"),
        ("k\np0.npy,0", "--method mine:Cautious", "must be a subclass of jaxclust.Method"),
        ("k\np0.npy,0", "--loss mine:OneDraw", "must be a jaxclust.Loss"),
        ("k\np0.npy,0", "--loss broken:x", "NameError in .*broken.py, line 2"),
        ("k\np0.npy,0", "--loss json.py:x", "Rename your file"),
    ],
)
def test_bad_settings_are_refused_before_any_work(command, study, rows, flags, cause):
    Path("rows.csv").write_text(f"draws,{rows}\n")
    Path("broken.py").write_text("x = 1\ny = z\n")
    Path("json.py").touch()
    ran = command(f"batch --manifest rows.csv -o out {flags}")
    assert ran.status == 2
    assert pd.Series([ran.err]).str.contains(cause).all(), ran.err
    assert not Path("out").exists()
    assert "--per-row" not in flags or "mine" not in sys.modules


def test_own_code_runs_and_a_change_to_it_redoes_its_results(command, study, estimated, table):
    def redone():
        estimated.clear(), forget_own_code()
        assert command("batch p2.npy -o out --loss vi,mine:Cautious --method draws").status == 0
        return estimated

    def loss_at(cost):
        return jc.expected_loss(study["p2"], study["p2"], jc.VI(split_cost=cost)).min()

    assert redone() == ["vi", "mine:Cautious"]
    assert float(table("out/summary.csv")[1]["expected_loss"]) == pytest.approx(loss_at(2))
    assert redone() == []
    Path("helpers/tools.py").write_text("COST = 3\n")
    assert redone() == ["mine:Cautious"]
    assert float(table("out/summary.csv")[1]["expected_loss"]) == pytest.approx(loss_at(3))

    forget_own_code()
    assert command("collect out").status == 0
    assert "mine" not in sys.modules


def test_the_other_commands_take_own_code(command, study):
    fit = json.loads(
        command("estimate p2.npy --loss mine.py:Cautious --method mine:patient --json").out
    )
    assert (fit["loss"], fit["options"]["method_options"]["n_starts"]) == ("mine.py:Cautious", 2)
    (row,) = json.loads(command("score t2.npy p2.npy --loss vi,mine:Cautious --json").out)["rows"]
    truth = np.load("t2.npy")
    assert row["vi"] == jc.expected_loss(truth, study["p2"], "vi")
    assert row["mine:Cautious"] == jc.expected_loss(truth, study["p2"], jc.VI(split_cost=2))


def test_means_are_over_problems_after_their_seeds(command, study):
    command("batch study.csv -o out --method mine:OneDraw,draws --seed 0-2 --workers 1")
    ran = command("collect out")
    assert "over problems, replicate, seed" in ran.out
    assert Path("out/means.png").read_bytes().startswith(b"\x89PNG")
    summary, means = pd.read_csv("out/summary.csv"), pd.read_csv("out/means.csv")
    assert means.apart.tolist() == [2, 2, 10, 10]
    assert (means.n_problems == 2).all() & (means.n_results == 6).all()
    means = means.set_index(["apart", "method"]).sort_index()
    for name in ("expected_loss", "ari", "n_clusters", "seconds", "warm_seconds"):
        groups = summary.groupby(["apart", "method", "id"])[name].mean().groupby(level=[0, 1])
        assert means[f"{name}_mean"].tolist() == pytest.approx(groups.mean().tolist())
        assert means[f"{name}_se"].tolist() == pytest.approx(groups.sem().tolist())

    command("collect out --by id")
    means = pd.read_csv("out/means.csv").set_index(["id", "method"]).sort_index()
    errors = summary.groupby(["id", "method"]).ari.sem()
    assert means.ari_se.tolist() == pytest.approx(errors.tolist())
    command("collect out --by seed")
    assert pd.read_csv("out/means.csv").seed.tolist() == [0, 1, 2] * 2
    assert "Cannot group by 'far'" in command("collect out --by far").err


def test_flags_take_whole_numbers_as_r_writes_them(command, study, table):
    assert command("batch p0.npy -o out --method draws --seed 1e+05 --burn-in 10.0").status == 0
    (row,) = table("out/summary.csv")
    assert (row["seed"], row["n_draws"]) == ("100000", "20")


def test_warm_seconds_leave_out_compiling(command, study, table):
    command("batch p0.npy -o out --method mine:Compiles")
    (row,) = table("out/summary.csv")
    assert 0 < float(row["warm_seconds"]) <= float(row["seconds"]) - 0.29


def test_a_worker_gives_the_same_results_and_hands_back_what_needs_more_memory(
    command, study, table
):
    flags = "--method mine:Waits,mine:Hungry --memory-limit 4GB --workers 2"
    assert command(f"batch study.csv -o out {flags}").status == 0
    assert len(list(Path().glob("pid-*"))) == 2
    for row in table("out/summary.csv"):
        fit = jc.estimate(study[row["id"]], method=own_code.method("mine:OneDraw"))
        assert labels_of(row) == fit.labels.tolist()


def test_the_job_of_a_worker_that_dies_is_done_here(command, study, monkeypatch):
    monkeypatch.setenv("PARENT", str(os.getpid()))
    assert command("batch study.csv -o out --method mine:Dies --workers 2").status == 0


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_no_worker_outlives_a_killed_batch(spawn, study):
    Path("hang").touch()
    batch = spawn("batch study.csv -o out --method mine:Waits --workers 2")
    while len(list(Path().glob("pid-*"))) < 2:
        assert batch.poll() is None
        time.sleep(0.05)
    batch.send_signal(signal.SIGKILL)
    batch.communicate(timeout=60)  # the worker holds the same standard error until it ends


@pytest.mark.parametrize(
    ("sample", "line", "results"),
    [
        ("batch-1-options", "draws.csv --loss pear,vi --split-cost 2 --method draws --seed 3", 2),
        ("batch-2", "study.csv --per-row loss --seed 0,1", 4),
    ],
)
def test_stored_folders_are_collected_and_resumed(command, estimated, table, sample, line, results):
    shutil.copytree(SAMPLES / sample, ".", dirs_exist_ok=True)
    kept = table("out/summary.csv")
    for again in ("collect out", f"batch {line} -o out"):
        assert command(again).status == 0
        rows = table("out/summary.csv")
        assert [new.items() >= old.items() for new, old in zip(rows, kept, strict=True)] == [
            True
        ] * results
    assert estimated == []
