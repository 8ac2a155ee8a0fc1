"""Find the library that an array belongs to, and move arrays between host and device."""

from __future__ import annotations

import importlib
import sys
from typing import Any, TypeAlias

import numpy as np

# A NumPy or a CuPy array.
Array: TypeAlias = Any


def on_gpu(array: Any) -> bool:
    """Tell whether `array` is a CuPy array, without importing CuPy."""
    # Another thread may be part way through importing it.
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def is_lazy(array: Any) -> bool:
    """Tell whether `array` is a Dask array, without importing Dask."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def namespace(array: Array) -> Any:
    """Return `numpy` or `cupy`, whichever owns `array`."""
    return sys.modules["cupy"] if on_gpu(array) else np


def scipy_module(name: str, array: Array) -> Any:
    """Return SciPy's submodule `name`, or CuPy's twin of it for an array on the GPU."""
    return importlib.import_module(f"cupyx.scipy.{name}" if on_gpu(array) else f"scipy.{name}")


def to_host(array: Any) -> np.ndarray:
    """Return any array as a NumPy array."""
    if is_lazy(array):
        # Callers are often Dask tasks themselves, which must not wait on a scheduler.
        array = array.compute(scheduler="synchronous")
    return array.get() if on_gpu(array) else np.asarray(array)


def inner(first: Array, second: Array) -> Array:
    """Return the inner product of two real arrays, as a scalar that stays on their device."""
    return (first * second).sum()


def quotient(numerator: Array, denominator: Array) -> Array:
    """Divide by something that is never negative, giving zero where it is zero."""
    xp = namespace(denominator)
    positive = denominator > 0
    return numerator * positive / xp.where(positive, denominator, xp.ones_like(denominator))
