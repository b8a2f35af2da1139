"""`cluster` beside its peers: `python benchmarks/clustering.py PART [SHARED]`.

| PART | What it does |
| --- | --- |
| families | Scores SHARED/data/families, beside the peers' scores in SHARED/reference. |
| tables | Scores SHARED/data/tables, and runs the peers. They need scikit-learn and igraph. |
| made | Scores simulated tables: plain groups, single clouds, rare groups and an atlas. |
| atlas | Times 200,000 simulated cells beside scanpy, in new processes. |
| million | Times 1,000,000 rows beside one mixture of scikit-learn. |
| commands | Times the command on small tables. |

SHARED is ../shared by default. The exit status is 1 if a target is missed.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import made_tables
import numpy as np
import pandas as pd
from scipy import sparse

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


def n_found(labels: np.ndarray, truth: np.ndarray) -> int:
    """The classes that some cluster matches at a Jaccard index of 0.7."""
    both = pd.crosstab(truth, np.asarray(labels)).to_numpy()
    either = both.sum(axis=0) + both.sum(axis=1, keepdims=True) - both
    return int(((both / either).max(axis=1) >= 0.7).sum())


def families(shared: Path, _: Path) -> bool:
    scores = pd.read_csv(shared / "reference" / "families.csv", index_col=["family", "table"])
    scores = scores.rename(columns={"cluster": "reference"})
    for family, name in scores.index:
        (path,) = (shared / "data" / "families" / family).glob(f"{name}.*")
        if path.suffix == ".csv":
            x = pd.read_csv(path)
            truth = pd.factorize(x.pop("truth"))[0]
        else:
            x, truth = np.load(path)["x"], np.load(path)["truth"]
        found = [jc.cluster(x, seed=seed) for seed in SEEDS[:2]]
        ours, two_seeds = np.mean([score(r, truth) for r in found]), jc.adjusted_rand(*found)
        scores.loc[(family, name), ["ours", "two_seeds"]] = ours, two_seeds
        print(f"{name}: {ours:.2f}, {found[0].n_clusters} clusters", flush=True)
    means = scores.groupby("family").mean()
    print(scores.round(2).to_string(), means.round(2).to_string(), sep="\n\n")
    return all(
        [
            verdict("Mean", scores.ours.mean(), 0.62),
            verdict("Worst family, less the reference", min(means.ours - means.reference), -0.03),
            verdict("Two seeds", scores.two_seeds.mean(), 0.9),
        ]
    )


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


def tables(shared: Path, _: Path) -> bool:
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


def made(*_: Path) -> bool:
    rng = np.random.default_rng(2026)
    centres = made_tables.grid(2, 3, 3.5) - 1.75
    x, truth = made_tables.round_groups(rng, centres, 1250)
    best = score((x @ centres.T).argmax(axis=1), truth)
    met = [verdict("8 overlapping normals", score(jc.cluster(x), truth), best - 0.03)]
    for name, (x, truth) in made_tables.plain_cases(rng):
        met.append(verdict(name, score(jc.cluster(x), truth), 0.9))

    x, truth = made_tables.atlas(rng, 30_000, 45, 6)
    result = jc.cluster(x)
    met.append(verdict("Types found, of 45", n_found(result, truth), 36))
    met.append(verdict("Their 6 lineages in the tree", score(result.tree.cut(6), truth % 6), 0.9))

    found = {name: jc.cluster(x).n_clusters for name, x in made_tables.clouds(rng)}
    print("Clouds that were divided:", {name: k for name, k in found.items() if k > 1})
    met.append(verdict("Share of clouds kept whole", np.mean([k == 1 for k in found.values()]), 1))

    for d, k in (3, 1), (5, 4), (10, 8), (30, 5):
        x, truth = made_tables.uneven_groups(rng, 100_000, d, k, 5)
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
    pipes = {"stdout": subprocess.PIPE, "text": True}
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


def million(shared: Path, folder: Path) -> bool:
    x, truth = made_tables.uneven_groups(np.random.default_rng(7), 1_000_000, 10, 20, 2)
    found = {}
    for name, n in ("ours", 10**5), ("ours", 10**6), ("peer", 10**6):
        np.save(data := folder / "x.npy", x[:n])
        code = f"import numpy as np; x = np.load({str(data)!r}); {PROGRAMS[name]}; "
        seconds, peak, _ = timed("-c", code + f"np.save({str(data)!r}, labels)", cache=folder)
        found[name, n] = seconds, peak - x[:n].nbytes, score(np.load(data), truth[:n])
        print(f"{name}, {n:,} rows: {seconds:.1f} s, ARI {found[name, n][2]:.3f}", flush=True)
    tenth, ours, peer = found.values()
    met = [
        verdict("Time over GaussianMixture's", ours[0] / peer[0], 1, least=False),
        verdict("ARI", ours[2], peer[2]),
        verdict("GB beyond the input", ours[1] / 1e9, 1.5, least=False),
        verdict("Time over that of a tenth of the rows", ours[0] / tenth[0], 10, least=False),
    ]
    return all(met)


SCANPY = (
    "s.csr_array.getnnz = s.csr_matrix.getnnz; "  # scanpy calls it on what pynndescent returns
    "import scanpy as sc; a = sc.AnnData(x); sc.pp.normalize_total(a); sc.pp.log1p(a); "
    "sc.pp.pca(a); sc.pp.neighbors(a); sc.tl.leiden(a, flavor='igraph', n_iterations=2); "
    "labels = a.obs.leiden.cat.codes"
)


def atlas(shared: Path, folder: Path) -> bool:
    x, truth = made_tables.atlas(np.random.default_rng(7), 200_000, 100, 10, fold=3.5)
    sparse.save_npz(data := folder / "x.npz", sparse.csr_matrix(x), compressed=False)
    start = f"import numpy as np, scipy.sparse as s; x = s.load_npz({str(data)!r}); "
    found = []
    for name, code in ("ours", PROGRAMS["ours"]), ("scanpy", SCANPY):
        end = f"; np.save({str(folder / 'labels.npy')!r}, labels)"
        seconds, peak, _ = timed("-c", start + code + end, cache=folder)
        types = n_found(np.load(folder / "labels.npy"), truth)
        print(f"{name}: {seconds:.1f} s, {peak / 1e9:.1f} GB, {types} of 100 types", flush=True)
        found.append((seconds, types))
    ours, peer = found
    is_fast = verdict("Time over scanpy's", ours[0] / peer[0], 0.5, least=False)
    return verdict("Types found", ours[1], peer[1]) and is_fast


def commands(shared: Path, folder: Path) -> bool:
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
    return all([*met, verdict(title, ours / fit, 0.2, least=False)])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (families, tables, made, atlas, million, commands)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "shared", type=Path, nargs="?", default=Path(__file__).parents[2] / "shared"
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not parts[args.part](args.shared, Path(scratch)))
