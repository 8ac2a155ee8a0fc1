"""Dask arrays over pixels on disk, which any thread or worker can read."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io._series import FileError

_CHUNK_BYTES = 2**21


class _Pixels:
    """An array-like that reads on demand, in native byte order, and names its file on failure."""

    def __init__(
        self, path: Path, fetch: Callable[[Any], Any], shape: tuple[int, ...], dtype: Any
    ) -> None:
        self.path, self.fetch = path, fetch
        self.shape, self.ndim = shape, len(shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")

    def __getitem__(self, region: Any) -> np.ndarray:
        try:
            return np.array(self.fetch(region), dtype=self.dtype)
        except MemoryError:
            raise
        except Exception as error:  # each codec has its own error types
            raise damaged(self.path, error) from error


def damaged(path: Path, cause: object) -> FileError:
    """Make the one-line error for a file that cannot be decoded."""
    detail = " ".join(str(cause).split())[:200] or type(cause).__name__
    return FileError(
        f"{path} is truncated, damaged or not an image ({detail}). Copy or export it again."
    )


def lazy_array(
    path: Path,
    fetch: Callable[[Any], Any],
    shape: tuple[int, ...],
    dtype: Any,
    stored_chunks: tuple[int, ...],
) -> Any:
    """Wrap `fetch(region)` in a Dask array whose chunks are whole numbers of stored chunks."""
    import dask.array

    pixels = _Pixels(path, fetch, shape, dtype)
    chunks = [min(chunk, length) for chunk, length in zip(stored_chunks, shape, strict=True)]
    # Thin strips and tiny chunks would make a graph of millions of tasks.
    for axis in reversed(range(len(shape))):
        factor = _CHUNK_BYTES // (int(np.prod(chunks)) * pixels.dtype.itemsize)
        chunks[axis] = min(shape[axis], chunks[axis] * max(factor, 1))
    return dask.array.from_array(
        pixels,
        chunks=tuple(chunks),
        name=f"read-{uuid.uuid4().hex}",
        fancy=False,
        inline_array=True,
        meta=np.empty((0,) * len(shape), pixels.dtype),
    )
