"""Reading the arguments that the PSF functions share."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._parameters import Spec

POSITIVE = Spec("", low=0, above_low=True)
NOT_NEGATIVE = Spec("", low=0)
COUNT = Spec("", int, low=1)


def per_axis(name: str, value: Any, ndim: int, spec: Spec = POSITIVE) -> tuple[Any, ...]:
    """Read one number for all axes, or one for each."""
    values = [value] * ndim if np.ndim(value) == 0 else list(value)
    if len(values) != ndim:
        raise ValueError(
            f"{name} has {len(values)} values, but there are {ndim} axes. Give one for each axis."
        )
    return tuple(spec.check(name, entry) for entry in values)


def host_array(name: str, value: Any) -> np.ndarray:
    """Bring a NumPy, CuPy or Dask array of finite real numbers into host memory."""
    if hasattr(value, "compute"):
        value = value.compute()
    if hasattr(value, "__cuda_array_interface__") or (
        hasattr(value, "get") and hasattr(value, "dtype") and not hasattr(value, "keys")
    ):
        value = value.get()
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length. Give one regular array.") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Give intensities, not amplitudes or a transform.")
    if array.dtype.kind in "US":
        raise TypeError(f"{name} is text. Give an array of numbers; read a file first.")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not {type(value).__name__}.")
    if array.ndim == 0:
        raise ValueError(f"{name} is a single number. Give an array.")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}. Give an array of values.")
    if count := array.size - np.count_nonzero(np.isfinite(array)):
        raise ValueError(f"{name} has {count} NaN or infinite values. Replace them with numbers.")
    return array
