import numpy as np
import pytest


@pytest.fixture(scope="session")
def blobs():
    """Makes rows in round groups about `centres`, and their classes."""

    def make(centres, n, seed=0):
        rng, centres = np.random.default_rng(seed), np.float64(centres)
        classes = rng.integers(len(centres), size=n)
        return centres[classes] + rng.normal(size=(n, centres.shape[1])), classes

    return make
