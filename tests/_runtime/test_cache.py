import os
import subprocess
import sys
from functools import partial, wraps
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxclust._runtime import cache, stored
from jaxclust._runtime.blocks import spans


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home, and an environment that says nothing else."""
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    monkeypatch.setattr(cache, "private_folder", cache.private_folder.__wrapped__)
    return tmp_path


@pytest.mark.parametrize("name", ["JAXCLUST_CACHE", "JAX_ENABLE_COMPILATION_CACHE"])
def test_one_variable_turns_it_off(home, name):
    os.environ[name] = "False"
    cache.enable()
    assert not [name for name in os.environ if name.startswith(("JAX_COMP", "JAX_PERS"))]
    assert not os.listdir(home)


def test_a_folder_that_the_user_chose_stands(home):
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "mine"
    cache.enable()
    assert cache.private_folder("mine") is None
    assert (os.environ["JAX_COMPILATION_CACHE_DIR"], os.listdir(home)) == ("mine", [])


def test_it_stays_small_beside_the_folder_that_xla_keeps_on_a_gpu(home, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 25)
    folder = Path(cache.private_folder())
    (folder / "autotune").mkdir()
    for age, name in enumerate(["0", "autotune/1", "2", "autotune/3"]):
        (folder / name).write_bytes(b"0123456789")
        os.utime(folder / name, (1000 - age, 1000 - age))
    os.utime(folder / "autotune", (1, 1))
    assert cache.private_folder() == str(folder)
    assert sorted(path.name for path in folder.rglob("*")) == ["0", "1", "autotune"]


def test_it_shuns_a_folder_that_others_can_write(home):
    Path(cache.private_folder()).parent.chmod(0o777)
    assert cache.private_folder() is None


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Makes the same kernel anew, as a later process would, and counts its traces."""
    monkeypatch.setattr(stored, "private_folder", lambda _: str(tmp_path))

    def scaled(x, change, *, by):
        make.traces += 1
        return {"sum": change(x).sum() * by}

    def make():
        return stored.jit(scaled, identity=partial(spans, 1), static_argnames=("change", "by"))

    make.traces = 0
    return make


def test_a_later_process_neither_traces_nor_compiles(kernel, tmp_path):
    x, same = np.arange(3), jax.lax.neg
    assert [kernel()(x, same, by=2)["sum"] for _ in range(2)] == [-6, -6]
    assert kernel.traces == 1
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert [kernel()(x, same, by=2)["sum"] for _ in range(2)] == [-6, -6]
    assert kernel.traces == 2


def test_whatever_changes_the_code_changes_the_file(kernel):
    x, neg = np.arange(3), jax.lax.neg
    assert kernel()(x, neg, by=2)["sum"].dtype == np.int32
    assert kernel()(x, neg, by=2.0)["sum"].dtype == np.float32
    assert kernel()(x, neg, by=3)["sum"] == -9
    assert kernel()(x, jax.lax.abs, by=3)["sum"] == 9
    assert kernel()(np.arange(4), neg, by=3)["sum"] == -18
    with jax.enable_x64(True):
        assert kernel()(x, neg, by=2)["sum"].dtype == np.int64


def test_a_setting_that_changes_in_a_process_is_heard(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "private_folder", lambda _: str(tmp_path))
    bits, key = (
        stored.jit(lambda key: jax.random.bits(key, [2]), identity="bits"),
        jax.random.key(0),
    )
    for setting in (True, False):
        with jax.threefry_partitionable(setting):
            assert bits(key).tolist() == jax.random.bits(key, [2]).tolist()


def test_a_users_wrapper_does_not_pass_for_what_it_wraps(kernel):
    @wraps(jax.lax.neg)
    def doubled(x):
        return -2 * x

    assert [kernel()(np.arange(3), f, by=1)["sum"] for f in (jax.lax.neg, doubled)] == [-3, -6]


def test_nothing_is_stored_once_the_package_has_changed_on_disk(kernel, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_sources", lambda: "upgraded")
    assert kernel()(np.arange(3), jax.lax.neg, by=1)["sum"] == -3
    assert not os.listdir(tmp_path)


def test_a_users_code_and_a_call_under_a_trace_are_not_stored(kernel, tmp_path):
    x = jnp.arange(3)
    assert [kernel()(x, lambda x, k=k: x + k, by=1)["sum"] for k in (0, 1)] == [3, 6]
    assert jax.vmap(lambda x: kernel()(x, jax.lax.neg, by=1))(x[None])["sum"].tolist() == [-3]
    assert not os.listdir(tmp_path)
    assert jax.jit(lambda y: y + kernel()(x, jax.lax.neg, by=1)["sum"])(1) == -2


@pytest.mark.slow
def test_loaded_code_can_call_lapack_and_jax_keeps_its_settings(tmp_path):
    program = """
import jax, numpy as np
from jaxclust._runtime import stored
settings = dict(jax.config.values)
solve = stored.jit(lambda a: jax.scipy.linalg.solve_triangular(a, a), identity="solve")
assert solve(np.eye(40)).trace() == 40 and jax.config.values == settings
"""
    env = {k: v for k, v in os.environ.items() if not k.startswith("JAX")}
    for _ in range(2):
        subprocess.check_call(
            [sys.executable, "-c", program], env=env | {"XDG_CACHE_HOME": str(tmp_path)}
        )
        assert len([*tmp_path.glob("jaxclust/*/kernel-*")]) == 1
