"""What Slurm gave this task, from its environment. A site need not enforce any of it."""

import os
import re


def _number(name: str) -> int | None:
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else None


def tasks_here() -> int:
    """The tasks that `srun` or Open MPI started on this node, or else 1.

    Slurm lists them by node, in which 4(x2),1 stands for 4,4,1.
    """
    if (local := os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", "")).isdecimal():
        return max(1, int(local))
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(count) for count, times in runs for _ in range(int(times or 1))]
    node = _number("NODEID") or 0
    return max(1, counts[node]) if node < len(counts) else 1


def rank_here() -> int:
    """This task's number among those on its node, from 0."""
    rank = os.environ.get("OMPI_COMM_WORLD_LOCAL_RANK", "")
    return int(rank) if rank.isdecimal() else _number("LOCALID") or 0


def binds_gpus(visible: int) -> bool:
    """Whether the `visible` GPUs of this task are its own, as under --gpus-per-task."""
    asked = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]  # 2, or h100:2
    return asked == str(visible) or visible < (_number("GPUS_ON_NODE") or 0)


def cores() -> int | None:
    """This task's cores, or None outside a job."""
    on_node = _number("CPUS_ON_NODE")
    return _number("CPUS_PER_TASK") or (on_node and max(1, on_node // tasks_here()))


def memory_share(node_bytes: int) -> int:
    """This task's part of the job's memory on a node where the job can have `node_bytes`."""
    by_core = (_number("MEM_PER_CPU") or 0) * (_number("CPUS_ON_NODE") or 0)
    mebibytes = _number("MEM_PER_NODE") or by_core  # --mem=0 asks for all
    return min(node_bytes, mebibytes * 2**20 or node_bytes) // tasks_here()
