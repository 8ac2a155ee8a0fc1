"""The caps that a container, a job scheduler or `ulimit` puts on this process's memory."""

from __future__ import annotations

import contextlib
import math
import sys
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP, _MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For cgroups of version 2 and 1: their folder, the files of limits, and the statistic of memory in
# use, which leaves out cached files since those give way.
_CGROUPS = {
    "": ("", ("memory.max", "memory.high"), "anon"),
    "memory": ("memory", ("memory.limit_in_bytes",), "total_rss"),
}


def memory_below_cap() -> float:
    """Return the bytes that this process may still take, which are infinite if it has no cap."""
    if sys.platform != "linux":
        return math.inf
    return max(0, min([*_below_rlimits(), *_below_cgroups()], default=math.inf))


def _below_rlimits() -> Iterator[int]:
    import resource

    import psutil

    used = psutil.Process().memory_info()
    for kind, taken in (resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield limit - taken


def _below_cgroups() -> Iterator[int]:
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controller, place = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        top, names, statistic = _CGROUPS[controller]
        group = Path(place.lstrip("/"))
        # Slurm caps a group above the process's own.
        for folder in (_MOUNT / top / each for each in (group, *group.parents)):
            for name in names:
                with contextlib.suppress(OSError, ValueError):  # no such limit, or "max"
                    limit = int((folder / name).read_text())
                    used = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    yield limit - int(used.get(statistic, 0))
