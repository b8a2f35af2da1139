"""What only a real process shows: imports, signals, limits and the compile cache."""

import json
import os
import signal
import stat
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxclust._cli.main import COMMANDS
from jaxclust._cli.process import is_interrupt

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits"),
]

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"


def imported(err):
    return set(err.splitlines()[-1].split())


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_imports_no_jax(spawn, name):
    process = spawn(f"{name} --help", LIST_MODULES)
    out, err = process.communicate()
    assert process.returncode == 0
    assert out.startswith(f"usage: jaxclust {name}")
    assert "argparse" in imported(err)
    assert not imported(err) & {"jax", "numpy"}


def test_second_run_is_lean_and_a_damaged_cache_mends(spawn, chain, tmp_path):
    def run():
        env = {"XDG_CACHE_HOME": str(tmp_path)}
        out, err = spawn("estimate chain.npy --json", LIST_MODULES, env=env).communicate()
        assert "Warning" not in err
        assert not imported(err) & {"scipy", "optax", "pandas", "tqdm", "matplotlib"}
        entries = {p: p.stat().st_mtime_ns for p in Path("jaxclust").glob("compiled-*/*")}
        return json.loads(out)["labels"], entries

    labels, entries = run()
    assert entries
    assert stat.S_IMODE(os.stat("jaxclust").st_mode) == 0o700
    assert run() == (labels, entries)
    for path in entries:
        path.write_bytes(path.read_bytes()[:20])
    assert run()[0] == labels
    assert run()[0] == labels  # from what the mending stored
    assert all(path.stat().st_size > 20 for path in entries)


STUCK_SEARCH = """
import os, time, threading
import numpy as np
from jaxclust._cli import process
from jaxclust._search import driver
from jaxclust._search.greedy import Greedy
process.ECHO = 3600  # however busy the machine is
watching, watch = threading.Event(), driver._watch
driver._watch = lambda *args: watching.set() or watch(*args)
def stuck(self, run):
    watching.wait()
    run.offer(np.arange(40) % 2, 0.5)
    for _ in range(2):  # as `timeout` does
        os.kill(os.getpid(), {number})
        time.sleep(0.02)
    time.sleep(3600)  # as deaf as a compiler
Greedy._search = stuck
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_gives_the_best_so_far_though_the_search_is_stuck(spawn, chain, table, number):
    stuck = STUCK_SEARCH.format(number=int(number))
    process = spawn("estimate chain.npy -o labels.csv --json", stuck)
    found = json.loads(process.communicate(timeout=300)[0])
    assert process.returncode == -number  # or a shell's loop would go on
    assert (found["converged"], found["stop_reason"]) == (False, "interrupted")
    assert [row["cluster"] for row in table("labels.csv")] == ["0", "1"] * 20


@pytest.mark.parametrize(
    "fate",
    [
        "gc.callbacks.append(lambda *_: gc.callbacks.clear() or press()); gc.collect()",
        "try: press()\n    except KeyboardInterrupt: raise ImportError('initialization failed')",
    ],
)
def test_ctrl_c_is_heard_in_a_callback_and_in_an_import(spawn, fate):
    before = f"""
import gc, signal, time
from jaxclust._cli import collect
def press():
    signal.raise_signal(signal.SIGINT)
def run(args):
    {fate}
    for _ in range(3000):
        time.sleep(0.1)
collect.run = run
"""
    process = spawn("collect out", before)
    assert process.communicate(timeout=200) == ("", "jaxclust: interrupted.\n")
    assert process.returncode == -signal.SIGINT


def test_a_fault_after_ctrl_c_is_not_taken_for_it(monkeypatch):
    monkeypatch.setattr("jaxclust._cli.process._interrupts.number", signal.SIGINT)
    assert is_interrupt(ImportError())
    assert not is_interrupt(TypeError())


@pytest.mark.parametrize("line", ["estimate chain.npy -o labels.csv", "--help"])
def test_closed_pipe_gives_a_plain_message(spawn, chain, line):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn(line, stdout=writer, env={"PYTHONUNBUFFERED": ""})
    os.close(writer)
    err = process.communicate()[1]
    assert process.returncode == 141
    assert err.splitlines()[-1].endswith("closed the pipe before the output ended.")
    assert line == "--help" or len(Path("labels.csv").read_text().splitlines()) == 41


def test_full_disk_gives_a_plain_message_and_keeps_the_old_file(spawn, chain):
    Path("labels.csv").write_text("old")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    env = {"PYTHONDONTWRITEBYTECODE": "1"}
    process = spawn("estimate chain.npy -o labels.csv", limit, env=env)
    err = process.communicate()[1]
    assert process.returncode == 1
    assert err.splitlines()[-1] == "jaxclust: error: labels.csv: File too large."
    assert "Warning" not in err
    assert sorted(os.listdir()) == ["chain.npy", "labels.csv"]
    assert Path("labels.csv").read_text() == "old"


def test_batch_resumes_after_kill_9(spawn, command, chain, table):
    for name in "abc":
        np.save(f"{name}.npy", chain[0])
    die_while_writing_b = """
import os
replace = os.replace
def dying(source, target):
    if target.endswith("b.npy.csv"):
        os.kill(os.getpid(), 9)
    replace(source, target)
os.replace = dying
"""
    line = "batch a.npy b.npy c.npy -o out"
    assert spawn(line, die_while_writing_b).wait() == -9
    labels = Path("out/labels/pear")
    first = (labels / "a.npy.csv").stat().st_mtime_ns
    assert not (labels / "b.npy.csv").exists()
    unfinished = command("collect out")
    assert unfinished.status == 1
    assert "b.npy (pear): started" in unfinished.out
    assert "c.npy (pear): not started" in unfinished.out

    assert command(line).status == 0
    assert [row["status"] for row in table("out/summary.csv")] == ["ok"] * 3
    assert sorted(os.listdir(labels)) == ["a.npy.csv", "b.npy.csv", "c.npy.csv"]
    written = [(labels / f"{name}.npy.csv").stat().st_mtime_ns for name in "acb"]
    assert written[0] == first
    assert written == sorted(written)  # what may have killed the process goes last


@pytest.mark.parametrize("call", ["compiling()", "thread_map(lambda _: compiling(), [0, 1])"])
def test_a_signal_ends_a_process_that_is_compiling(spawn, call):
    before = f"""
import os, signal, threading, time
from jax._src import compiler
from jaxclust._runtime import blocks
from jaxclust._runtime.blocks import thread_map
from jaxclust._cli import collect
from jaxclust._io.write import atomic_write
import jax
blocks.cores = lambda: 2
class Deaf:  # a backend that compiles for ever
    def __getattr__(self, name):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGTERM]).start()
        time.sleep(3600)
def compiling():
    module = jax.jit(abs).lower(1).compiler_ir()
    options = compiler.get_compile_options(1, 1)
    compiler.backend_compile_and_load(Deaf(), module, None, options, [])
def run(args):
    with atomic_write("out.csv"):
        {call}
collect.run = run
"""
    process = spawn("collect out", before)
    assert process.communicate(timeout=100) == ("", "jaxclust: interrupted.\n")
    assert (process.returncode, os.listdir()) == (-signal.SIGTERM, [])


def test_a_forked_worker_is_told_to_spawn(spawn):
    before = """
import multiprocessing, signal
import jaxclust as jc
def attempt(call):
    signal.alarm(100)
    try:
        return str(eval(call))
    except RuntimeError as error:
        return "spawn" * ("spawn" in str(error))
def forked(call):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(attempt, [call]).get(100)
rand = "jc.rand([0, 0, 1], [5, 5, 7])"
print(forked(rand), attempt(rand), forked(rand), forked("len(jc.Draws([[0, 1]]))"))
print(forked("jc.priors.DirichletProcess(1.0).log_cohesion(3)"))
raise SystemExit
"""
    assert spawn("", before).communicate(timeout=200)[0].split() == [
        "1.0",
        "1.0",
        "spawn",
        "1",
        "spawn",
    ]


def test_the_cpu_alone_starts_no_gpu_and_no_card_is_reserved(spawn, chain):
    setting = "os.environ['XLA_PYTHON_CLIENT_PREALLOCATE']"
    told = f"import atexit, os; atexit.register(lambda: print({setting}))"
    process = spawn("estimate chain.npy --devices cpu", told, env={"JAX_PLATFORMS": "absent,cpu"})
    out, err = process.communicate()  # to start that platform would be an error
    assert (process.returncode, out.split()[-1]) == (0, "false"), err


def test_the_cpu_alone_holds_for_what_a_command_does_before_it_asks_for_devices(spawn):
    saved = Path(__file__).parents[1] / "samples" / "clustering-2.npz"  # loading it starts JAX
    line = f"predict {saved} absent.csv -o out.csv --devices cpu"
    _, err = spawn(line, env={"JAX_PLATFORMS": "absent,cpu"}).communicate()
    assert "absent.csv" in err


@pytest.mark.skipif(sys.platform != "linux", reason="reads the names of threads in /proc")
def test_xla_keeps_to_the_cores_that_slurm_gave(spawn):
    told = """
import atexit, pathlib
@atexit.register
def tell():
    import jax
    jax.devices("cpu")
    names = [path.read_text() for path in pathlib.Path("/proc/self/task").glob("*/comm")]
    print(sum("XLAEigen" in name for name in names))
"""
    out, err = spawn("--version", told, env={"SLURM_CPUS_PER_TASK": "1"}).communicate()
    assert out.split()[-1] == "1", err
