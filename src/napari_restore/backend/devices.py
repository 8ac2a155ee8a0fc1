"""Choose between the CPU and a GPU."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, on_gpu


def gpu_problem() -> str | None:
    """Say why no GPU can be used, or return None if one works."""
    try:
        import cupy

        if not cupy.cuda.runtime.getDeviceCount():
            return "CuPy finds no GPU"
        import cupyx.scipy.fft

        # A driver may be present while the compiler or the FFT library is not.
        cupyx.scipy.fft.rfftn(cupy.ones((4, 4), np.float32) + 1).get()
    except ModuleNotFoundError:
        return "CuPy is not installed"
    except Exception as error:  # CuPy has no one type for a broken installation.
        return f"CuPy cannot use a GPU ({str(error).strip().partition(chr(10))[0]})"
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
            f"device='gpu' needs an NVIDIA GPU, its driver and CuPy, but {problem}. Run "
            "'pip install napari-restore[cuda12]' (or [cuda13], to match the driver), or use "
            "device='cpu'."
        )
    return "cpu" if problem else "gpu"


def device_namespace(device: str) -> Any:
    """Return `numpy` for "cpu" and `cupy` for "gpu"."""
    if device == "cpu":
        return np
    import cupy

    return cupy


def free_memory(device: str) -> int:
    """Return the bytes that are free on the device."""
    if device == "gpu":
        cupy = device_namespace(device)
        return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
    import psutil

    return psutil.virtual_memory().available


def release_gpu_memory() -> None:
    """Hand back what CuPy has cached, after running out of memory."""
    cupy = sys.modules["cupy"]
    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()


def launcher(like: Array) -> Callable[..., None] | None:
    """Return what runs fused kernels on the device of `like`, or None if they do not work there."""
    if on_gpu(like):
        from .gpu import tested_launcher

        return tested_launcher()
    from .cpu import launch

    return launch


def is_compiled(device: str) -> bool:
    """Tell whether this process has its kernels for the device ready."""
    module = sys.modules.get(f"{__package__}.{device}")
    return module is not None and module.is_compiled()
