"""Choose between the CPU and a GPU."""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ..messages import Note, warn
from .limits import memory_below_cap
from .memory import free_gpu_memory

_INSTALL = 'Run pip install "napari-restore[cuda12]" (or [cuda13], to match the driver)'

# What the probe found, for each process and each module that has stood under the name `cupy`.
_problems: dict[tuple[int, Any], str | None] = {}


def gpu_problem() -> str | None:
    """Say why no GPU can be used, or return None if one works. Only the first call probes."""

    def key() -> tuple[int, Any]:
        # A forked child cannot use a GPU that its parent has opened.
        return os.getpid(), sys.modules.get("cupy", "not imported")

    if (known := key()) in _problems:
        return _problems[known]
    problem = _probe()  # Imports CuPy, which changes the key.
    _problems[key()] = problem
    return problem


def import_cupy_early() -> None:
    """Import CuPy while a window opens. During a run, that would freeze it for a second."""
    # The probe tells what is wrong with a broken installation.
    with contextlib.suppress(Exception):
        importlib.import_module("cupy")


def _probe() -> str | None:
    try:
        import cupy

        if not cupy.cuda.runtime.getDeviceCount():
            return "CuPy finds no GPU"
        import cupyx.scipy.fft

        # A driver may be present while the compiler or the FFT library is not.
        cupyx.scipy.fft.rfftn(cupy.ones((4, 4), np.float32) + 1).get()
    except Exception as error:  # CuPy has no one type for a broken installation.
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return "CuPy is not installed"
        cause = str(error).strip().partition("\n")[0]
        return f"CuPy cannot use a GPU ({cause})"
    return None


def choose_device(device: str) -> str:
    """Resolve "auto", "cpu" or "gpu" to the device that will run."""
    if device not in ("auto", "cpu", "gpu"):
        raise ValueError(f"device is {device!r}, but must be 'auto', 'cpu' or 'gpu'.")
    if device == "cpu":
        return "cpu"
    problem = gpu_problem()
    if problem and device == "gpu":
        raise ValueError(
            f"device='gpu' needs an NVIDIA GPU, its driver and CuPy, but {problem}. "
            f"{_INSTALL}, or use device='cpu'."
        )
    if problem:
        _explain_passing_over(problem)
    return "cpu" if problem else "gpu"


@functools.cache
def _explain_passing_over(problem: str) -> None:
    """Say why a GPU that is present is not used, once a process."""
    if name := _present_gpu():
        warn(Note("gpu_unused", name=name, problem=problem, install=_INSTALL))


def _present_gpu() -> str | None:
    """Name an NVIDIA GPU that the user has not hidden. Its driver's own tool needs no CuPy."""
    tool = shutil.which("nvidia-smi")
    if not tool or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return None
    command = [tool, "--query-gpu=name", "--format=csv,noheader"]
    try:
        listed = subprocess.run(command, capture_output=True, check=True, timeout=10).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    return listed.decode(errors="replace").strip().partition("\n")[0].strip()


def device_namespace(device: str) -> Any:
    """Return `numpy` for "cpu" and `cupy` for "gpu"."""
    if device == "cpu":
        return np
    import cupy

    return cupy


def free_memory(device: str) -> int:
    """Return the bytes that are free on the device, and that this process may take."""
    if device == "gpu":
        return free_gpu_memory()
    import psutil

    return int(min(psutil.virtual_memory().available, memory_below_cap()))


def launcher(xp: Any) -> Callable[..., None] | None:
    """Return what runs fused kernels on arrays of `xp`, or None if they do not work there."""
    if xp is not np:
        from .gpu import tested_launcher

        return tested_launcher()
    from .cpu import launch

    return launch


def is_compiled(device: str) -> bool:
    """Tell whether this process has its kernels for the device ready."""
    module = sys.modules.get(f"{__package__}.{device}")
    return module is not None and module.is_compiled()
