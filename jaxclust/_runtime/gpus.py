"""Which of a node's GPUs belong to this task of a job."""

import glob
import os

from jaxclust._runtime import slurm


def _visible() -> int:
    """The GPUs that this process can see, told without starting them."""
    for name in ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES"):
        if name in os.environ:
            return sum(
                card.strip() not in ("", "-1", "NoDevFiles") for card in os.environ[name].split(",")
            )
    return len(glob.glob("/dev/nvidia[0-9]*"))


def own_gpus() -> list[int] | None:
    """This task's GPUs, numbered among those that it sees. None leaves the choice to JAX.

    JAX would give task i of a node its GPU i. That one does not exist where the launcher shows each
    task only its own, and it is too few where a task has several.
    """
    if "JAX_LOCAL_DEVICE_IDS" in os.environ or not (count := _visible()):
        return None
    tasks, rank = slurm.tasks_here(), slurm.rank_here()
    if slurm.binds_gpus(count):
        return list(range(count))
    if count < tasks:
        return [rank % count]
    return list(range(rank * count // tasks, (rank + 1) * count // tasks))
