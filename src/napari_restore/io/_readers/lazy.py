"""Dask arrays over pixels on disk, which any thread or worker can read."""

from __future__ import annotations

import os
import threading
import uuid
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import unreadable
from .._series import FileError

_CHUNK_BYTES = 2**21
# Planes beyond this size are read in squares, where the reader can.
_MOST_SIDE = 4096
# macOS lets a process have 256 files open, and a plate has thousands of series.
_MOST_OPEN = 16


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
        except (FileError, MemoryError):
            raise
        except Exception as error:  # each codec has its own error types
            raise unreadable(self.path, error) from error


class _Handle:
    """An open file, which is closed when nothing holds this any more."""

    def __init__(self, file: Any) -> None:
        self.file, self.process = file, os.getpid()
        if hasattr(file, "close"):
            weakref.finalize(self, file.close)


# The least recently used comes first.
_handles: weakref.WeakKeyDictionary[Opened, _Handle] = weakref.WeakKeyDictionary()
_handles_lock = threading.Lock()


class Opened:
    """Calls ``read(file, where)`` on a file that is opened when needed, and kept while in use."""

    def __init__(self, opener: Callable[[], Any], read: Callable[[Any, Any], Any]) -> None:
        self._opener, self._read, self._lock = opener, read, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._opener, self._read)

    def __call__(self, where: Any) -> Any:
        with self._lock:
            with _handles_lock:
                handle = _handles.pop(self, None)
            # A forked child would share the position in the file with its parent.
            if handle is None or handle.process != os.getpid():
                handle = _Handle(self._opener())
            with _handles_lock:
                _handles[self] = handle
                for stale in list(_handles)[:-_MOST_OPEN]:
                    del _handles[stale]
            # Copied, since it may be a view of a map that ends with the file.
            return np.array(self._read(handle.file, where))


def lazy_array(
    path: Path,
    fetch: Callable[[Any], Any],
    shape: tuple[int, ...],
    dtype: Any,
    stored_chunks: tuple[int, ...],
    merge: bool = True,
) -> Any:
    """Wrap `fetch(region)` in a Dask array whose chunks are whole numbers of stored chunks."""
    import dask.array

    pixels = _Pixels(path, fetch, shape, dtype)
    chunks = [min(chunk, length) for chunk, length in zip(stored_chunks, shape, strict=True)]
    # Thin strips and tiny chunks would make a graph of millions of tasks.
    for axis in reversed(range(len(shape))) if merge else ():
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


def mapped(path: Path, opener: Callable[[], Any]) -> Any:
    """Wrap the array that `opener` maps. It is mapped anew for each read, so memory stays flat."""
    array = opener()
    chunks = (*(1,) * (array.ndim - 2), 256, 256)[-array.ndim :]
    return lazy_array(path, partial(_from_map, opener), array.shape, array.dtype, chunks)


def _from_map(opener: Callable[[], Any], region: Any) -> Any:
    return opener()[region]


def by_frame(
    path: Path,
    read: Callable[[Any], Any],
    leading: tuple[int, ...],
    frame: tuple[int, ...],
    dtype: Any,
    in_parts: bool = False,
) -> Any:
    """Make an array of frames, each of which is `read(index)` for an index along `leading`.

    With `in_parts` it is `read((index, part))`, for the slices of a part of the frame.
    """
    shape = (*leading, *frame)
    chunks = (*(1,) * len(leading), *(min(n, _MOST_SIDE) if in_parts else n for n in frame))
    fetch = partial(_frames, read, shape, len(leading), dtype, in_parts)
    # A chunk is one frame, since the next may never have been recorded.
    return lazy_array(path, fetch, shape, dtype, chunks, merge=False)


def _frames(
    read: Callable[[Any], Any], shape: tuple, count: int, dtype: Any, in_parts: bool, region: tuple
) -> np.ndarray:
    region = (*region, *(slice(None),) * (len(shape) - len(region)))
    picks = [np.atleast_1d(np.arange(n)[at]) for n, at in zip(shape, region, strict=True)]
    block = np.empty([len(each) for each in picks], dtype)
    for place in np.ndindex(block.shape[:count]) if block.size else ():
        index = tuple(int(each[at]) for each, at in zip(picks, place, strict=False))
        part = tuple(slice(int(each.min()), int(each.max()) + 1) for each in picks[count:])
        values = read((index, part)) if in_parts else read(index).reshape(shape[count:])[part]
        steps = (slice(None, None, getattr(at, "step", None)) for at in region[count:])
        block[place] = values[tuple(steps)]
    return block[tuple(slice(None) if isinstance(at, slice) else 0 for at in region)]
