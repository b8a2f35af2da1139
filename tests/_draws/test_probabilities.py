import numpy as np
import pytest
import xarray as xr

from jaxclust import Draws
from jaxclust._draws import probabilities

P = np.array([[0.2, 0.8, 0.0], [0.0, 0.0, 1.0], [0.5, 0.25, 0.25], [0.0, 1.0, 0.0]])
STACK = np.broadcast_to(P, (4000, 4, 3))


def components(draws):
    return np.array([draws.original_labels(m)[row] for m, row in enumerate(draws.labels)])


def test_frequencies_match_and_impossible_labels_never_come():
    shares = (components(Draws.from_probabilities(STACK))[..., None] == np.arange(3)).mean(axis=0)
    assert (np.abs(shares - P) <= 4 * np.sqrt(P * (1 - P) / len(STACK))).all()


@pytest.mark.parametrize("block", [1, 7, 100])
def test_labels_depend_on_the_seed_and_not_on_the_block(monkeypatch, block):
    expected = Draws.from_probabilities(STACK[:50], seed=3).labels
    monkeypatch.setattr(probabilities, "BLOCK", block)
    assert np.array_equal(Draws.from_probabilities(STACK[:50], seed=3).labels, expected)
    assert not np.array_equal(Draws.from_probabilities(STACK[:50], seed=4).labels, expected)


def test_log_probabilities_need_no_normalising():
    with np.errstate(divide="ignore"):
        logs = np.log(STACK[:50]) - 2000
    expected = Draws.from_probabilities(STACK[:50]).labels
    assert np.array_equal(Draws.from_probabilities(logs, log=True).labels, expected)


def test_chains_and_names_of_an_xarray():
    dims, coords = ("draw", "chain", "gene", "k"), {"gene": list("abcd")}
    draws = Draws.from_probabilities(
        xr.DataArray(STACK[:6].reshape(3, 2, 4, 3), coords, dims), burn_in=1
    )
    assert (draws.item_names, draws.chain.tolist()) == (tuple("abcd"), [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (P, r"shape \(M draws, n items, K components\)"),
        ([[[0.5, 0.5], [0.5, 0.2]]], r"probabilities\[0, 1\]` is \[0.5, 0.2\].*log=True"),
        ([[[1.5, -0.5]]], "not be negative"),
        ([[[np.nan, 1]]], "nan"),
    ],
)
def test_bad_probabilities(value, message):
    with pytest.raises(ValueError, match=message):
        Draws.from_probabilities(value)
