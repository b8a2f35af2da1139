from pathlib import Path

from jaxclust._memory import _cgroup_limits


def test_the_cap_of_a_control_group_counts_even_if_its_name_has_a_space(monkeypatch):
    files = {"/proc/self/cgroup": "0::/my job/step\n", "/sys/fs/cgroup/my job/memory.max": "4096"}
    monkeypatch.setattr(Path, "read_text", lambda path: files.get(path.as_posix(), "max"))
    assert _cgroup_limits.__wrapped__() == [4096]
