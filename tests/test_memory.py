import io
import os
from pathlib import Path
from types import SimpleNamespace

import psutil
from loky.backend import context

from jaxclust import _blocks
from jaxclust._memory import _cgroup_limits, _physical


def test_the_cap_of_a_control_group_counts_even_if_its_name_has_a_space(monkeypatch):
    files = {"/proc/self/cgroup": "0::/my job/step\n", "/sys/fs/cgroup/my job/memory.max": "4096"}
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(path.as_posix(), "max"))
    assert _cgroup_limits.__wrapped__() == [4096]


def test_memory_needs_no_sysconf_which_windows_lacks(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=3 * 2**30))
    assert _physical.__wrapped__() == 3 * 2**30


def test_cores_follow_a_quota(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path == "/sys/fs/cgroup/cpu.max")
    monkeypatch.setattr(context, "open", lambda *_: io.StringIO("250000 100000"), raising=False)
    monkeypatch.setattr(_blocks, "_granted", _blocks._granted.__wrapped__)
    assert _blocks.cores() == 3
