"""One pool of threads for all CPU work.

Kernels are serial and release the interpreter lock. Unlike Numba's own parallel loops, they are
therefore safe to call from several threads at once under every threading layer.
"""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Value = TypeVar("Value")

# Waking a thread costs about as much as transforming this many voxels along one axis.
_VOXELS_PER_THREAD = 60_000

_this_thread = threading.local()


def thread_count() -> int:
    """Count the cores that this process may use; NUMBA_NUM_THREADS overrides it."""
    if requested := os.environ.get("NUMBA_NUM_THREADS"):
        return max(1, int(requested))
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def threads_for(voxels: int) -> int:
    """Count the threads worth waking for a pass over `voxels`."""
    if getattr(_this_thread, "works_alone", False):
        return 1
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


def side_by_side(jobs: Sequence[Callable[[], Value]]) -> list[Value]:
    """Give each job one thread, and the first the caller's. Small grids share threads poorly."""

    def alone(job: Callable[[], Value]) -> Value:
        # A job that waited for the pool from inside it could wait for ever.
        _this_thread.works_alone = True
        try:
            return job()
        finally:
            _this_thread.works_alone = False

    if min(len(jobs), thread_count()) < 2:
        return [job() for job in jobs]
    others = [_pool(os.getpid()).submit(alone, job) for job in jobs[1:]]
    return [alone(jobs[0]), *(other.result() for other in others)]
