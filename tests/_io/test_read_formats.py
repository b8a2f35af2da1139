import gzip
import io
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from jaxclust import Draws, read_draws
from jaxclust._draws.labels import read_labels

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SAMPLES = Path(__file__).parents[1] / "samples"
WORKSPACE = SAMPLES / "workspace.RData"
Z = (np.arange(1, 49) * 7 // 5 % 3 + 1).reshape(6, 8)  # as in make_r_files.R
GENES = ("ACT1", "Gène", "HO", "TUB2", "CDC28", "GAL4", "URA3", "LEU2")


def check(draws, chains=1, names=None):
    assert np.array_equal(draws.labels + 1, np.tile(Z, (chains, 1)))
    assert np.array_equal(draws.chain, np.repeat(np.arange(chains), 6))
    assert names is None or draws.item_names == names


@pytest.mark.parametrize(
    "variable", ["named", "frame", "factors", "rows", "fit", "fit$out$c", "s4"]
)
def test_r_objects(variable):
    check(read_draws(WORKSPACE, variable=variable), names=GENES if variable == "named" else None)


@pytest.mark.parametrize(
    "variable", ["nimble", "coda", "coda/z", "fits", "posterior", "rjags", "slices"]
)
def test_r_chains(variable):
    check(read_draws(WORKSPACE, variable=variable), chains=2)


def test_rds_files():
    check(read_draws(SAMPLES / "ascii.rds"))
    check(read_draws(SAMPLES / "coda.rds"), chains=2)
    check(read_draws(SAMPLES / "coda.rds", variable="z"), chains=2)


def test_r_gaps_and_subsamples():
    with pytest.raises(ValueError, match="row 2, column 3 has no label"):
        read_draws(WORKSPACE, variable="gaps")
    draws = read_draws(WORKSPACE, variable="gaps", missing=np.nan)
    assert np.argwhere(draws.labels < 0).tolist() == [[1, 2]]
    for missing in (None, -1, np.nan):
        draws = read_draws(WORKSPACE, variable="subsamples", missing=missing)
        assert draws.item_names == tuple("abcd")
        assert draws.labels.tolist() == [[1, 0, 1, -1], [0, -1, -1, 0]]


@pytest.mark.parametrize("variable", ["truth", "meta$kind", "kind"])
def test_r_clusterings(variable):
    truth = read_labels(WORKSPACE, variable)
    assert (truth.item_names, truth.labels.tolist()) == (tuple("abc"), [[0, 1, 0]])


def test_a_choice_of_variables_is_listed():
    with pytest.raises(ValueError, match=r"any of named \(6 x 8\), .*variable='named'"):
        read_draws(WORKSPACE)
    with pytest.raises(ValueError, match=r"no variable 'y'\. It holds named"):
        read_draws(WORKSPACE, variable="y")


def test_npy_is_mapped_and_never_copied(tmp_path):
    np.save(path := tmp_path / "z.npy", np.stack([Z, Z]).astype(np.float32))
    check(draws := read_draws(path), chains=2)
    for chain in draws._chains.values():
        assert isinstance(chain.source.base.base, np.memmap) or not chain.source.flags.owndata
    np.load(path, mmap_mode="r+")[1, 0] = Z[1]
    assert np.array_equal(draws.block(6) + 1, Z[[1]])
    np.save(path, Z.T)
    check(read_draws(path, items_in_rows=True))
    check(read_draws(io.BytesIO(gzip.compress(path.read_bytes())), items_in_rows=True))


def test_npz(tmp_path):
    path = tmp_path / "fit.npz"
    np.savez(path, draws=[Z, Z], item_names=GENES, counts=Z, version=1)
    check(read_draws(path), chains=2, names=GENES)
    np.savez_compressed(path, c=Z, mu=Z / 7, truth=Z[0], p=np.full((6, 8, 3), 1 / 3))
    check(read_draws(path))
    np.savez(path, chain2=Z, chain1=Z)
    check(read_draws(path), chains=2)
    np.savez(path, p=np.full((6, 8, 3), 1 / 3))
    with pytest.raises(ValueError, match=r"p \(6 x 8 x 3\).*from_probabilities"):
        read_draws(path)


def test_a_last_axis_that_is_not_the_items():
    check(read_draws(Z[..., None]))
    with pytest.raises(ValueError, match="from_probabilities"):
        read_draws(np.eye(4, dtype=int)[Z])


class Trap:
    def __reduce__(self):
        return pytest.fail, ("unpickled",)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([[Trap()] * 2] * 2)
    np.save(tmp_path / "z.npy", trap)
    np.savez(tmp_path / "z.npz", draws=trap)
    for name in ("z.npy", "z.npz"):
        with pytest.raises(ValueError, match="could run code"):
            read_draws(tmp_path / name)
    np.savez(tmp_path / "z.npz", draws=Z, settings=trap)
    with pytest.warns(UserWarning, match="'settings'"):
        check(read_draws(tmp_path / "z.npz"))


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_matlab(tmp_path, options):
    savemat(path := tmp_path / "z.mat", {"z": Z * 1.0, "mu": Z / 7, "K": Z[:, 0] * 1.0}, **options)
    check(read_draws(path))


def test_matlab_structs_cells_and_single_draws(tmp_path):
    cells = np.empty(2, object)
    cells[:] = [Z, Z]
    savemat(
        path := tmp_path / "z.mat", {"out": {"s": cells}, "item_names": np.array(GENES, object)}
    )
    check(read_draws(path), chains=2, names=GENES)
    check(read_draws(path, variable="out.s"), chains=2)


def write_matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["out/z"], file["out/mu"] = Z.T * 1.0, Z.T / 7
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_netcdf(path):
    posterior = xr.Dataset(
        {
            "z": (("chain", "draw", "gene"), [Z, Z]),
            "mu": (("chain", "draw", "k"), np.stack([Z, Z]) / 7),
            "K": (("chain", "draw"), np.full((2, 6), 3)),
        },
        {"gene": list(GENES)},
    )
    groups = {"posterior": posterior, "prior": posterior.isel(chain=[0])}
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


def test_matlab_73_and_netcdf(tmp_path):
    write_matlab_73(tmp_path / "z.mat")
    check(read_draws(tmp_path / "z.mat"))
    write_netcdf(path := tmp_path / "fit.nc")
    check(read_draws(path), chains=2, names=GENES)
    check(read_draws(path, variable="z"), chains=2)
    check(read_draws(path, variable="prior/z"))
    xr.Dataset({"z": (("item", "draw"), Z.T)}).to_netcdf(path, engine="scipy")
    check(read_draws(path))


def test_parquet(tmp_path):
    frame, path = pd.DataFrame(Z, columns=GENES), tmp_path / "z.parquet"
    for form in (frame, frame.assign(alpha=0.5, draw=range(6)), frame.set_axis([9, 3, 4, 5, 1, 0])):
        form.to_parquet(path)
        check(read_draws(path), names=GENES)
    frame.T.add_prefix("draw").to_parquet(path)
    check(read_draws(path), names=GENES)


def test_a_column_of_lists(tmp_path):
    frame = pd.DataFrame({"alpha": 0.5, "z": list(Z)})
    frame.to_parquet(tmp_path / "z.parquet")
    for source in (tmp_path / "z.parquet", frame):
        check(read_draws(source), names=tuple(f"z[{i}]" for i in range(8)))
    check(read_draws(frame.z))
    with pytest.raises(ValueError, match="a cell holds a list"):
        read_draws(pd.DataFrame({"z": [[1, 2], [1]]}))


WRITERS = {
    "z.npy": lambda path: np.save(path, Z),
    "z.npz": lambda path: np.savez_compressed(path, z=Z),
    "z.mat": lambda path: savemat(path, {"z": Z}, do_compression=True),
    "z73.mat": write_matlab_73,
    "z.nc": write_netcdf,
    "z.parquet": lambda path: pd.DataFrame(Z).add_prefix("z").to_parquet(path),
    "z.rds": lambda path: path.write_bytes((SAMPLES / "coda.rds").read_bytes()),
    "plain.rds": lambda path: path.write_bytes(
        gzip.decompress((SAMPLES / "coda.rds").read_bytes())
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_from_a_pipe_cut_short_and_too_large(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    content = path.read_bytes()
    assert np.array_equal(read_draws(io.BytesIO(content)).labels[:6] + 1, Z)
    if name != "z.npy":  # which is mapped
        with pytest.raises(MemoryError, match="memory limit is 100 bytes"):
            read_draws(path, memory_limit=100)
    for share in (0.3, 0.6, 0.9):
        path.write_bytes(content[: int(share * len(content))])
        with pytest.raises(ValueError, match=f"{name}: .*cut short"):
            read_draws(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("z.rds", "rdata.parser", "r"),
        ("z.nc", "xarray", "netcdf"),
        ("z.parquet", "pyarrow.parquet", "parquet"),
    ],
)
def test_a_missing_extra_names_its_command(tmp_path, monkeypatch, name, module, extra):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"pip install 'jaxclust\[{extra}\]'"):
        read_draws(tmp_path / name)


@pytest.mark.slow
def test_public_chains_match_their_npz(shared):
    folder = shared / "data" / "public" / "draws"
    originals = [path for path in sorted(folder.iterdir()) if path.suffix != ".npz"]
    assert originals
    for path in originals:
        draws = read_draws(path, **({"burn_in": 99, "thin": 100} if "linkage" in path.name else {}))
        expected = Draws(np.load(path.with_suffix(".npz"))["draws"], missing=-1)
        assert np.array_equal(draws.labels, expected.labels), path.name
