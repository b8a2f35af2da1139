"""Compile the kernels for an H100, without one, and print the memory that the compiler plans.

Usage: JAX_PLATFORMS=cpu python benchmarks/h100.py [--items N] [--devices D] [--loss L]

It needs jax-cuda12-plugin, jax-cuda12-pjrt and nvidia-cuda-nvcc-cu12, and no driver. Nothing runs,
so this says nothing of speed, results or real peak memory. It exits with 1 if a kernel needs more
than the bound by which jaxclust accepts a job.
"""

import argparse
import sys
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from jaxclust._devices import Devices
from jaxclust._kernels.sharded import kernels
from jaxclust._kernels.sharded.shards import Plan
from jaxclust._losses import as_loss
from jaxclust._objective.screen import MERGED
from jaxclust._objective.sharded import problem_of

MEMORY = 80 * 10**9

H100 = {
    "cuda_compute_capability": "{major: 9}",
    "core_count": 132,
    "fpus_per_core": 128,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 10**6,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "device_memory_size": MEMORY,
    "memory_bandwidth": 3350 * 10**9,
    "clock_rate_ghz": 1.98,
}
"""Nominal figures, which is all that the compiler needs."""


def calls(plan: Plan, loss: Any, width: int) -> dict[Any, tuple[Any, ...]]:
    """Each kernel, and the shapes that a search gives it."""

    def array(dtype: Any, *shape: int, axes: tuple[str, ...] = ()) -> jax.ShapeDtypeStruct:
        sharding = NamedSharding(plan.mesh, PartitionSpec(*axes))
        return jax.ShapeDtypeStruct(shape, dtype, sharding=sharding)

    def by_item(dtype: Any, each: int, *rest: int) -> jax.ShapeDtypeStruct:
        return array(dtype, each * len(plan.devices.each), *rest, axes=(kernels.ITEMS,))

    layout, share, number = plan.layout(width), plan.devices.share(plan.n), array(np.int32)
    columns, labels = by_item(plan.dtype, share, plan.m), by_item(np.int32, share)
    small = problem_of(loss, np.ones(plan.m), np.ones(plan.m), 1)
    problem = jax.tree.map(lambda x: array(np.result_type(x), *np.shape(x)), small)
    problem = replace(problem, terms=problem.terms and array(np.int64, plan.n + 1))
    tables, some = array(np.int32, *layout.shape), array(np.int32, plan.tuning.room + layout.window)
    job = kernels.Job(some, some, number)
    return {
        kernels.store: (plan.mesh, columns, by_item(plan.dtype, plan.slab, plan.m), number),
        kernels.one_draw: (layout, columns, number),
        kernels.count: (layout, columns, labels, problem.terms),
        kernels.price: (layout, columns, labels, problem, tables),
        kernels.check: (layout, columns, labels, problem, tables),
        kernels.shift: (layout, columns, problem, tables, job, some),
        kernels.sweep: (layout, columns, problem, tables, array(np.float64), job),
        kernels.merges: (layout, problem, tables, array(np.int64, min(width, MERGED)), number),
    }


def imagined(count: int) -> Devices:
    from jax.experimental.topologies import get_topology_desc

    figures = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" dnn_version_info {{major: 9}} gpu_device_info {{{figures}}}'
    topology = get_topology_desc("", "cuda", target_config=target, topology=f"1x1x{count}")
    return Devices(tuple(topology.devices))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"items": 10**6, "draws": 500, "clusters": 32, "devices": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--loss", default="pear")
    args = parser.parse_args()
    plan = Plan(imagined(args.devices), MEMORY // 2, args.items, args.draws, args.clusters)
    bound, most = plan.n_bytes(args.clusters), 0
    print(f"{'MB on each device':18}{'arguments':>10}{'results':>10}{'temporary':>10}{'all':>10}")
    with jax.enable_x64(True):
        for kernel, given in calls(plan, as_loss(args.loss), args.clusters).items():
            memory = kernel.lower(*given).compile().memory_analysis()
            results = memory.output_size_in_bytes - memory.alias_size_in_bytes
            parts = [memory.argument_size_in_bytes, results, memory.temp_size_in_bytes]
            most = max(most, sum(parts))
            sizes = "".join(f"{size / 1e6:10,.1f}" for size in [*parts, sum(parts)])
            print(f"{kernel.__name__:18}{sizes}", flush=True)
    print(f"{'bound':48}{bound / 1e6:10,.1f}")
    return int(most > bound)


if __name__ == "__main__":
    sys.exit(main())
