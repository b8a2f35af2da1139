"""JAX fixes its devices once, so these tests start processes. They talk only over loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxclust as jc
from jaxclust._cli import main
from jaxclust._runtime.devices import host_device

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]

SRUN = f"""#!/bin/bash
while [[ $1 != jaxclust ]]; do shift; done
shift
export SLURM_JOB_ID=1 SLURM_STEP_NODELIST=127.0.0.1 SLURM_NTASKS=2
for i in 0 1; do
    mkdir task$i
    (cd task$i; SLURM_PROCID=$i SLURM_LOCALID=$i exec {sys.executable} -m jaxclust "$@") &
done
wait -n && wait -n
"""


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture
def start(tmp_path):
    started = []

    def start(*words, **settings):
        common = {"JAX_PLATFORMS": "cpu", "PYTHONPATH": ROOT, "XDG_CACHE_HOME": tmp_path}
        env = os.environ | {key: str(value) for key, value in (common | settings).items()}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(words, env=env, cwd=tmp_path, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def finished(process, status=0):
    out, err = process.communicate(timeout=900)
    assert process.returncode == status, out + err
    return out, err


def pytest_on(name):
    return (
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "-p",
        "no:cacheprovider",
        ROOT / "tests/devices" / name,
    )


def test_eight_devices(start):
    finished(start(*pytest_on("eight.py"), JAX_NUM_CPU_DEVICES=8))


def test_two_processes(start, port):
    settings = {"JAX_NUM_CPU_DEVICES": 2, "ADDRESS": f"127.0.0.1:{port}"}
    for process in [start(*pytest_on("two.py"), PROCESS=i, **settings) for i in range(2)]:
        finished(process)


@pytest.fixture
def draws(tmp_path):
    draws = jc.simulate_draws(n_draws=20, n_items=101, n_clusters=3)[0]
    np.save(tmp_path / "draws.npy", draws)
    return draws


def test_the_slurm_example_in_which_only_the_first_task_writes(start, port, draws, tmp_path):
    (tmp_path / "srun").write_text(SRUN)
    (tmp_path / "srun").chmod(0o755)
    job = start(
        *("bash", ROOT / "docs/slurm/hosts.sbatch", "../draws.npy", "labels.npy", "--json"),
        PATH=f"{tmp_path}:{os.environ['PATH']}",
        JAX_COORDINATOR_ADDRESS=f"127.0.0.1:{port}",
        JAX_COORDINATOR_BIND_ADDRESS=f"127.0.0.1:{port}",
    )
    fit = json.loads(finished(job)[0])
    assert fit["expected_loss"] == pytest.approx(jc.estimate(draws).expected_loss, abs=1e-12)
    assert np.load(tmp_path / "task0/labels.npy").tolist() == fit["labels"]
    assert not list((tmp_path / "task1").iterdir())


def test_a_command_that_fails_in_one_process_ends_both(start, port, draws):
    flags = f"--distributed --coordinator 127.0.0.1:{port} --processes 2 --process-id".split()
    score = sys.executable, "-m", "jaxclust", "score", "draws.npy"
    jobs = [start(*score, name, *flags, str(i)) for i, name in enumerate(["draws.npy", "no.npy"])]
    (out, first), (_, second) = (finished(job, 2) for job in jobs)
    assert not out
    assert "error: Process 1 failed:" in first
    assert "no.npy" in first
    assert "no.npy" in second


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--devices 99", "--devices is 99, but JAX finds"),
        ("--devices gpu", "at least 1 or 'all' or 'cpu'"),
        ("--processes 2", "--processes has no meaning without --distributed"),
        ("--distributed --processes 2", "needs all of --coordinator"),
        ("--distributed --devices 2", "Leave out --devices"),
        ("--distributed --coordinator 127.0.0.1", "must be HOST:PORT"),
        ("--distributed --coordinator 127.0.0.1:{} --processes 2 --process-id 2", "below 2"),
    ],
)
def test_bad_flags(flags, words, port, capsys):
    assert main(["estimate", "draws.npy", *flags.format(port).split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("devices", ["1", "all", "cpu"])
def test_the_devices_flag(devices, draws, tmp_path, capsys):
    assert main(["score", *[str(tmp_path / "draws.npy")] * 2, "--json", "--devices", devices]) == 0
    first = json.loads(capsys.readouterr().out)["rows"][0]
    assert first["pear"] == pytest.approx(jc.expected_loss(draws[0], draws), abs=1e-12)


def test_a_platform_without_the_cpu_says_what_to_set(monkeypatch):
    def refuse(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", refuse)
    monkeypatch.setattr(type(jax.config), "values", {"jax_platforms": "cuda"})
    with pytest.raises(ValueError, match="Set JAX_PLATFORMS=cuda,cpu"):
        host_device()


def test_the_command_adds_the_cpu_to_the_platforms(start):
    code = "import os, jaxclust._cli.process as p; p.prepare(); print(os.environ['JAX_PLATFORMS'])"
    assert finished(start(sys.executable, "-c", code, JAX_PLATFORMS="cuda"))[0] == "cuda,cpu\n"
