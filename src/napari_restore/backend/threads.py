"""One pool of threads for all CPU work.

Kernels are serial and release the interpreter lock. Unlike Numba's own parallel loops, they are
therefore safe to call from several threads at once under every threading layer.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Value = TypeVar("Value")

# Waking a thread costs about as much as transforming this many voxels along one axis.
_VOXELS_PER_THREAD = 60_000


def thread_count() -> int:
    """Count the cores that this process may use; NUMBA_NUM_THREADS overrides it."""
    if requested := os.environ.get("NUMBA_NUM_THREADS"):
        return max(1, int(requested))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(voxels: int) -> int:
    """Count the threads worth waking for a pass over `voxels`."""
    return max(1, min(thread_count(), voxels // _VOXELS_PER_THREAD))


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Keyed by process, since a forked child inherits the pool but none of its threads.
    return ThreadPoolExecutor(thread_count(), thread_name_prefix=f"restore-{process}")


def in_parallel(
    work: Callable[[int, int], Value], start: int, stop: int, voxels: int
) -> list[Value]:
    """Share the range from `start` to `stop` among threads, each calling `work(first, last)`."""
    parts = max(1, min(threads_for(voxels), stop - start))
    edges = [start + (stop - start) * part // parts for part in range(parts + 1)]
    others = [_pool(os.getpid()).submit(work, *edges[part : part + 2]) for part in range(1, parts)]
    return [work(edges[0], edges[1]), *(other.result() for other in others)]
