import errno
import gzip
import os
import stat
from pathlib import Path

import numpy as np
import pytest

import jaxclust as jc
from jaxclust._draws.labels import read_labels
from jaxclust._io import store
from jaxclust._io.write import atomic_write, require_space
from jaxclust._io.write_csv import write_csv, write_labels
from jaxclust._runtime.errors import InputError

SAMPLES = Path(__file__).parents[1] / "samples"
NAMES = (
    *("=1+1", "+x", "-1", "@a", "'=1", "'tis", "\tx", "a,b", "a;=1", 'a "b"', "a\nb", "a\rb"),
    *("#1", " pad ", "é", "007", "1e5", "NA", "z[1, 2]", "// c", "% d"),
)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def an_estimate(names=NAMES):
    return jc.Estimate(
        labels=np.arange(len(NAMES), dtype=np.int32) % 3,
        item_names=names,
        loss="vi",
        expected_loss=1 / 3,
        converged=False,
        stop_reason="time_limit",
        at_max_clusters=True,
        seconds=0.25,
        options={"seed": 2**60 + 1, "max_clusters": None, "loss_parameters": {"split_cost": 2.0}},
        trace=np.array([[0.1, 0.5], [0.2, 1 / 3]]),
        version="0.0.7",
    )


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz"])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_write_leaves_the_old_file(name, fault):
    def rows():
        yield ["x" * 100_000]
        raise fault

    Path(name).write_text("old")
    with pytest.raises(type(fault)) as raised:
        write_csv(name, ["a"], rows())
    assert getattr(raised.value, "filename", name) == name
    assert (os.listdir(), Path(name).read_text()) == ([name], "old")


def test_links_modes_and_pipes_survive():
    Path("real").touch(0o600)
    os.symlink("real", "link")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    for name in ("link", "pipe", "n" * 255):
        with atomic_write(name) as file:
            file.write("new")
    assert os.read(reader, 9) == Path("real").read_bytes() == Path("n" * 255).read_bytes() == b"new"
    os.close(reader)
    assert os.path.islink("link")
    assert stat.S_IMODE(os.stat("real").st_mode) == 0o600


def test_the_name_chooses_separator_and_compression():
    write_csv("a.tsv.gz", ["x", "y"], [[-1, None], [np.float64(0.1), True]])
    assert gzip.decompress(Path("a.tsv.gz").read_bytes()) == b"x\ty\n-1\t\n0.1\tTrue\n"


def test_a_file_too_large_for_the_disk_is_refused():
    with pytest.raises(OSError, match=r"needs at least 1,000,000\.0 TB"):
        require_space("psm.npy", 10**18)


@pytest.mark.parametrize("name", ["labels.csv", "labels.tsv"])
def test_names_stay_text_and_come_back(name):
    write_labels(name, an_estimate(), {"confidence": np.full(len(NAMES), 0.5)})
    assert not any(line.startswith(tuple("=+-@")) for line in Path(name).read_text().split("\n"))
    found = read_labels(name)
    assert found.item_names == NAMES
    assert found.labels.tolist() == [an_estimate().labels.tolist()]


def assert_same(found, wanted):
    for name, value in vars(wanted).items():
        assert type(getattr(found, name)) is type(value)
        np.testing.assert_equal(getattr(found, name), value)


@pytest.mark.parametrize("names", [NAMES, None])
def test_an_estimate_saves_and_loads(names):
    an_estimate(names).save("fit")
    assert_same(jc.Estimate.load("fit"), an_estimate(names))


def test_the_first_formats_still_load():
    assert_same(jc.Estimate.load(SAMPLES / "estimate-1.npz"), an_estimate())
    assert read_labels(SAMPLES / "labels-1.csv").item_names == NAMES


def test_other_files_are_refused_by_name():
    store.save("newer.npz", "estimate", 99, {}, {})
    store.save("other.npz", "posterior", 1, {}, {})
    store.save("lacking.npz", "estimate", 1, {}, {})
    np.savez("plain.npz", labels=[0, 1])
    np.savez("pickled.npz", header=np.array([{}]))
    Path("cut.npz").write_bytes((SAMPLES / "estimate-1.npz").read_bytes()[:-50])
    causes = {"newer": "Upgrade", "other": "posterior", "lacking": "lacks 'labels'"}
    for name in ("newer", "other", "lacking", "plain", "pickled", "cut"):
        with pytest.raises(ValueError, match=f"{name}.npz.*{causes.get(name, 'not a saved')}"):
            jc.Estimate.load(f"{name}.npz")


def test_a_stored_file_with_any_byte_wrong_is_whole_or_refused(tmp_path):
    store.save(path := tmp_path / "a.npz", "example", 1, {"x": [1, 2]}, {})
    sound, outcomes = path.read_bytes(), set()
    for place in range(len(sound)):
        path.write_bytes(sound[:place] + bytes([sound[place] ^ 0x41]) + sound[place + 1 :])
        try:
            outcomes.add(str(store.load(path, "example", 1).arrays["x"].tolist()))
        except InputError as error:
            outcomes.add(error.cause)
    assert outcomes == {"[1, 2]", "damaged"}
