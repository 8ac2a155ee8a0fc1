"""The memory budget keeps within the caps of the process."""

import sys

import psutil
import pytest

from napari_restore.backend import limits
from napari_restore.tiling.memory import memory_budget

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="Caps are read on Linux.")


@pytest.mark.parametrize(
    ("text", "size"), [("2kB", 2000), ("1.5 MiB", 3 * 2**19), ("2m", 2e6), (5000, 5000), (1e6, 1e6)]
)
def test_sizes(text, size):
    assert memory_budget(text, "cpu") == size


@pytest.mark.parametrize("text", ["GB", "-1GB", "", "2 apples", 0, True, float("inf")])
def test_what_is_no_size(text):
    with pytest.raises(ValueError, match="must be a size"):
        memory_budget(text, "cpu")


@on_linux
@pytest.mark.parametrize(
    ("membership", "top", "name", "statistic", "unlimited"),
    [
        ("0::/job/step", "", "memory.max", "anon", "max"),
        ("5:cpu:/\n4:memory:/job/step", "memory", "memory.limit_in_bytes", "total_rss", 2**63),
    ],
)
def test_a_cgroup_above_the_process(
    tmp_path, monkeypatch, membership, top, name, statistic, unlimited
):
    (tmp_path / "membership").write_text(membership)
    for group, limit in ("job", 300_000_000), ("job/step", unlimited):
        (folder := tmp_path / top / group).mkdir(parents=True)
        (folder / name).write_text(f"{limit}\n")
        (folder / "memory.stat").write_text(f"file 190000000\n{statistic} 100000000\n")
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(limits, "_MOUNT", tmp_path)
    assert (memory_budget(None, "cpu"), memory_budget("150MB", "cpu")) == (100e6, 150e6)
    with pytest.warns(UserWarning, match="only 200 MB more"):
        assert memory_budget("1GB", "cpu") == 100e6
    assert memory_budget("1GB", "cpu", remote=True) == 1e9


@on_linux
@pytest.mark.parametrize(("kind", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_an_rlimit(kind, used):
    import resource

    memory_budget(None, "cpu")  # Loads what it needs.
    kind = getattr(resource, kind)
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), used) + 10**8 * 4, before[1]))
    try:
        assert memory_budget(None, "cpu") == pytest.approx(2e8, rel=0.05)
    finally:
        resource.setrlimit(kind, before)
