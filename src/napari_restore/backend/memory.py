"""Keep a run within a GPU's memory, and give back what CuPy and the C library cache."""

from __future__ import annotations

import contextlib
import ctypes
import sys
import threading
from collections.abc import Iterator

# This share of the free memory is left to what CuPy's pool does not hold: code, and cuFFT's tables.
_RESERVE = 0.05
# Each plan of an FFT keeps a work area the size of its array. No iteration uses more plans.
_MOST_PLANS = 8

_lock = threading.Lock()
# The pool's limit before each run that is under way.
_limits: list[int] = []


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether `error` says that memory ran out. Only CuPy's pool raises a MemoryError."""
    names = ("CUFFT_ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")
    return isinstance(error, MemoryError) or any(name in str(error) for name in names)


def free_gpu_memory() -> int:
    """Return the bytes that new arrays can take, within any limit that is set on the pool."""
    cupy = sys.modules["cupy"]
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free


def release_host_memory() -> None:
    """Hand back what glibc keeps of small arrays, in which large ones would find no room."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def release_gpu_memory() -> None:
    """Hand back what CuPy has cached."""
    cupy = sys.modules["cupy"]
    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()


@contextlib.contextmanager
def working_on(device: str) -> Iterator[None]:
    """Limit a GPU's pool and its FFT plans for a while, and leave its memory free afterwards.

    With no limit, a Windows driver spills into the computer's memory, very slowly, and raises
    nothing. Runs may nest or overlap: each drops its thread's plans, and the last frees the pool.
    """
    if device != "gpu":
        yield
        return
    cupy = sys.modules["cupy"]
    pool, plans = cupy.get_default_memory_pool(), cupy.fft.config.get_plan_cache()
    with _lock:
        _limits.append(given := pool.get_limit())
        if len(_limits) == 1:
            most = pool.total_bytes() + int((1 - _RESERVE) * cupy.cuda.runtime.memGetInfo()[0])
            pool.set_limit(size=min(most, given or most))
    plan_count = plans.get_size()
    plans.set_size(_MOST_PLANS)
    try:
        yield
    finally:
        plans.clear()
        plans.set_size(plan_count)
        with _lock:
            given = _limits.pop()
            if not _limits:
                pool.set_limit(size=given)
                pool.free_all_blocks()
