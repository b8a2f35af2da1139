import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

from jaxclust import Draws, read_draws
from tests.faults import refused

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Z = np.random.default_rng(0).integers(0, 3, (2, 6, 8))
POOLED = Draws(Z).labels
NAMES = tuple("abcdefgh")
ARRAY = xr.DataArray(Z, dims=("chain", "draw", "gene"), coords={"gene": list(NAMES)})
POSTERIOR = xr.Dataset({"z": ARRAY, "mu": ARRAY / 7 + 0.01, "k": ARRAY.max("gene")})
FRAME = pd.DataFrame(Z.reshape(12, 8), columns=NAMES)


class Mcmc:
    """The part of NumPyro's MCMC that is used."""

    def get_samples(self, group_by_chain):
        return {"z": Z, "k": Z.max(axis=2)}


OBJECTS = {
    "array": ARRAY,
    "axes in another order": ARRAY.transpose("gene", "draw", "chain"),
    "stacked": ARRAY.stack(sample=("chain", "draw")),
    "list of arrays": [ARRAY[0], ARRAY[1, :, ::-1]],
    "dataset": POSTERIOR,
    "tree": xr.DataTree.from_dict({"posterior": POSTERIOR, "posterior_predictive": POSTERIOR}),
    "samples": {"z": Z.reshape(12, 8), "mu": np.full((12, 3), 0.5), "k": np.arange(12)},
    "samples by chain": {"z": Z, "mu": np.full((2, 6, 3), 0.5), "alpha": np.full((2, 6), 0.5)},
    "list of samples": [{"z": chain} for chain in Z],
    "a record for each draw": [{"z": z, "k": [3]} for z in Z.reshape(12, 8)],
    "mcmc": Mcmc(),
    "frame": FRAME,
    "frames": [FRAME[:6], FRAME.iloc[6:, ::-1]],
    "categories": FRAME.astype("category"),
    "nullable": FRAME.astype("Int64"),
    "arrow": pa.Table.from_pandas(FRAME),
    "lists": Z.tolist(),
    "numpy": Z,
}


@pytest.mark.parametrize("read", [Draws, read_draws])
@pytest.mark.parametrize("value", OBJECTS.values(), ids=OBJECTS)
def test_objects(read, value):
    assert np.array_equal(read(value).labels, POOLED)


def test_names_and_chains_are_kept():
    draws = Draws(POSTERIOR, burn_in=4)
    assert (draws.item_names, draws.chain.tolist()) == (NAMES, [0, 0, 1, 1])


def test_the_long_frame_of_an_xarray():
    draws = read_draws(ARRAY.rename(gene="z_dim_0").to_dataframe("z"))
    assert np.array_equal(draws.labels, POOLED)
    assert (draws.item_names, draws.chain.tolist()) == (NAMES, [0] * 6 + [1] * 6)


def test_a_frames_bookkeeping_is_left_out_aloud():
    frame = FRAME.assign(chain=np.repeat([1, 2], 6), iteration=[*range(6)] * 2)
    with pytest.warns(UserWarning, match="left out columns chain, iteration"):
        draws = Draws(frame)
    for found in (draws, read_draws(frame), read_draws(frame.set_index(["chain", "iteration"]))):
        assert np.array_equal(found.labels, POOLED)
        assert found.chain.tolist() == [0] * 6 + [1] * 6


def test_doubt_needs_a_variable():
    samples = {"z": Z, "counts": Z[..., :3]}
    with refused("several_variables", ("variable", "z")):
        Draws(samples)
    assert np.array_equal(read_draws(samples, variable="z").labels, POOLED)
    with refused("no_labels"):
        Draws(POSTERIOR[["mu", "k"]])
    with refused("no_labels"):
        read_draws(POSTERIOR, variable="mu")
    with refused("no_labels"):
        read_draws(POSTERIOR, variable="k")


def test_large_labels_and_gaps_in_a_frame():
    frame = pd.DataFrame({"a": [2**60, None], "b": [2**60 + 1, 1], "c": [2**60, 1]}, dtype="Int64")
    for value in (frame, pa.Table.from_pandas(frame)):
        assert read_draws(value, missing=np.nan).labels.tolist() == [[0, 1, 0], [-1, 0, 0]]
