"""A multiscale OME-Zarr 0.5 image that is filled in any order."""

from __future__ import annotations

import itertools
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._atomic import flush_to_disk
from . import _ome_xml, _record
from ._blocks import BlockPlace, regions
from ._describe import RGBA, channel_colours
from ._series import SPACE, Series
from ._storage import to_uint16

_COARSEST = 256


class ZarrWriter:
    """Stores blocks of `series`, given in the order of `axes`, in the folder at `path`."""

    def __init__(self, path: Path, series: Series) -> None:
        if "C" in series.axes and "S" in series.axes:
            raise ValueError("OME-Zarr cannot hold both channels and RGB samples. Use OME-TIFF.")
        self.path, self.series = path, series
        self.axes = "".join(axis for axis in "TCSZYX" if axis in series.axes)
        self.shape = tuple(map(series.length, self.axes))
        self.factors = self._plan_levels()

    def _plan_levels(self) -> list[tuple[int, ...]]:
        """Give each level's reduction per axis. Depth is halved once it is no longer coarse."""
        sizes = self.series.voxel_size
        factor = dict.fromkeys(self.axes, 1)
        levels = [tuple(factor.values())]
        while True:
            left = {a: self.series.length(a) / factor[a] for a in self.axes if a in SPACE}
            # Always two levels, since some viewers refuse a pyramid of one.
            if max(left["Y"], left["X"]) <= (_COARSEST if len(levels) > 1 else 1):
                return levels
            pitch = {a: factor[a] * (sizes[a] if set(left) <= set(sizes) else 1) for a in left}
            for axis in left:
                if left[axis] > 1 and (axis != "Z" or pitch["Z"] < 2 * pitch["X"]):
                    factor[axis] *= 2
            levels.append(tuple(factor.values()))

    def create(self) -> None:
        """Make the finest level. The OME metadata come last, so no reader takes it as whole."""
        import zarr

        zarr.create_group(self.path, zarr_format=3)
        self._create("0", self.factors[0], self.series.data.dtype)

    def _create(self, name: str, factors: tuple[int, ...], dtype: Any) -> Any:
        import zarr

        deep = self.series.length("Z") > 1
        edge = {"Z": 16, "Y": 128, "X": 128} if deep else {"Y": 512, "X": 512}
        shape = [math.ceil(n / factor) for n, factor in zip(self.shape, factors, strict=True)]
        return zarr.create_array(
            self.path / name,
            shape=tuple(shape),
            dtype=dtype,
            chunks=tuple(min(edge.get(a, 1), n) for a, n in zip(self.axes, shape, strict=True)),
            dimension_names=[axis.replace("S", "C").lower() for axis in self.axes],
            fill_value=0,
            overwrite=True,
        )

    def _level(self, level: int) -> Any:
        import zarr

        return zarr.open_array(self.path / str(level), mode="r+")

    def store(self, region: BlockPlace, block: np.ndarray) -> None:
        """Write one block. Zarr replaces a chunk atomically, so a kill spares its neighbours."""
        finest = self._level(0)
        finest[region] = block
        spans = zip(region, finest.chunks, strict=True)
        for index in itertools.product(*(range(s.start // n, -(-s.stop // n)) for s, n in spans)):
            # A chunk of zeros has no file.
            if (chunk := self.path / "0" / finest.metadata.encode_chunk_key(index)).exists():
                flush_to_disk(chunk)

    def finish(self, series: Series, compress: bool, tick: Callable[[], None]) -> None:
        """Make the levels, with the type and the description of `series`."""
        import zarr

        if series.data.dtype != self.series.data.dtype:
            self._round(tick)
        for level, (fine, coarse) in enumerate(itertools.pairwise(self.factors), start=1):
            source = self._level(level - 1)
            target = self._create(str(level), coarse, source.dtype)
            steps = [after // before for before, after in zip(fine, coarse, strict=True)]
            for region in _chunk_regions(target):
                wide = (slice(r.start * s, r.stop * s) for r, s in zip(region, steps, strict=True))
                target[region] = _halve(source[tuple(wide)], steps)
                tick()
        # A kill in the middle of a chunk leaves zarr's temporary file behind.
        for leftover in self.path.rglob("*.partial"):
            leftover.unlink()
        # OME-Zarr has no fields for the optics, so they go where bioformats2raw puts them.
        zarr.create_group(self.path / "OME", zarr_format=3, overwrite=True)
        xml = _ome_xml.compose(self._as_planes(series), has_pixels=False)
        (self.path / "OME" / "METADATA.ome.xml").write_bytes(xml)
        attributes = {"ome": self._metadata(series), _record.KEY: _record.to_record(series)}
        zarr.open_group(self.path, mode="r+").attrs.update(attributes)

    def _as_planes(self, series: Series) -> Series:
        layout = np.broadcast_to(np.zeros((), series.data.dtype), self.shape)
        series = replace(series, data=layout, axes=self.axes.replace("S", "C"))
        is_rgb = "S" in self.axes
        return (
            replace(series, channels=(), colours=RGBA[: series.length("C")]) if is_rgb else series
        )

    def _round(self, tick: Callable[[], None]) -> None:
        """Replace the finest level by whole numbers. A run may be killed between any two steps."""
        finest, rounded, floats = (self.path / name for name in ("0", "rounded", "floats"))
        if finest.exists() and (source := self._level(0)).dtype != np.uint16:
            target = self._create(rounded.name, self.factors[0], np.uint16)
            for region in _chunk_regions(target):
                target[region] = to_uint16(source[region])
                tick()
            finest.rename(floats)
        if not finest.exists():
            rounded.rename(finest)
        if floats.exists():
            shutil.rmtree(floats)

    def _metadata(self, series: Series) -> dict[str, Any]:
        axes, scale = [], []
        for axis in self.axes:
            kind = "space" if axis in SPACE else "time" if axis == "T" else "channel"
            size = series.time_interval if axis == "T" else series.voxel_size.get(axis)
            measured = size and (axis == "T" or series.calibrated)
            unit = {"unit": "second" if axis == "T" else "micrometer"} if measured else {}
            axes.append({"name": axis.replace("S", "C").lower(), "type": kind, **unit})
            scale.append(float(size or 1))
        datasets = []
        for level, factors in enumerate(self.factors):
            rows = list(zip(self.axes, scale, factors, strict=True))
            # An averaged voxel lies at the centre of those that it covers.
            shift = [series.origin.get(a, 0.0) + size * (f - 1) / 2 for a, size, f in rows]
            steps = [
                {"type": "scale", "scale": [size * factor for _, size, factor in rows]},
                {"type": "translation", "translation": shift},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": steps})
        pyramid = {"name": series.name or "", "axes": axes, "datasets": datasets, "type": "mean"}
        shown = self._display(self._as_planes(series))
        return {"version": "0.5", "multiscales": [pyramid], "omero": {"channels": shown}}

    def _display(self, series: Series) -> list[dict[str, Any]]:
        """Name and colour each channel, with contrast limits from the finest level."""
        count = self.series.length("C") * self.series.length("S")
        position = max(self.axes.find("C"), self.axes.find("S"))
        low, high = [math.inf] * count, [-math.inf] * count
        finest = self._level(0)
        for region in _chunk_regions(finest):
            index = region[position].start if position >= 0 else 0
            values = finest[region]
            if (values := values[np.isfinite(values)]).size:
                low[index] = min(low[index], float(values.min()))
                high[index] = max(high[index], float(values.max()))
        names, colours = [channel.name for channel in series.channels], channel_colours(series)
        shown = []
        for index, (start, end) in enumerate(zip(low, high, strict=True)):
            start, end = (start, end) if start <= end else (0.0, 1.0)
            shown.append(
                {
                    "label": (names[index] if names else None) or f"Channel {index}",
                    "color": colours[index],
                    "active": True,
                    "window": {"min": start, "max": end, "start": start, "end": end},
                }
            )
        return shown


def _chunk_regions(array: Any) -> Iterator[BlockPlace]:
    from dask.array.core import normalize_chunks

    return regions(normalize_chunks(array.chunks, array.shape))


def _halve(block: np.ndarray, steps: list[int]) -> np.ndarray:
    """Average pairs along each axis whose step is 2. An odd voxel at the end stands alone."""
    mean = block.astype(np.result_type(block.dtype, np.float32), copy=False)
    for axis in np.flatnonzero(np.array(steps) == 2):
        first = np.arange(0, mean.shape[axis], 2)
        second = np.minimum(first + 1, mean.shape[axis] - 1)
        mean = mean.take(first, axis) / 2 + mean.take(second, axis) / 2
    return mean if block.dtype.kind == "f" else np.rint(mean).astype(block.dtype)
