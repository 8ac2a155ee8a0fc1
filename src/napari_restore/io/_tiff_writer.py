"""An OME-TIFF that is laid out first, filled in any order, and perhaps compressed at the end."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import math
import os
import shutil
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import flush_to_disk
from . import _ome_xml
from ._blocks import BlockPlace
from ._series import Series
from ._storage import to_uint16

_CLASSIC_LIMIT = 2**32 - 2**25
_BYTES_PER_PAGE = 512
_STRIP_BYTES = 2**18


class TiffWriter:
    """Stores blocks of `series`, given in the order of `axes`, in the file at `path`."""

    def __init__(self, path: Path, series: Series, axes: str = "") -> None:
        self.path, self.series = path, series
        self.axes = axes or (
            "".join(a for a in series.axes if a in "TZC") + ("YXS" if "S" in series.axes else "YX")
        )
        self.shape = tuple(map(series.length, self.axes))
        self.dtype = series.data.dtype.newbyteorder("<")
        self.offset: int | None = None

    def create(self) -> None:
        """Write the headers, and leave room for the pixels."""
        self._write(self.path, self.series)

    def _description(self, series: Series) -> bytes:
        layout = np.broadcast_to(np.zeros((), series.data.dtype), self.shape)
        return _ome_xml.compose(dataclasses.replace(series, data=layout, axes=self.axes))

    def _size(self, series: Series) -> int:
        return series.data.nbytes + math.prod(map(series.length, "TZC")) * _BYTES_PER_PAGE

    def _is_large(self, series: Series, header_bytes: int) -> bool:
        return self._size(series) + header_bytes > _CLASSIC_LIMIT

    def _write(self, path: Path, series: Series, strips: Any = None, **compression: Any) -> None:
        import tifffile

        size = self._size(series) + len(series.recipe or "")
        if not compression and size > (free := shutil.disk_usage(path.parent).free):
            raise OSError(
                errno.ENOSPC, f"it needs {size / 1e6:,.0f} MB and {free / 1e6:,.0f} are free"
            )
        dtype, headers = series.data.dtype.newbyteorder("<"), self._headers(series)
        tifffile.imwrite(path, strips, dtype=dtype, byteorder="<", **headers, **compression)

    def _headers(self, series: Series) -> dict[str, Any]:
        """Return the arguments with which tifffile describes the image."""
        description, pages = self._description(series), math.prod(map(series.length, "TZC"))
        sizes = series.voxel_size if series.calibrated else {}
        resolution = (1e4 / sizes["X"], 1e4 / sizes["Y"]) if {*"XY"} <= {*sizes} else None
        samples = series.length("S")
        return {
            "shape": (pages, *self.shape[self.axes.index("Y") :]),
            "bigtiff": self._is_large(series, len(description)),
            "ome": False,
            "metadata": None,
            "description": description,
            "photometric": "rgb" if samples in (3, 4) else "minisblack",
            "planarconfig": "contig" if samples > 1 else None,
            "resolution": resolution,
            "resolutionunit": "centimeter" if resolution else None,
        }

    def store(self, region: BlockPlace, block: np.ndarray) -> None:
        """Write one block. A memory map would be simpler, but a full disk would crash it."""
        if self.offset is None:
            self.offset = first_page(self.path).dataoffsets[0]
        # The axes from `split` on make up one unbroken run of the file.
        split = max((i for i, n in enumerate(block.shape) if n != self.shape[i]), default=0)
        strides = [math.prod(self.shape[i + 1 :]) * self.dtype.itemsize for i in range(block.ndim)]
        start = self.offset + sum(s.start * step for s, step in zip(region, strides, strict=True))
        positions = np.array([start])
        for length, step in zip(block.shape[:split], strides, strict=False):
            positions = np.add.outer(positions, np.arange(length) * step).ravel()
        runs = np.ascontiguousarray(block, self.dtype).reshape(len(positions), -1)
        with self.path.open("r+b") as file:
            for position, run in zip(positions.tolist(), runs, strict=True):
                file.seek(position)
                file.write(run.data)
        flush_to_disk(self.path)

    def finish(self, series: Series, compress: bool, tick: Callable[[], None]) -> None:
        """Give the pixels the type and description of `series`, and see them onto the disk."""
        import tifffile

        first, description = first_page(self.path), self._description(series)
        # A run may have been killed after rounding or compressing.
        is_plain = first.compression == tifffile.COMPRESSION.NONE
        if is_plain and (compress or first.dtype != series.data.dtype):
            self._copy(first, series, compress, tick)
        elif first.description.encode() != description:
            tifffile.tiffcomment(self.path, description)
        self._sync()

    def _sync(self) -> None:
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())

    def _copy(self, first: Any, series: Series, compress: bool, tick: Callable[[], None]) -> None:
        """Replace the file by one with the headers and the type of `series`."""
        dtype, packed = series.data.dtype, self.path.with_name("packed")
        rows = self._strip_rows(dtype)
        with contextlib.closing(self._strips(first, dtype, rows, tick)) as strips:
            if compress:
                # No predictor: ImageJ 1.53 ignores one under Deflate, and shows wrong values.
                deflated = (zlib.compress(strip.tobytes()) for strip in strips)
                self._write(packed, series, deflated, rowsperstrip=rows, compression="zlib")
            else:
                self._write(packed, series)
                _fill(packed, strips)
        packed.replace(self.path)

    def _strip_rows(self, dtype: Any) -> int:
        row = math.prod(self.shape[self.axes.index("X") :]) * dtype.itemsize
        return max(_STRIP_BYTES // row, 1)

    def _strips(
        self, first: Any, wanted: Any, rows: int, tick: Callable[[], None]
    ) -> Generator[np.ndarray]:
        (height, *row), stored = self.shape[self.axes.index("Y") :], first.dtype
        with self.path.open("rb") as file:
            file.seek(first.dataoffsets[0])
            for _ in range(math.prod(map(self.series.length, "TZC"))):
                for start in range(0, height, rows):
                    tick()
                    size = min(rows, height - start) * math.prod(row) * stored.itemsize
                    strip = np.frombuffer(file.read(size), stored).reshape(-1, *row)
                    yield strip if stored == wanted else to_uint16(strip)


def first_page(path: Path) -> Any:
    """Read the headers of a file's first plane."""
    import tifffile

    with tifffile.TiffFile(path, is_ome=False) as tiff:
        return tiff.pages.first


def _fill(path: Path, strips: Iterator[np.ndarray]) -> None:
    with path.open("r+b") as file:
        file.seek(first_page(path).dataoffsets[0])
        file.writelines(strip.tobytes() for strip in strips)
