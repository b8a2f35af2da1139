import gzip
import os
from pathlib import Path

import numpy as np
import pytest

from jaxclust._io import matrix


@pytest.fixture(params=[1, 7, 40])
def wanted(request, chain, monkeypatch):
    """The matrix of chain.npy, which the command makes in bands of each height."""
    monkeypatch.setattr(matrix, "_BLOCK_BYTES", request.param * 40 * matrix._ENTRY_BYTES)
    return (chain[0][:, :, None] == chain[0][:, None]).mean(axis=0)


def test_the_whole_matrix_in_each_format(command, wanted):
    for flags in ("psm.npy", "small.npy --dtype float32", "psm.tsv.gz"):
        assert command(f"psm chain.npy -o {flags}").status == 0
    np.testing.assert_allclose(np.load("psm.npy"), wanted, atol=1e-15, strict=True)
    np.testing.assert_array_equal(np.load("small.npy"), np.load("psm.npy").astype("f"), strict=True)
    header, *rows = gzip.decompress(Path("psm.tsv.gz").read_bytes()).decode().splitlines()
    assert header.split("\t") == ["item", *map(str, range(40))]
    np.testing.assert_array_equal(np.loadtxt(rows), np.c_[range(40), np.load("psm.npy")])


@pytest.mark.parametrize("threshold", [0, 0.5])
def test_pairs_strictly_above_a_threshold_come_once(command, wanted, table, threshold):
    assert (wanted == threshold).any()
    ran = command(f"psm chain.npy -o pairs.csv --threshold {threshold}")
    a, b, found = np.array([list(row.values()) for row in table("pairs.csv")], float).T
    above = np.nonzero(np.triu(wanted > threshold, 1))
    np.testing.assert_array_equal((a, b), above)
    np.testing.assert_allclose(found, wanted[above], atol=1e-15)
    assert f"Wrote {len(a)} pairs" in ran.err


def test_names_and_absent_items_in_the_first_formats(command):
    Path("draws.csv").write_text("=a,b,c\n1,1,2\n1,2,NA\n1,1,1\n1,1,NA\n")
    for flags, sample in (("", "psm-1.csv"), ("--threshold 0", "pairs-1.csv")):
        kept = (Path(__file__).parents[1] / "samples" / sample).read_text()
        assert command(f"psm draws.csv --missing NA -o - {flags}").out == kept


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o chain.npy", "also an input"),
        ("-o psm.npz", "End its name in .npy, .csv"),
        ("-o psm.npy --threshold 0.5", "table of pairs"),
        ("-o psm.csv --threshold 50", "below 1"),
        ("-o psm.csv --dtype float32", "--dtype is for a .npy file"),
        ("-o psm.csv --memory-limit 10kB", "--memory-limit"),
    ],
)
def test_refusals_write_nothing(command, chain, flags, cause):
    ran = command(f"psm chain.npy {flags}")
    assert ran.status == 2
    assert cause in ran.err
    assert os.listdir() == ["chain.npy"]
