"""`read_draws`: draws from files."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxclust._draws import Draws


def read_draws(
    source: Any,
    *,
    variable: str | None = None,
    burn_in: int = 0,
    thin: int = 1,
    missing: Any = None,
    log: Callable[[str], object] | None = None,
) -> Draws:
    """Draws from .npy, .npz or CSV files, one for each chain."""
    paths = [source] if isinstance(source, str | os.PathLike) else list(source)
    chains, names = [], None
    for path in map(str, paths):
        if path.endswith(".npy"):
            array = np.load(path, mmap_mode="r")
        elif path.endswith(".npz"):
            with np.load(path) as archive:
                array, names = archive[variable or "draws"], archive.get("item_names")
        else:
            array = np.loadtxt(path, np.int64, delimiter=",", ndmin=2)
        chains.extend(array if array.ndim == 3 else [array])
    draws = Draws(chains, item_names=names, burn_in=burn_in, thin=thin, missing=missing)
    if log:
        log(f"Read {draws.n_draws:,} draws of {draws.n_items:,} items.")
    return draws
