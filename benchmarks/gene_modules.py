"""Measure `gene_modules` against its targets, and fail if it misses one.

Usage: python benchmarks/gene_modules.py PART... [--peers] [--only PROBLEM...] [--shared SHARED]

  real     On each real problem: the score, two seeds, and the genes placed after shuffling
  planted  Known modules among noise, as counts of uneven depth
  speed    The whole command's second run on 6,000 genes, beside WGCNA's blockwiseModules
  scale    Time and memory at 20,000 genes x 500 samples, and at ten times the genes or the samples

`real` shows the peers' recorded scores, or with --peers runs them: WGCNA in R, ICA and k-means from
scikit-learn, and Leiden from igraph. SHARED is ../shared by default.
"""

import argparse
import multiprocessing
import random
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import jaxclust as jc

SIZES = (600, 400, 250, 150, 100, 60, 40, 25)


def check(what: str, value: float, least: float = -np.inf, most: float = np.inf) -> bool:
    target = f"at least {least:g}" if least > -np.inf else f"at most {most:g}"
    is_met = bool(least <= value <= most)
    print(f"{what}: {value:.3g} ({target}: {'met' if is_met else 'MISSED'})", flush=True)
    return is_met


def for_peers(x: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows of the `most` genes that vary most, and their logs, as peers' users make them."""
    logs = np.log2(1 + x / x.sum(axis=0) * 1e6) if x.dtype.kind in "iu" else x.astype(float)
    rows = np.sort(np.argsort(-logs.var(axis=1))[:most])
    return rows, logs[rows]


def wgcna(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """WGCNA's labels, and the seconds of `blockwiseModules` alone."""
    with tempfile.TemporaryDirectory() as folder:
        table, labels = Path(folder, "logs.csv"), Path(folder, "labels.txt")
        pd.DataFrame(logs).to_csv(table)
        line = ["Rscript", Path(__file__).with_name("wgcna.R"), table, labels]
        said = subprocess.run(line, check=True, capture_output=True, text=True).stdout
        return np.loadtxt(labels, int), float(said.split()[-1])


def peers(logs: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    import igraph
    from sklearn.cluster import KMeans
    from sklearn.decomposition import FastICA
    from sklearn.neighbors import kneighbors_graph

    yield "wgcna", wgcna(logs)[0]
    centred = logs - logs.mean(axis=1, keepdims=True)
    profiles = centred / np.linalg.norm(centred, axis=1, keepdims=True)
    edges = np.transpose(kneighbors_graph(profiles, 14).nonzero())
    graph = igraph.Graph(len(logs), edges.tolist()).simplify()
    for name, resolution in {"leiden": 1, "leiden_10": 10}.items():
        random.seed(0)
        yield name, np.array(graph.community_leiden("modularity", resolution=resolution).membership)
    sources = FastICA(min(50, logs.shape[1] - 2), random_state=0).fit_transform(centred)
    tails = np.hstack([sources, -sources])
    yield "ica_50", np.where(tails.max(axis=1) > 2.5, tails.argmax(axis=1), -1)
    for k in (20, 100):
        yield f"kmeans_{k}", KMeans(k, random_state=0).fit_predict(profiles)


def real(args: argparse.Namespace) -> list[bool]:
    scoring = runpy.run_path(args.shared / "reference" / "module_score.py")
    recorded = pd.read_csv(args.shared / "reference" / "genes.csv", index_col=0).loc[
        :, :"kmeans_100"
    ]
    found = {}
    for name in args.only or recorded.index:
        path = args.shared / "data" / "genes" / f"{name}.npz"
        x = np.load(path)["x"]
        sets = scoring["read_sets"](path.with_suffix(".gmt"), np.load(path)["genes"])
        first, second = (jc.gene_modules(x, seed=seed).labels for seed in (0, 1))
        both = (first >= 0) & (second >= 0)
        shuffled = jc.gene_modules(np.random.default_rng(0).permuted(x, axis=1)).labels
        found[name] = {
            "modules": first.max() + 1,
            "placed": np.mean(first >= 0),
            "seeds_ari": jc.adjusted_rand(first[both], second[both]),
            "shuffled": np.mean(shuffled >= 0),
            "jaxclust": scoring["score"](first, sets),
            **recorded.loc[name],
        }
        rows, logs = for_peers(x, 6000 if len(x) > 6500 else len(x))
        for peer, own in peers(logs) if args.peers else ():
            labels = np.full(len(x), -1)
            labels[rows] = own
            found[name][peer] = scoring["score"](labels, sets)
    table = pd.DataFrame(found).T
    print(pd.concat([table, table.mean().to_frame("mean").T]).round(3).to_string())
    return [
        check("Mean score", table.jaxclust.mean(), least=0.1),
        check("Least ARI between two seeds", table.seeds_ari.min(), least=0.85),
        check("Largest share of shuffled genes placed", table.shuffled.max(), most=0.01),
    ]


def planted(args: argparse.Namespace) -> list[bool]:
    rows = []
    for seed, (m, effect) in enumerate([(20, 0.7), (60, 0.7), (60, 0.35), (200, 0.25)]):
        counts, truth, _ = jc.simulate_expression(
            SIZES, n_noise=4000, n_samples=m, effect=effect, seed=seed
        )
        labels = jc.gene_modules(counts).labels
        of_noise = np.bincount(labels + 1, truth < 0)[1:] / np.bincount(labels + 1)[1:]
        ari = jc.adjusted_rand(labels + 1, truth + 1)  # no module is one more group
        noise = np.mean(labels[truth < 0] >= 0)
        rows.append([m, effect, len(of_noise), ari, np.sum(of_noise > 0.5), noise])
    table = pd.DataFrame(rows, columns=["samples", "effect", "modules", "ari", "false", "noise"])
    print(table.round(3).to_string(index=False))
    return [
        check("Least ARI", table.ari.min(), least=0.9),
        check("False modules", table.false.sum(), most=0),
        check("Largest share of the noise in a module", table.noise.max(), most=0.05),
    ]


def speed(args: argparse.Namespace) -> list[bool]:
    stored = np.load(args.shared / "data" / "genes" / "yeast_gasch.npz")
    rows, logs = for_peers(stored["x"], 6000)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "logs.csv")
        pd.DataFrame(logs, stored["genes"][rows], stored["samples"]).round(2).to_csv(table)
        line = [sys.executable, "-m", "jaxclust", "gene-modules", table, "-o", Path(folder, "out")]
        for run in ("First", "Second"):
            started = time.perf_counter()
            subprocess.run(line, check=True, capture_output=True)
            print(f"{run} run: {(ours := time.perf_counter() - started):.1f} s", flush=True)
    print(f"blockwiseModules: {(theirs := wgcna(logs)[1]):.1f} s")
    return [check("The second run's share of WGCNA's time", ours / theirs, most=0.1)]


def _timed(n: int, m: int) -> tuple[float, float]:
    """The seconds of a first call, and the peak of this process beyond its input, in GB."""
    rng, counts = np.random.default_rng(0), np.empty((n, m), np.int32)
    activity, depths = rng.normal(size=(40, m)), rng.normal(0, 0.5, m)
    for start in range(0, n, 250):  # a block at a time, so that this sets no peak
        shared = 0.6 * activity[start // 250 % 40] * (np.arange(250) < 100)[:, None]
        means = np.exp(rng.normal(5, 1.5, (250, 1)) + depths + shared)
        counts[start : start + 250] = rng.poisson(rng.gamma(10, means / 10))
    started = time.perf_counter()
    result = jc.gene_modules(counts)
    seconds, peak = (
        time.perf_counter() - started,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    )
    beyond = (1024 * peak - counts.nbytes) / 1e9
    print(f"{n:,} x {m:,}: {seconds:.1f} s, {beyond:.2f} GB, {result.n_modules} of 40 modules")
    return seconds, beyond


def scale(args: argparse.Namespace) -> list[bool]:
    shapes = [(20_000, 500), (200_000, 500), (20_000, 5_000)]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (base, memory), (genes, _), (samples, _) = pool.starmap(_timed, shapes, chunksize=1)
    return [
        check("GB beyond the input, at 20,000 x 500", memory, most=1),
        check("Ten times the genes, in times the time", genes / base, most=12),
        check("Ten times the samples, in times the time", samples / base, most=12),
    ]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, planted, speed, scale)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--shared", type=Path, default=Path(__file__).parents[2] / "shared")
    given = parser.parse_args()
    sys.exit(not all([is_met for name in given.parts for is_met in parts[name](given)]))
