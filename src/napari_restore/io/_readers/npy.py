"""Read NumPy's own files."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._axes import guessed_axes
from .._datasets import Dataset
from .._series import FileError, Series
from .lazy import mapped


def read(dataset: Dataset) -> list[Series]:
    """Map the array. One of Python objects is refused, since loading it could run code."""
    path = dataset.source
    opener = partial(np.load, path.absolute(), mmap_mode="r", allow_pickle=False)
    shape, dtype = opener().shape, opener().dtype
    if len(shape) < 2 or 0 in shape or dtype.kind not in "biuf":
        raise FileError(f"{path} holds {dtype} of shape {shape}, which is not an image.")
    if len(shape) == 3 and shape[-1] in (3, 4):
        return [
            Series(mapped(path, opener), "YXS", notes=(guessed_axes(shape, "YXS"),), source=path)
        ]
    return [Series(mapped(path, opener), "Q" * (len(shape) - 2) + "YX", source=path)]
