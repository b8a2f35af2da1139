"""Write pools of k-means runs, in which large clusters must merge and split.

Usage: python benchmarks/pools.py DIR
"""

import sys
from pathlib import Path

import numpy as np
from problems import pool


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    centres = 4 * rng.normal(size=(12, 4))
    blobs = centres[rng.integers(12, size=10_000)] + rng.normal(size=(10_000, 4))
    folder.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(folder / "kmeans_blobs.npz", draws=pool(blobs, 100, 100))
    np.savez_compressed(folder / "kmeans_square.npz", draws=pool(rng.random((10_000, 2)), 100, 100))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
