"""Read TIFF files through tifffile: OME, ImageJ, Micro-Manager, LSM, MetaMorph and others."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...messages import Note
from .. import _ome_xml
from .._axes import squeezed, with_note, without
from .._datasets import COMPANION, Dataset, metadata_file
from .._errors import damaged
from .._series import FileError, Series
from . import scanimage, tiff_metadata
from .lazy import Opened, by_frame, lazy_array
from .tiff_log import complaints, open_tiff
from .whole import whole_frames

_PREVIEWS = ("thumbnail", "thumbnail image", "label image", "macro image")


def read(dataset: Dataset) -> list[Series]:
    """Read every series but the thumbnails. Axes that the file does not name are called Q."""
    path, options = dataset.source, {}
    if path.suffix.lower() == COMPANION:
        if not dataset.others:
            raise FileError(f"{path} describes files that are not here. Put them beside it.")
        path, options = dataset.others[0], {"omexml": path.read_text("utf-8-sig")}
    found, reached = _read_file(path, options)
    # tifffile takes brackets in a path for a pattern, and then misses Micro-Manager's other files.
    for other in dataset.others:
        if "_MMStack" in other.name and other.name not in reached:
            more, names = _read_file(other, {})
            found, reached = found + more, reached | names
            found = [without(series, "positions_left_out") for series in found]
    return found


def _read_file(path: Path, options: dict[str, Any]) -> tuple[list[Series], set[str]]:
    """Return the series that one file leads to, and the names of the files that hold them."""
    with open_tiff(path, **options) as file:
        if rearranged := _split_recording(path, file) or _scanimage(path, file):
            return rearranged, {path.name}
        kind = file.series[0].kind
        ome = _ome_xml.parse(file.ome_metadata or "") if kind == "ome" else []
        if len(ome) != len(file.series):  # some of the images have no pixels in this file
            by_name = {fields["name"]: fields for fields in ome}
            ome = [by_name.get(stored.name, {}) for stored in file.series]
        found, reached = [], {path.name}
        for index, stored in enumerate(file.series):
            if index and (stored.keyframe.is_reduced or stored.name.lower() in _PREVIEWS):
                continue
            axes = _axes(file, index)
            fields = ome[index] or tiff_metadata.describe(file, axes, stored.shape)
            fields = {"name": stored.name or None} | fields
            series = Series(_pixels(path, options, file, index), axes, source=path, **fields)
            found += whole_frames(series, _present(path, stored))
            if kind == "mmstack":
                reached |= {page.parent.filename for page in stored if page is not None}
        if kind not in ("ome", "mmstack") and (
            lost := metadata_file(path, file.ome_metadata or "")
        ):
            note = Note("read_alone", name=lost.name)
            found = [with_note(series, note) for series in found]
    return _stack_planes(found) if kind == "shaped" else found, reached


def _stack_planes(found: list[Series]) -> list[Series]:
    """Join equal planes, which a script that appends one at a time stores as so many series."""
    import dask.array

    kinds = {(series.axes, series.data.shape, series.data.dtype) for series in found}
    if len(found) == 1 or len(kinds) > 1 or found[0].axes != "YX":
        return found
    data = dask.array.stack([series.data for series in found])
    return [replace(found[0], data=data, axes="QYX")]


def _present(path: Path, stored: Any) -> np.ndarray:
    """Tell for each page of a series whether it was recorded, and raise if one is cut short."""
    present = np.ones(1, bool)
    if stored.dataoffset is not None and not stored.is_multifile:
        complete = stored.dataoffset + stored.nbytes <= stored.parent.filehandle.size
    else:
        pages = [page for page in stored if page is not None and page.offset]
        complete = all(map(_is_complete, pages))
        if len(pages) < len(stored):
            leading = stored.shape[: stored.ndim - stored.keyframe.ndim]
            present = np.reshape([bool(p is not None and p.offset) for p in stored], leading)
    if not complete or stored.size == 0:
        raise damaged(path, "the file ends before its last plane")
    return present


def _is_complete(page: Any) -> bool:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    return max(ends) <= page.parent.filehandle.size


def _split_recording(path: Path, file: tifffile.TiffFile) -> list[Series]:
    """Read an ImageJ file that is sound, but holds fewer planes than its header counts."""
    header = file.imagej_metadata or {}
    if not header or file.is_ome or file.is_mmstack or header.get("order", "czt") != "czt":
        return []
    channels = 1 if "S" in file.pages.first.axes else header.get("channels", 1)
    lengths = {"T": header.get("frames", 1), "Z": header.get("slices", 1), "C": channels}
    declared = math.prod(lengths.values())
    # A file of over 4 GB lists only its first page.
    if not (file.pages.is_multipage and len(file.pages) < declared):
        return []
    numbers = np.arange(declared).reshape(list(lengths.values()))
    return _of_pages(path, file, numbers, "TZC", {})


def _scanimage(path: Path, file: tifffile.TiffFile) -> list[Series]:
    if not file.is_scanimage:
        return []
    # tifffile guesses where the pages of an old file lie, as it must past 2 GB, and loses the last.
    listable = not file.is_bigtiff and file.filehandle.size < 2**31
    options: Any = {"is_scanimage": False} if listable else {}
    with tifffile.TiffFile(path, **options) as listed:
        layout = scanimage.arrange(listed)
        return _of_pages(path, listed, *layout, **options)


def _of_pages(
    path: Path,
    file: tifffile.TiffFile,
    numbers: np.ndarray,
    axes: str,
    fields: dict[str, Any],
    **options: Any,
) -> list[Series]:
    """Arrange pages by their `numbers`, which run past the last if the recording goes on."""
    first, count = file.pages.first, len(file.pages)
    if not _is_complete(file.pages[count - 1]):
        raise damaged(path, "the file ends before its last plane")
    page = Opened(partial(tifffile.TiffFile, path.absolute(), **options), partial(_page, numbers))
    data, axes = by_frame(path, page, numbers.shape, first.shape, first.dtype), axes + first.axes
    series = squeezed(Series(data, axes, source=path))
    own = tiff_metadata.describe(file, series.axes, series.data.shape)
    fields = own | fields | {"voxel_size": own["voxel_size"] | fields.get("voxel_size", {})}
    return whole_frames(replace(series, **fields), numbers.squeeze() < count)


def _page(numbers: np.ndarray, file: tifffile.TiffFile, index: tuple[int, ...]) -> np.ndarray:
    return file.pages[int(numbers[index])].asarray()


def _axes(file: tifffile.TiffFile, index: int) -> str:
    stored = file.series[index]
    axes = stored.axes.replace("I", "Q")
    # Unless told otherwise, tifffile stores any three or four planes as the colours of one.
    if stored.kind == "shaped" and "SYX" in axes:
        declared = file.shaped_metadata or ()
        if index >= len(declared) or "axes" not in declared[index]:
            return axes.replace("S", "Q")
    return axes


def _pixels(path: Path, options: dict[str, Any], file: tifffile.TiffFile, index: int) -> Any:
    stored, page = file.series[index], file.series[index].keyframe
    if stored.dataoffset is not None and page.parent is file and not stored.is_multifile:
        dtype = stored.dtype.newbyteorder(file.byteorder)
        fetch: Any = partial(_mapped, path.absolute(), dtype, stored.dataoffset, stored.shape)
        unit = {"Y": 256, "X": 256, "S": 4}
    else:
        fetch = Opened(partial(_Decoder, path.absolute(), options, index), _Decoder.read)
        rows = page.tilelength or page.rowsperstrip or page.imagelength
        unit = {"Y": rows, "X": page.tilewidth or page.imagewidth, "S": 4}
    chunks = tuple(unit.get(axis, 1) for axis in stored.axes)
    return lazy_array(path, fetch, stored.shape, stored.dtype, chunks)


def _mapped(path: Path, dtype: Any, offset: int, shape: Any, region: Any) -> np.ndarray:
    """Read uncompressed pixels. The map is dropped after each read, so memory stays flat."""
    return np.memmap(path, dtype, "r", offset, shape)[region]


class _Decoder:
    """Reads the compressed or scattered pixels of one series."""

    def __init__(self, path: Path, options: dict[str, Any], index: int) -> None:
        import zarr

        with complaints(path):
            file = tifffile.TiffFile(path, **options)
            self._array: Any = zarr.open(file.series[index].aszarr(level=0), mode="r")
        self.close = file.close

    def read(self, region: Any) -> np.ndarray:
        return self._array[region]
