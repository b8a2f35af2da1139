"""What a task takes from the variables that Slurm sets. `slurm.sh` checks it on a real one."""

import os

import pytest

from jaxclust._cli import devices
from jaxclust._cli.main import parse
from jaxclust._runtime import blocks, memory, slurm


@pytest.mark.parametrize(
    ("variables", "mebibytes", "cores"),
    [
        ("MEM_PER_NODE=400 CPUS_PER_TASK=2 CPUS_ON_NODE=2", 200, 2),
        ("MEM_PER_NODE=400 STEP_TASKS_PER_NODE=4(x2),1 NODEID=1 CPUS_ON_NODE=8", 50, 2),
        ("MEM_PER_NODE=400 STEP_TASKS_PER_NODE=4(x2),1 NODEID=2", 200, None),
        ("MEM_PER_CPU=100 CPUS_ON_NODE=6 STEP_TASKS_PER_NODE=2", 150, 3),
    ],
)
def test_the_tasks_of_a_node_share_it(monkeypatch, variables, mebibytes, cores):
    monkeypatch.setattr(os, "environ", dict(f"SLURM_{v}".split("=") for v in variables.split()))
    assert (memory.allowance(None), slurm.cores()) == (mebibytes * 2**20, cores)


def test_all_of_a_node_is_shared_too(monkeypatch):
    monkeypatch.setattr(os, "environ", {"SLURM_MEM_PER_NODE": "0"})
    assert slurm.memory_share(900) == 900
    os.environ["OMPI_COMM_WORLD_LOCAL_SIZE"] = "3"
    assert slurm.memory_share(900) == 300


@pytest.mark.parametrize(
    ("host", "address", "warns"),
    [("node1", "127.0.1.1", True), ("node1", "10.0.0.1", False), ("localhost", "127.0.0.1", False)],
)
def test_a_coordinator_that_no_other_host_can_reach(monkeypatch, capsys, host, address, warns):
    monkeypatch.setattr("socket.gethostbyname", lambda _: address)
    flags = f"--distributed --coordinator {host}:7000 --processes 2 --process-id 0"
    devices._cluster(parse(["estimate", "draws.npy", *flags.split()]))
    assert ("JAX_COORDINATOR_BIND_ADDRESS=0.0.0.0:7000" in capsys.readouterr().err) == warns


def test_threads_keep_to_the_cores_of_the_task_where_slurm_binds_none(monkeypatch):
    monkeypatch.setattr(blocks, "_granted", blocks._granted.__wrapped__)
    monkeypatch.setattr("loky.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert blocks.cores() == 1


@pytest.mark.parametrize(
    ("cards", "tasks", "rank", "more", "own"),
    [
        ("0", 4, 3, {"SLURM_GPUS_PER_TASK": "1"}, [0]),
        ("2,3", 2, 1, {"SLURM_GPUS_PER_TASK": "h100:2"}, [0, 1]),
        ("2,3", 2, 1, {"SLURM_GPUS_ON_NODE": "4"}, [0, 1]),
        ("0,1,2,3", 1, 0, {}, [0, 1, 2, 3]),
        ("0,1,2,3", 4, 2, {}, [2]),
        ("0,1,2,3", 2, 1, {}, [2, 3]),
        ("0", 2, 1, {}, [0]),
        ("", 2, 1, {}, None),
        ("0,1", 1, 0, {"JAX_LOCAL_DEVICE_IDS": "1"}, None),
    ],
)
def test_each_task_gets_its_own_gpus(monkeypatch, cards, tasks, rank, more, own):
    job = {"SLURM_STEP_TASKS_PER_NODE": str(tasks), "SLURM_LOCALID": str(rank)}
    args = parse(["estimate", "draws.npy", "--distributed"])
    job |= {"SLURM_STEP_NODELIST": "node1", "CUDA_VISIBLE_DEVICES": cards}
    monkeypatch.setattr(os, "environ", job | more)
    assert devices._cluster(args)["local_device_ids"] == own
