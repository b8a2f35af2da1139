"""One table for most tests, so that they share their compiled code."""

import numpy as np
import pandas as pd
import pytest

import jaxclust as jc


@pytest.fixture(scope="session")
def planted():
    return jc.simulate_expression([120, 60, 30], n_noise=300, n_samples=40)


@pytest.fixture(scope="session")
def logs(planted):
    """A data frame of normalized logs, in which no gene is left out."""
    counts = planted.counts
    depths = np.median(counts.values[planted.labels < 0], axis=0)
    values = np.log2(1 + counts.values / depths * depths.mean())
    values += np.random.default_rng(0).normal(0, 0.01, values.shape)
    return pd.DataFrame(values, counts.item_names, counts.column_names)


@pytest.fixture(scope="session")
def found(logs):
    return jc.gene_modules(logs)
