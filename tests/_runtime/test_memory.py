import io
import os
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from loky.backend import context

from jaxclust._runtime import blocks
from jaxclust._runtime.cgroups import memory_caps
from jaxclust._runtime.memory import _physical


def test_the_cap_of_a_control_group_counts_even_if_its_name_has_a_space(monkeypatch):
    files = {"/proc/self/cgroup": "0::/my job/step\n", "/sys/fs/cgroup/my job/memory.max": "4096"}
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(path.as_posix(), "max"))
    assert memory_caps.__wrapped__() == [4096]


def test_memory_needs_no_sysconf_which_windows_lacks(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=3 * 2**30))
    assert _physical.__wrapped__() == 3 * 2**30


@pytest.fixture
def machine(monkeypatch):
    """Makes a machine of 64 cores, whose only files about cgroups are those given."""

    def make(files):
        def read(path):
            if (name := Path(path).as_posix()) not in files:
                raise FileNotFoundError(name)
            return files[name]

        monkeypatch.setattr(os, "cpu_count", lambda: 64)
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
        monkeypatch.setattr(os.path, "exists", files.__contains__)
        monkeypatch.setattr(context, "open", lambda path: io.StringIO(read(path)), raising=False)
        monkeypatch.setattr(Path, "read_text", read)
        monkeypatch.setattr(blocks, "_granted", blocks._granted.__wrapped__)

    return make


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "50000 100000", "a/cpu.max": "800000 100000"}, 1),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "400000 100000"}, 4),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "c/cpu.max": "400000 100000"}, 64),
        (
            "5:cpuset:/\n4:cpu,cpuacct:/a/b\n0::/",
            {
                "cpu,cpuacct/a/b/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/a/b/cpu.cfs_period_us": "100000",
                "cpu,cpuacct/a/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "50000",
            },
            2,
        ),
    ],
    ids=["container", "own group", "parent", "another group", "version 1"],
)
def test_cores_follow_a_quota(machine, groups, files, cores):
    files = {f"/sys/fs/cgroup/{name}": text + "\n" for name, text in files.items()}
    machine({"/proc/self/cgroup": groups, **files})
    assert blocks.cores() == cores
