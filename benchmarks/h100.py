"""Compile the kernels for an H100, without one, and print the memory that the compiler plans.

Usage: JAX_PLATFORMS=cpu python benchmarks/h100.py [--draws M] [--clusters K]

It needs jax-cuda12-plugin, jax-cuda12-pjrt and nvidia-cuda-nvcc-cu12, and no driver. Nothing runs,
so this says nothing of speed, results or real peak memory.
"""

import argparse
from typing import Any

import jax
import numpy as np

from jaxclust._kernels.native import capacity
from jaxclust._kernels.passes import kernels, passes
from jaxclust._similarity import matmul
from jaxclust._similarity.pairs import SIDE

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


def calls(sharding: Any, draws: int, clusters: int) -> dict[str, tuple[Any, ...]]:
    """Each kernel that an accelerator runs for tables and the PSM, then its arguments' shapes."""

    def array(dtype: Any, *shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape, dtype, sharding=sharding)

    on, first = kernels.ARRAYS, array(np.uint32, passes.DRAWS)
    codes = array(np.uint8, on.tile_size + kernels.STEP)
    tile = kernels.Tile(codes, array(np.uint32, kernels.ITEMS), first, array(np.uint32, 5))
    cells = capacity(on.tile_size // kernels.ITEMS * clusters**2 + 1, passes.CELLS)
    band = kernels.LANES * capacity((draws + 1) * clusters, passes.ROWS)
    block = array(np.uint8, kernels.LOOPS.tile_size + kernels.STEP), first, array(np.int32, 3)
    width, side = capacity(clusters, 16, 2), array(np.int16, SIDE, SIDE)
    totals = array(np.float64, matmul.DRAWS * width, matmul.COLUMNS)
    labels, m = array(np.int16, matmul.DRAWS, matmul.ITEMS), array(np.int32)
    values = array(np.float64, matmul.ITEMS, matmul.COLUMNS)
    return {
        "count": (on.count(cells), tile),
        "screen": (on.screen, array(np.int32, cells), tile),
        "screen, float64": (on.screen, array(np.float64, cells), tile),
        "price": (on.price, array(np.int32, band), *block),
        "price, float64": (on.price, array(np.float64, band), *block),
        "PSM": (matmul.count_together, width, side, side, None, m),
        "PSM, weighted": (matmul.count_together, width, side, side, array(np.float64, SIDE), m),
        "product, in": (matmul.collect, width, totals, labels, values),
        "product, out": (matmul.hand_out, width, totals, labels, array(np.float64, matmul.DRAWS)),
    }


def imagined() -> Any:
    from jax.experimental.topologies import get_topology_desc

    figures = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" dnn_version_info {{major: 9}} gpu_device_info {{{figures}}}'
    return get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--clusters", type=int, default=32)
    args = parser.parse_args()
    each = calls(jax.sharding.SingleDeviceSharding(imagined()), args.draws, args.clusters)
    print(f"{'MB':18}{'arguments':>10}{'results':>10}{'temporary':>10}")
    with jax.enable_x64(True):
        for name, (kernel, *given) in each.items():
            plan = kernel.lower(*given).compile().memory_analysis()
            parts = plan.argument_size_in_bytes, plan.output_size_in_bytes, plan.temp_size_in_bytes
            print(f"{name:18}" + "".join(f"{size / 1e6:10,.1f}" for size in parts), flush=True)


if __name__ == "__main__":
    main()
