"""Compile the kernels for an H100, without one, and print the memory that the compiler plans.

Usage: JAX_PLATFORMS=cpu python benchmarks/h100.py [--draws M] [--clusters K] [--only JOB ...]

It needs jax-cuda12-plugin, jax-cuda12-pjrt and nvidia-cuda-nvcc-cu12, and no driver. Nothing runs
on a GPU, so this says nothing of speed, results or real peak memory.

The passes and the PSM have kernels of their own for accelerators, which `calls` lists, and
`searches` has `ops.greedy`. The rest are found by running each of `jobs` with another CPU device
in the GPU's place.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxclust as jc
from jaxclust._core.kernels import native
from jaxclust._core.kernels.passes import kernels, passes
from jaxclust._similarity import matmul
from jaxclust._similarity.pairs import SIDE

ITEMS = 1000
"""Of the problems in `jobs`."""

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
    cells = native.capacity(on.tile_size // kernels.ITEMS * clusters**2 + 1, passes.CELLS)
    band = kernels.LANES * native.capacity((draws + 1) * clusters, passes.ROWS)
    block = array(np.uint8, kernels.LOOPS.tile_size + kernels.STEP), first, array(np.int32, 3)
    width, side = native.capacity(clusters, 16, 2), array(np.int16, SIDE, SIDE)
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


def searches(sharding: Any, draws: int, clusters: int) -> dict[str, tuple[Any, ...]]:
    """`ops.greedy` at full size, then the shape of its draws."""
    large, many = (
        jax.ShapeDtypeStruct(shape, np.int8, sharding=sharding)
        for shape in [(draws, 10**6), (1000, 200, 100)]
    )
    search = partial(jc.ops.greedy, n_clusters=clusters, n_labels=clusters)
    small = partial(jc.ops.greedy, loss="vi", n_clusters=10, n_labels=10)
    return {
        "ops.greedy, a million items": (jax.jit(search), large),
        "vmap(ops.greedy), 1,000 of 200 x 100": (jax.jit(jax.vmap(small)), many),
    }


def jobs(devices: list[Any], draws: int, clusters: int) -> dict[str, Callable[[], Any]]:
    """Small uses of everything else that runs on `devices`, or on JAX's default, their first."""
    rng, models, ops = np.random.default_rng(0), jc.models, jc.ops
    labels = rng.integers(clusters, size=(draws, ITEMS), dtype=np.int16)
    gappy = jc.Draws(np.where(rng.random(labels.shape) < 0.1, -1, labels), missing=-1)
    groups = np.arange(ITEMS) % 3
    table = rng.normal(6 * groups[:, None], size=(ITEMS, 8))
    counts, curves = rng.poisson(1 + 4 * groups[:, None], table.shape), table[:50]
    regression = models.ProportionalRegression(models.spline_basis(np.arange(8)))

    prior = jc.priors.DirichletProcess(1)

    class Gains(jc.Method):
        def search(self, search: Any) -> None:
            search.gains(start := search.start())
            search.offer(start)

    def search(method: Any, *cases: tuple[Any, str]) -> None:
        for source, loss in cases:
            jc.estimate(source, loss, method=method, init=labels[0], devices=devices)

    def sample(data: np.ndarray, family: Any) -> Any:
        short = {"n_draws": 1, "burn_in": 1, "thin": 1}
        return models.sample(
            data, family, sampler="blocked", vectorize=True, devices=devices[0], **short
        )

    def pure_functions() -> None:
        one, shares = labels[0], np.full((ITEMS, clusters), 1 / clusters, np.float32)
        sizes = {"n_clusters": clusters, "n_labels": clusters}
        for hard in (ops.tables, ops.pear, ops.pear_psm, ops.expected_loss, ops.move_gains):
            jax.jit(wraps(hard)(partial(hard, **sizes)))(one, labels)
        jax.jit(wraps(ops.adjusted_rand)(partial(ops.adjusted_rand, **sizes)))(one, one)
        ops.psm_block(labels, labels)
        for soft in (ops.soft_pear, ops.soft_pear_psm, ops.soft_binder, ops.soft_vi):
            jax.jit(wraps(soft)(jax.grad(partial(soft, n_labels=clusters))))(shares, labels)

    def posterior() -> None:
        drawn = sample(curves, models.Full())
        drawn.log_posterior(drawn.labels[0]), drawn.components(0)

    def time_courses() -> None:
        models.cluster_profiles(groups[:50], curves, regression)
        models.separation(groups[:50], curves, regression)

    families = {
        "Full": (table, models.Full()),
        "Full-gaps": (np.where(rng.random(table.shape) < 0.05, np.nan, table), models.Full()),
        "Diagonal": (table, models.Diagonal()),
        "Spherical": (table, models.Spherical()),
        "Bernoulli": (counts > 2, models.Bernoulli()),
        "Categorical": (counts % 3, models.Categorical()),
        "NegativeBinomial": (counts, models.NegativeBinomial()),
        "Regression": (table, models.Regression(models.spline_basis(np.arange(8)))),
    }
    soft_losses = [(labels, loss) for loss in ("pear", "pear_psm", "binder", "vi")]
    return {
        "anneal": partial(
            search, jc.Anneal(n_sweeps=1), (labels, "pear"), (gappy, "vi"), (labels, "vi_lb")
        ),
        "relax": partial(search, jc.Relax(n_steps=1, polish=False), *soft_losses),
        "ops": pure_functions,
        "cluster": lambda: jc.cluster(table, n_runs=8).predict(table),
        "cluster-base": lambda: jc.cluster(
            table, base=lambda rows, _seed: rows[:, 0] > 3, n_runs=4
        ).predict(table),
        **{f"blocked-{name}": partial(sample, *given) for name, given in families.items()},
        "posterior": posterior,
        "prior": lambda: [
            prior.expected_clusters(50),
            prior.log_probability(groups),
            prior.n_clusters_distribution(50),
        ],
        "relabel": lambda: jc.relabel(labels[:20] % 3),
        "consensus": lambda: jc.consensus_cdf(labels),
        "own-method": lambda: search(Gains(), (labels, "pear")),
        "time-courses": time_courses,
    }


class Call(NamedTuple):
    kernel: Any
    args: tuple[Any, ...]
    options: dict[str, Any]
    x64: bool


def record_calls(device: Any) -> list[Call]:
    """From now on, list the calls of our jitted functions that run on `device`."""
    made, jit = [], jax.jit

    def recording_jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
        kernel, home = jit(function, **settings), getattr(function, "__module__", "")
        if not home.startswith("jaxclust") or home == native.__name__:  # which is for a CPU alone
            return kernel

        @wraps(function)
        def call(*args: Any, **options: Any) -> Any:
            result = kernel(*args, **options)
            first = jax.tree.leaves(result)[0]
            if not isinstance(first, jax.core.Tracer) and first.devices() == {device}:
                made.append(Call(kernel, args, options, jax.enable_x64.value))
            return result

        vars(call).update(lower=kernel.lower, trace=kernel.trace)
        return call

    jax.jit = recording_jit
    return made


def imagined() -> Any:
    from jax.experimental.topologies import get_topology_desc

    figures = " ".join(f"{name}: {value}" for name, value in H100.items())
    target = f'platform_name: "CUDA" dnn_version_info {{major: 9}} gpu_device_info {{{figures}}}'
    return get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[0]


def signature(call: Call) -> tuple[Any, str]:
    """The same for calls that share their compiled code."""
    leaves = jax.tree.leaves((call.args, call.options))
    return call.kernel, str([np.shape(x) if hasattr(x, "shape") else x for x in leaves])


def planned_bytes(call: Call, sharding: Any) -> tuple[int, int, int]:
    """Of the arguments, results and temporary arrays, once compiled for `sharding`."""

    def placed(leaf: Any) -> Any:
        if not isinstance(leaf, np.ndarray | jax.Array | jax.ShapeDtypeStruct):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding)

    args, options = jax.tree.map(placed, (call.args, call.options))
    with jax.enable_x64(call.x64):
        plan = call.kernel.lower(*args, **options).compile().memory_analysis()
    return plan.argument_size_in_bytes, plan.output_size_in_bytes, plan.temp_size_in_bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--clusters", type=int, default=32)
    parser.add_argument(
        "--only", nargs="+", metavar="JOB", help="passes, greedy, or names in `jobs`"
    )
    args = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", 3)
    warnings.simplefilter("ignore", UserWarning)  # the chains are far too short
    gpu = jax.sharding.SingleDeviceSharding(imagined())
    others = jax.devices()[1:]  # two, since one CPU device would mean the host
    jax.config.update("jax_default_device", others[0])
    made = record_calls(others[0])  # before `jobs` loads the modules that it needs
    each = jobs(others, args.draws, args.clusters)

    def show(name: str, call: Call) -> None:
        sizes = "".join(f"{size / 1e6:10,.1f}" for size in planned_bytes(call, gpu))
        print(f"{name:48}{sizes}", flush=True)

    print(f"{'MB':48}{'arguments':>10}{'results':>10}{'temporary':>10}")
    listed = {"passes": calls, "greedy": searches}
    for job in args.only or [*listed, *each]:
        if job in listed:
            for name, (kernel, *given) in listed[job](gpu, args.draws, args.clusters).items():
                show(name, Call(kernel, tuple(given), {}, x64=job == "passes"))
            continue
        made.clear()
        each[job]()
        if not made:
            raise SystemExit(f"{job} ran no kernel on the default device.")
        for call in {signature(call): call for call in made}.values():
            show(f"{job}: {call.kernel.__name__}", call)


if __name__ == "__main__":
    main()
