"""Time and peak memory where the items, the draws or the clusters are many.

Usage: python benchmarks/large.py SCRATCH_DIR CUBE_50K.npz [CASE...] [--earlier CHECKOUT]
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from ours import in_new_process, load

import jaxclust as jc


def mixture(path: Path, m: int, n: int) -> None:
    out = np.lib.format.open_memmap(path, "w+", np.int8, (m, n))
    jc.simulate_draws(n_draws=m, n_items=n, n_clusters=20, out=out)


def records(path: Path, m: int = 200, n: int = 100_000, people: int = 70_000) -> None:
    """Record linkage. In each draw a record may stand alone, or be linked to its look-alike."""
    rng = np.random.default_rng(0)
    truth = rng.permutation(np.append(np.arange(people), rng.integers(people, size=n - people)))
    look_alike, doubt = rng.integers(people, size=n), rng.beta(0.3, 3, size=n)
    out = np.lib.format.open_memmap(path, "w+", np.int32, (m, n))
    for draw in out:
        other = np.where(rng.random(n) < 0.5, look_alike, people + np.arange(n))
        draw[:] = np.where(rng.random(n) < doubt, other, truth)


def main(folder: Path, cube: Path, chosen: list[str], earlier: Path | None) -> None:
    def with_singletons(path: Path) -> None:
        draws = load(cube)
        np.save(path, np.vstack([np.arange(draws.shape[1]), draws]).astype(np.uint16))

    def ten_copies(path: Path) -> None:
        if not (tenth := folder / "its-tenth.npy").exists():
            makers["its-tenth"](tenth)
        out = np.lib.format.open_memmap(path, "w+", np.int8, (200, 10**7))
        out.reshape(200, 10, -1)[:] = load(tenth)[:, None]

    makers: dict[str, Callable[[Path], None]] = {
        "million": partial(mixture, m=500, n=10**6),
        "tenth": partial(mixture, m=500, n=10**5),
        "long": partial(mixture, m=5000, n=10**5),
        "ten-million": ten_copies,
        "its-tenth": partial(mixture, m=200, n=10**6),
        "records": records,
        "cube": lambda path: np.save(path, load(cube)),
        "singletons": with_singletons,
    }
    limit = int(jc.Draws(load(cube)).n_labels.max())
    cases: dict[str, tuple[str, str, dict[str, Any]]] = {
        "million": ("million", "default", {}),
        "million-vi": ("million", "default", {"losses": ["vi"]}),
        "million-quick": ("million", "quick", {}),
        "million-streamed": ("million", "quick", {"memory_limit": 3e8}),
        "ten-million": ("ten-million", "default", {"memory_limit": 1e9}),
        "its-tenth": ("its-tenth", "default", {"memory_limit": 1e9}),
        "tenth": ("tenth", "default", {}),
        "long": ("long", "default", {}),
        "records": ("records", "default", {}),
        "cube": ("cube", "default", {}),
        "cube-unlimited": ("cube", "default", {"max_clusters": None}),
        "singletons": ("singletons", "default", {"max_clusters": limit}),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name in chosen or cases:
        source, effort, options = cases[name]
        if not (path := folder / f"{source}.npy").exists():
            makers[source](path)
        given = {"paths": [path], "losses": ["pear"], "efforts": [effort], "seeds": 1}
        for checkout in [None, earlier][: 1 + bool(earlier)]:
            (run,) = in_new_process(checkout, **{**given, **options})
            print(
                f"{'  earlier' if checkout else name:17} {load(path).shape!s:15} "
                f"input {path.stat().st_size / 1e6:4.0f} MB  "
                f"{run['seconds']:6.2f} s  first {run['first']:6.2f} s  "
                f"peak {run['peak'] / 1e6:5.0f} MB  "
                f"loss {run['value']:.9f}  {run['clusters']} clusters",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cube", type=Path)
    parser.add_argument("chosen", nargs="*")
    parser.add_argument("--earlier", type=Path)
    main(**vars(parser.parse_intermixed_args()))
