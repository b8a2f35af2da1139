"""`cluster` beside its peers: `python benchmarks/clustering.py {tables,made,speed} [SHARED]`.

`tables` scores the labelled tables of SHARED/data/tables, `made` scores simulated ones, and `speed`
times new processes. SHARED is ../shared by default. The peers need scikit-learn and igraph. The
exit status is 1 if a target is missed.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

import jaxclust as jc

SEEDS = (0, 1, 2)
OTHERS = {"cell_lines_counts": (False, 0.95), "news_binary": (True, 0.26)}
"""Tables that are no measurements: whether K is told, and the target."""


def verdict(title: str, value: float, target: float, *, least: bool = True) -> bool:
    is_met = value >= target if least else value <= target
    bound = f"at {'least' if least else 'most'} {target:.3g}"
    print(f"{title}: {value:.3f} ({bound}: {'met' if is_met else 'MISSED'})", flush=True)
    return is_met


def score(labels: np.ndarray, truth: np.ndarray) -> float:
    return jc.adjusted_rand(np.asarray(labels)[truth >= 0], truth[truth >= 0])


def reduced(x: np.ndarray, widest: int, n_components: int) -> np.ndarray:
    from sklearn.decomposition import PCA

    x = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    return x if x.shape[1] <= widest else PCA(n_components, random_state=0).fit_transform(x)


def leiden(x: np.ndarray, seed: int) -> np.ndarray:
    import igraph
    from sklearn.neighbors import kneighbors_graph

    random.seed(seed)
    graph = igraph.Graph(len(x), np.transpose(kneighbors_graph(x, 14).nonzero())).simplify()
    return np.array(graph.community_leiden("modularity").membership)


def peers(x: np.ndarray, k: int) -> dict[str, Callable[[int], np.ndarray]]:
    from sklearn.cluster import HDBSCAN, KMeans
    from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

    wide, narrow, least = reduced(x, 50, 50), reduced(x, 16, 10), max(5, len(x) // 200)
    return {
        "leiden": lambda seed: leiden(wide, seed),
        "bayes_gmm": lambda seed: BayesianGaussianMixture(
            n_components=20, random_state=seed
        ).fit_predict(narrow),
        "hdbscan": lambda _: HDBSCAN(least, min_samples=5, copy=True).fit_predict(narrow),
        "kmeans_k": lambda seed: KMeans(k, n_init=3, random_state=seed).fit_predict(wide),
        "gmm_k": lambda seed: GaussianMixture(k, random_state=seed).fit_predict(narrow),
    }


def tables(shared: Path) -> bool:
    rows, met = [], []
    for path in sorted((shared / "data" / "tables").glob("*.npz")):
        x, truth = np.load(path)["x"].astype(float), np.load(path)["truth"]
        k = int(truth.max()) + 1
        if path.stem in OTHERS:
            is_told, target = OTHERS[path.stem]
            found = [jc.cluster(x, n_clusters=k if is_told else None, seed=s) for s in SEEDS]
            met.append(verdict(path.stem, np.mean([score(r, truth) for r in found]), target))
            continue
        found = [jc.cluster(x, seed=seed) for seed in SEEDS]
        told = [
            r.tree.cut(k) if k <= r.n_clusters else jc.cluster(x, n_clusters=k, seed=seed).labels
            for seed, r in zip(SEEDS, found, strict=True)
        ]
        row = {
            "ours": np.mean([score(result, truth) for result in found]),
            "ours_k": np.mean([score(labels, truth) for labels in told]),
            "two_seeds": np.mean([jc.adjusted_rand(found[i], found[i - 1]) for i in range(3)]),
            "halves": np.mean([result.agreement for result in found]),
        }
        theirs = {name: score(run(0), truth) for name, run in peers(x, k).items()}
        rows.append(row | theirs | {"best_peer": max(theirs.values())})
        if len(rows) == 1:
            print(f"{'table':11} K found", *(f"{name:>9}" for name in rows[0]))
        cells = (f"{value:9.2f}" for value in rows[-1].values())
        print(f"{path.stem:10} {k:2} {found[0].n_clusters:5}", *cells, flush=True)
    means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    print(f"{'mean':19}", *(f"{value:9.3f}" for value in means.values()))
    targets = {"ours": 0.62, "ours_k": 0.65, "two_seeds": 0.9}
    return all([*met, *(verdict(name, means[name], least) for name, least in targets.items())])


def groups(n: int, d: int, k: int, spread: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Normals of uneven sizes and shapes, whose centres have the deviation `spread`."""
    rng = np.random.default_rng(seed)
    truth, x = rng.choice(k, n, p=rng.dirichlet(np.full(k, 5))), rng.normal(size=(n, d))
    for group in range(k):
        shape = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.uniform(0.5, 1.5, d)
        x[truth == group] = x[truth == group] @ shape.T + spread * rng.normal(size=d)
    return x, truth


def clouds(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    for shape in (500, 2), (3000, 4), (10_000, 8), (2000, 40):
        turn = np.linalg.qr(rng.normal(size=(shape[1], shape[1])))[0]
        radii = np.sqrt(4 / rng.chisquare(4, (shape[0], 1)))
        yield f"normal {shape}", rng.normal(size=shape) @ (turn * rng.uniform(1, 3, shape[1]))
        yield f"lognormal {shape}", rng.lognormal(0, 0.8, shape)
        yield f"turned gamma {shape}", rng.gamma(2, size=shape) @ turn
        yield f"t in each column {shape}", rng.standard_t(2.5, shape)
        yield f"elliptical t {shape}", rng.normal(size=shape) * radii


def made(_: Path) -> bool:
    rng, centres = np.random.default_rng(2026), np.array([*product([-1.75, 1.75], repeat=3)])
    truth = rng.integers(8, size=10_000)
    x = centres[truth] + rng.normal(size=(10_000, 3))
    best = score((x @ centres.T).argmax(axis=1), truth)
    met = [verdict("8 normals", score(jc.cluster(x), truth), best - 0.03)]

    found = {name: jc.cluster(x).n_clusters for name, x in clouds(rng)}
    print("Clouds that were divided:", {name: k for name, k in found.items() if k > 1})
    met.append(verdict("Share of clouds kept whole", np.mean([k == 1 for k in found.values()]), 1))

    for d, k in (3, 1), (5, 4), (10, 8), (30, 5):
        x, truth = groups(100_000, d, k, 5, int(rng.integers(2**31)))
        x[:200] = x.mean(axis=0) + 12 * (-1) ** np.arange(d) + rng.normal(size=(200, d))
        labels = jc.cluster(x).labels
        overlap = jc.adjusted_rand(
            labels == np.bincount(labels[:200]).argmax(), np.arange(1e5) < 200
        )
        met.append(verdict(f"0.2% beside {k} groups in {d} columns", overlap, 0.9))
    return all(met)


def timed(*words: str | Path, cache: Path) -> tuple[float, float, str]:
    """The seconds, peak bytes and output of a new Python process."""
    env, started = os.environ | {"XDG_CACHE_HOME": str(cache)}, time.perf_counter()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, *words], env=env, **pipes) as process:
        output, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{words} failed.")
    return time.perf_counter() - started, 1024 * usage.ru_maxrss, output


PROGRAMS = {
    "ours": "import jaxclust as jc; labels = jc.cluster(x).labels",
    "peer": "from sklearn.mixture import GaussianMixture as G; "
    "labels = G(20, random_state=0).fit_predict(x)",
}


def million(folder: Path) -> list[bool]:
    x, truth = groups(1_000_000, 10, 20, 2, seed=7)
    found = {}
    for name, n in ("ours", 10**5), ("ours", 10**6), ("peer", 10**6):
        np.save(data := folder / "x.npy", x[:n])
        code = f"import numpy as np; x = np.load({str(data)!r}); {PROGRAMS[name]}; "
        seconds, peak, _ = timed("-c", code + f"np.save({str(data)!r}, labels)", cache=folder)
        found[name, n] = seconds, peak - x[:n].nbytes, score(np.load(data), truth[:n])
        print(f"{name}, {n:,} rows: {seconds:.1f} s, ARI {found[name, n][2]:.3f}", flush=True)
    tenth, ours, peer = found.values()
    return [
        verdict("Time over GaussianMixture's", ours[0] / peer[0], 1, least=False),
        verdict("ARI", ours[2], peer[2]),
        verdict("GB beyond the input", ours[1] / 1e9, 1.5, least=False),
        verdict("Time over that of a tenth of the rows", ours[0] / tenth[0], 10, least=False),
    ]


def commands(shared: Path, folder: Path) -> list[bool]:
    def seconds(command: str, table: str) -> float:
        words = shared / "data" / "public" / "sets" / table, "--exclude", "class"
        return timed("-m", "jaxclust", command, *words, "-o", folder / command, cache=folder)[0]

    floor, met = min(timed("-c", "import jax", cache=folder)[0] for _ in range(3)), []
    for table in "iris.csv", "cho_cell_cycle.csv", "yeast_galactose.csv":
        first, second = seconds("cluster", table), seconds("cluster", table)
        title = f"{table}, {first:.1f} s and then {second:.1f} s, over `import jax`"
        met.append(verdict(title, second / floor, 5, least=False))
    first, ours, fit = (
        seconds(name, "hipc_tcell.csv.gz") for name in ("cluster", "cluster", "fit")
    )
    title = f"hipc, {first:.1f} s and then {ours:.1f} s, over `fit`"
    return [*met, verdict(title, ours / fit, 0.2, least=False)]


def speed(shared: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        return all([*million(Path(folder)), *commands(shared, Path(folder))])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tables, made, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "shared", type=Path, nargs="?", default=Path(__file__).parents[2] / "shared"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sys.exit(not parts[args.part](args.shared))
