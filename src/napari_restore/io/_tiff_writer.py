"""An uncompressed OME-TIFF that is laid out first and then filled in any order."""

from __future__ import annotations

import dataclasses
import errno
import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_restore.io import _ome_xml
from napari_restore.io._blocks import Region
from napari_restore.io._series import Series

_CLASSIC_LIMIT = 2**32 - 2**25
_BYTES_PER_PAGE = 512


class TiffWriter:
    """Stores blocks of `series`, given in the order of `axes`, in the file at `path`."""

    def __init__(self, path: Path, series: Series) -> None:
        self.path, self.series = path, series
        self.axes = (
            "".join(a for a in series.axes if a in "TZC") + "YX" + "S" * ("S" in series.axes)
        )
        self.shape = tuple(map(series.length, self.axes))
        self.dtype = series.data.dtype.newbyteorder("<")
        self.offset: int | None = None

    def create(self) -> None:
        """Write the headers, and leave room for the pixels."""
        import tifffile

        series = self.series
        layout = np.broadcast_to(np.zeros((), self.dtype), self.shape)
        description = _ome_xml.compose(dataclasses.replace(series, data=layout, axes=self.axes))
        pages = math.prod(map(series.length, "TZC"))
        size = layout.nbytes + len(description) + pages * _BYTES_PER_PAGE
        if size > (free := shutil.disk_usage(self.path.parent).free):
            raise OSError(
                errno.ENOSPC, f"it needs {size / 1e6:,.0f} MB and {free / 1e6:,.0f} are free"
            )
        sizes = series.voxel_size
        resolution = (1e4 / sizes["X"], 1e4 / sizes["Y"]) if {*"XY"} <= {*sizes} else None
        samples = series.length("S")
        tifffile.imwrite(
            self.path,
            shape=(pages, *self.shape[self.axes.index("Y") :]),
            dtype=self.dtype,
            byteorder="<",
            bigtiff=size > _CLASSIC_LIMIT,
            ome=False,
            metadata=None,
            description=description,
            photometric="rgb" if samples in (3, 4) else "minisblack",
            planarconfig="contig" if samples > 1 else None,
            resolution=resolution,
            resolutionunit="centimeter" if resolution else None,
        )

    def store(self, region: Region, block: np.ndarray) -> None:
        """Write one block. A memory map would be simpler, but a full disk would crash it."""
        if self.offset is None:
            import tifffile

            with tifffile.TiffFile(self.path, is_ome=False) as tiff:
                self.offset = tiff.pages.first.dataoffsets[0]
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

    def finish(self) -> Iterator[None]:
        """Make sure that the pixels have reached the disk."""
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())
        yield
