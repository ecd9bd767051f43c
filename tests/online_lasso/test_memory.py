"""The memory that is left, under the control groups of a made-up system."""

import resource

import psutil
import pytest

from online_lasso import Settings, memory

MIB = 2**20
V2 = "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"


def v2(folder, limit, use=0, cached=0):
    return {
        f"{folder}/memory.max": limit,
        f"{folder}/memory.current": use,
        f"{folder}/memory.stat": f"anon 1\nactive_file 0\ninactive_file {cached}",
    }


def v1(folder, limit, use):
    return {f"{folder}/memory.limit_in_bytes": limit, f"{folder}/memory.usage_in_bytes": use}


SYSTEMS = {
    "container": ("0::/", V2, v2(".", 100 * MIB, 70 * MIB)),
    "cached files": ("0::/", V2, v2(".", 100 * MIB, 95 * MIB, 25 * MIB)),
    "service": ("0::/a/b", V2, v2("a", "max") | v2("a/b", 40 * MIB, 10 * MIB)),
    "slice above": ("0::/a/b", V2, v2("a", 90 * MIB, 60 * MIB) | v2("a/b", 50 * MIB, MIB)),
    "version 1": ("4:memory:/a\n1:cpu:/\n0::/", V1.format("/"), v1("memory/a", 31 * MIB, MIB)),
    "version 1 container": ("4:memory:/c/d", V1.format("/c/d"), v1("memory", 31 * MIB, MIB)),
}


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_tightest_group_counts_less_what_is_in_use(tmp_path, monkeypatch, system):
    groups, mounts, files = SYSTEMS[system]
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.available_bytes() == 30 * MIB
    memory.check_memory(1000, Settings(mode="paper"), False)
    with pytest.raises(ValueError, match="K = 2000 needs"):
        memory.check_memory(2000, Settings(mode="paper"), False)


def test_without_control_groups_the_machine_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert 0 < memory.available_bytes() <= psutil.virtual_memory().total


def test_limit_on_the_address_space_counts():
    before = resource.getrlimit(resource.RLIMIT_AS)
    limit = psutil.Process().memory_info().vms + 200 * MIB
    resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
    try:
        assert 0 < memory.available_bytes() <= 210 * MIB
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
