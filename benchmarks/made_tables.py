"""Simulated tables with known groups, for benchmarks/clustering.py. Each gives (rows, classes)."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

Rng = np.random.Generator
Made = tuple[Any, np.ndarray]


def atlas(rng: Rng, n: int, n_types: int, n_lineages: int, fold: float = 3.0) -> Made:
    """Sparse counts of 2,000 genes. A lineage raises 150 genes by `fold`, and a type 45 more."""
    d, shares = 2000, rng.lognormal(0, 0.8, n_types)
    classes = rng.choice(n_types, n, p=shares / shares.sum())

    def raised(n_groups: int, n_genes: int) -> np.ndarray:
        return np.where(rng.random((n_groups, d)).argsort(axis=1) < n_genes, fold, 1.0)

    means = raised(n_lineages, 150)[np.arange(n_types) % n_lineages] * raised(n_types, 45)
    means *= rng.lognormal(0, 1, d)
    means *= 1000 / means.sum(axis=1, keepdims=True)
    blocks = [
        sparse.csr_array(
            rng.poisson(means[some] * rng.lognormal(0, 0.35, (len(some), 1))).astype(np.float32)
        )
        for some in np.array_split(classes, -(-n // 2000))
    ]
    return sparse.vstack(blocks, format="csr"), classes


def round_groups(rng: Rng, centres: Any, size: int) -> Made:
    classes = np.repeat(np.arange(len(centres)), size)
    rows = np.asarray(centres, float)[classes]
    return rows + rng.normal(size=rows.shape), classes


def grid(side: int, d: int, step: float) -> np.ndarray:
    return step * np.array([*product(range(side), repeat=d)])


def uneven_groups(rng: Rng, n: int, d: int, k: int, spread: float) -> Made:
    """Normals of uneven sizes and shapes, whose centres have the deviation `spread`."""
    classes, x = rng.choice(k, n, p=rng.dirichlet(np.full(k, 5))), rng.normal(size=(n, d))
    for group in range(k):
        shape = np.linalg.qr(rng.normal(size=(d, d)))[0] * rng.uniform(0.5, 1.5, d)
        x[classes == group] = x[classes == group] @ shape.T + spread * rng.normal(size=d)
    return x, classes


def few_samples(rng: Rng, sizes: list[int], d: int, shift: float) -> Made:
    """Sets of samples, each of which shifts a tenth of the columns."""
    classes = np.repeat(np.arange(len(sizes)), sizes)
    shifts = shift * (rng.random((len(sizes), d)) < 0.1)
    return shifts[classes] + rng.normal(size=(len(classes), d)), classes


def curves(rng: Rng, kind: str, n: int) -> Made:
    side, t = np.arange(n) % 2, rng.uniform(0, 2 * np.pi, n)
    circle, noise = np.c_[np.cos(t), np.sin(t)], 0.05
    if kind == "rings":
        side = np.arange(n) % 3
        x = circle * (1 + side[:, None])
    elif kind == "moons":
        x = np.c_[np.cos(t / 2) + side, (1 - 2 * side) * np.sin(t / 2) + side / 2]
    elif kind == "spirals":
        turn = t + np.pi * side
        x = (1 + t[:, None] / 2) * np.c_[np.cos(turn), np.sin(turn)]
    elif kind == "links":
        x = np.c_[circle[:, 0] + side, circle[:, 1] * side, circle[:, 1] * (1 - side)]
    else:  # a core within a shell
        x = rng.normal(size=(n, 3))
        x *= np.where(side, 1 / np.linalg.norm(x, axis=1), 0.1)[:, None]
    return x + noise * rng.normal(size=x.shape), side


def plain_cases(rng: Rng) -> Iterator[tuple[str, Made]]:
    """Tables whose groups anyone would agree on."""
    yield "100 groups on a grid", round_groups(rng, grid(10, 2, 5), 300)
    yield "125 groups in a cube", round_groups(rng, grid(5, 3, 7), 60)
    yield "64 groups of 10 rows, 2 columns", round_groups(rng, grid(8, 2, 20), 10)
    yield "64 groups of 10 rows, 6 columns", round_groups(rng, grid(2, 6, 20), 10)
    yield "64 groups of 10 rows, 64 columns", round_groups(rng, 14 * np.eye(64), 10)
    yield "300 groups of 30 rows", round_groups(rng, 8 * rng.normal(size=(300, 8)), 30)
    yield "2 sets of 8 samples", few_samples(rng, [8, 8], 2000, 2)
    yield "2 sets of 6 samples", few_samples(rng, [6, 6], 500, 3)
    yield "3 sets of 5 samples", few_samples(rng, [5, 5, 5], 2000, 3)
    for kind, n in product(("rings", "moons", "spirals", "links", "shell"), (600, 5000)):
        yield f"{kind}, {n} rows", curves(rng, kind, n)


def clouds(rng: Rng) -> Iterator[tuple[str, np.ndarray]]:
    """Tables of one group."""
    for shape in (20, 500), (500, 2), (5000, 2), (3000, 4), (10_000, 8), (2000, 40):
        n, d = shape
        turn = np.linalg.qr(rng.normal(size=(d, d)))[0]
        yield f"normal {shape}", rng.normal(size=shape) @ (turn * rng.uniform(1, 3, d))
        yield f"lognormal {shape}", rng.lognormal(0, 0.8, shape)
        yield f"turned gamma {shape}", rng.gamma(2, size=shape) @ turn
        yield f"t in each column {shape}", rng.standard_t(2.5, shape)
        yield f"elliptical t {shape}", rng.normal(size=shape) / np.sqrt(rng.chisquare(4, (n, 1)))
        yield f"cube {shape}", rng.random(shape)
        yield f"turned cube {shape}", rng.random(shape) @ turn
        rays = rng.normal(size=shape)
        radii = rng.random(n) ** (1 / d) / np.linalg.norm(rays, axis=1)
        yield f"ball {shape}", rays * radii[:, None]
