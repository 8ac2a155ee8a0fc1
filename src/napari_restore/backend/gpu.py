"""Compile the kernels for a GPU, and run them on CuPy's arrays. CuPy caches them on disk."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from ..messages import Note, warn
from .arrays import on_gpu
from .cuda_source import translate
from .memory import is_out_of_memory
from .self_test import check_kernels

_THREADS = 256

_lock = threading.Lock()
# Whether the kernels work, for each module that has stood under the name `cupy`.
_verdicts: dict[Any, bool] = {}


@functools.cache
def _compiled(cupy: Any, kernel: Callable[..., None], types: tuple[str | None, ...]) -> Any:
    return cupy.RawKernel(translate(kernel, types), kernel.__name__)


def launch(kernel: Callable[..., None], start: int, stop: int, *arguments: Any) -> None:
    """Queue `kernel` on CuPy's stream, a thread for each voxel from `start` to `stop`."""
    if stop <= start:
        return
    passed: list[Any] = [np.int64(start), np.int64(stop)]
    for each in arguments:
        if on_gpu(each):
            assert each.flags.c_contiguous  # The kernel is given only its address.
            passed += [each, np.int64(len(each)), np.int64(each.shape[-1])]
        else:
            passed.append(np.int64(each))
    types = tuple(each.dtype.name if on_gpu(each) else None for each in arguments)
    blocks = -((start - stop) // _THREADS)
    _compiled(sys.modules["cupy"], kernel, types)((blocks,), (_THREADS,), tuple(passed))


def _problem() -> str | None:
    """Say why the kernels cannot be used, or return None if they can."""
    try:
        check_kernels(launch, sys.modules["cupy"])
    except Exception as error:  # Compiler, linker and driver each have types of their own.
        if is_out_of_memory(error):
            raise  # Says nothing about the kernels.
        cause = str(error).strip().partition("\n")[0]
        return f"they failed their self-test ({type(error).__name__}: {cause})"
    return None


def tested_launcher() -> Callable[..., None] | None:
    """Return `launch` if the kernels work on this GPU. If not, warn once and return None."""
    cupy = sys.modules["cupy"]
    with _lock:
        if cupy not in _verdicts:
            problem = _problem()
            _verdicts[cupy] = problem is None
            if problem:
                warn(Note("gpu_unfused", problem=problem))
    return launch if _verdicts[cupy] else None


def is_compiled() -> bool:
    """Tell whether the self-test, which compiles every kernel, is behind this process."""
    return sys.modules.get("cupy") in _verdicts
