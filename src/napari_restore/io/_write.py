"""Write an image block by block, so that it appears whole or not at all."""

from __future__ import annotations

import contextlib
import dataclasses
import errno
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..messages import warn
from ..tiling.outcomes import gathering
from . import _record
from ._blocks import compute_blocks, regions
from ._datasets import TIFF_SUFFIXES
from ._describe import with_recipe_optics
from ._errors import unwritable
from ._imagej_writer import ImageJWriter, as_hyperstack
from ._paths import canonical, reachable
from ._read import is_zarr
from ._series import FileError, Series
from ._staging import Staging, fingerprint
from ._storage import Storage, loss_of, total, warning_of
from ._tiff_writer import TiffWriter
from ._zarr_writer import ZarrWriter

WRITERS: dict[str, type[TiffWriter | ZarrWriter]] = {
    **dict.fromkeys(TIFF_SUFFIXES, TiffWriter),
    ".zarr": ZarrWriter,
}
# The ending that a batch gives to the outputs of each format.
FORMATS = {"ome-tiff": ".ome.tif", "ome-zarr": ".ome.zarr", "imagej": ".tif"}
# OME has no type for these, so the nearest one that it has stands in.
_STAND_INS = {"bool": "uint8", "float16": "float32", "int64": "float64", "uint64": "float64"}


class _Stopped(Exception):
    """The `progress` function has asked to stop."""


def write(
    path: str | os.PathLike[str],
    series: Series,
    *,
    overwrite: bool = False,
    resume: bool = False,
    progress: Callable[[int, int], bool | None] | None = None,
    client: Any = None,
    dtype: str = "auto",
    intensity_scale: float = 1.0,
    compress: bool = False,
    format: str | None = None,
) -> bool:
    """Write OME-TIFF, multiscale OME-Zarr or an ImageJ hyperstack, computing each Dask block once.

    The output is built in a folder named `<path>.unfinished`, and moved into place when whole.

    Parameters
    ----------
    path : path
        Ends in ".tif" or ".tiff" for OME-TIFF, or in ".zarr" for OME-Zarr.
    series : Series
        The NumPy or Dask data, and the metadata and recipe to store with them.
    overwrite : bool
        Replace an existing output, or start an unfinished one again. The source of `series` is
        never replaced.
    resume : bool
        Carry on with an unfinished output. Its source, recipe, metadata and blocks must be the
        same as before.
    progress : callable, optional
        Called as ``progress(blocks_done, blocks_in_all)``. Returning True stops the writing.
    client : distributed.Client, optional
        Compute the blocks on this cluster. Only this process writes to the output.
    dtype : {"auto", "float32", "uint16"}
        The type to store. For "uint16", values are rounded, and negative ones clipped and counted.
        An image with a value above 65535 stays float32, with a warning, so no light is lost.
    intensity_scale : float
        Multiplies the values before they are rounded to "uint16". The file records it.
    compress : bool
        Compress an OME-TIFF without loss. OME-Zarr always is, and a hyperstack never.
    format : {"ome-tiff", "ome-zarr", "imagej"}, optional
        By default the name decides. "imagej" writes a composite hyperstack, whose name ends in a
        plain ".tif". It holds uint8 and uint16, and any other type as float32.

    Returns
    -------
    bool
        True if the output is finished, False if `progress` stopped it.

    Raises
    ------
    FileError
        If the output may not be replaced or resumed, or the disk refuses it.
    """
    path, storage = reachable(path), Storage(dtype, intensity_scale, compress)
    check_output(path, filter(None, (series.source, *series.members)), overwrite=overwrite)
    check_writable(path)
    check_format(path, format)
    series = _storable(series, storage.dtype)
    series = as_hyperstack(series) if format == "imagej" else series
    # Only the last block tells whether the image fits uint16, so until then it is kept as floats.
    values, rounds = series.data, storage.dtype == "uint16"
    scale = series.intensity_scale * storage.intensity_scale
    series = dataclasses.replace(series, intensity_scale=scale)
    staging = Staging(path, (series.source, *series.members))
    kind = ImageJWriter if format == "imagej" else WRITERS[path.suffix.lower()]
    writer = kind(staging.pixels, series)
    order = [series.axes.index(axis) for axis in writer.axes]
    places, done = list(regions(values.chunks)), set[int]()

    def tick() -> None:
        if progress and progress(len(done), len(places)):
            raise _Stopped

    def store(number: int, block: np.ndarray) -> None:
        if rounds:
            block = block * np.float32(storage.intensity_scale)
            staging.add_loss(number, loss_of(block))
        writer.store(tuple(places[number][axis] for axis in order), block.transpose(order))
        staging.mark(number)
        done.add(number)

    try:
        with staging.claimed():
            state, notes = _state(series, rounds), list(series.result_notes)
            state |= {"format": format} if format == "imagej" else {}
            if not _continues(staging, state, series.source, overwrite, resume):
                staging.clear()
                writer.create()
                staging.begin(state)
            done |= staging.done()
            tick()
            missing = [number for number in range(len(places)) if number not in done]
            with (
                gathering(values, staging.outcomes, client, notes) as gather,
                contextlib.closing(compute_blocks(values, missing, client)) as blocks,
            ):
                for arrival in blocks:
                    gather()
                    if arrival is not None:
                        store(arrival[0], np.asarray(arrival[1]))
                    del arrival  # or it would stay in memory beside the next block
                    tick()
            series = with_recipe_optics(dataclasses.replace(series, result_notes=tuple(notes)))
            loss = total(staging.losses())
            if rounds and not loss.overflows:
                clipped = series.clipped + loss.clipped
                series = dataclasses.replace(series, data=values.astype("uint16"), clipped=clipped)
            writer.finish(series, storage.compress, tick)
            check_output(path, [], overwrite=overwrite)  # hours may have passed
            staging.publish()
    except _Stopped:
        return False
    except OSError as error:
        if error.errno is None:  # not from the disk
            raise
        raise unwritable(path, error) from error
    if warning := warning_of(loss, storage.intensity_scale):
        warn(warning)
    return True


def check_format(path: Path, format: str | None) -> None:
    """Raise a ValueError unless an output of this format may have this name."""
    if format is None:
        return
    if format not in FORMATS:
        raise ValueError(f"format is {format!r}, but must be one of {', '.join(FORMATS)}.")
    # Fiji hands a file that is named .ome.tif to Bio-Formats.
    is_ome = format == "imagej" and path.stem.lower().endswith(".ome")
    if is_ome or (path.suffix.lower() == ".zarr") != (format == "ome-zarr"):
        raise ValueError(
            f"The format {format} does not fit the name {path}. End it in {FORMATS[format]} alone."
        )


def check_writable(path: Path) -> None:
    """Raise a FileError now, before long work, if the system would refuse an output."""
    try:
        folder = next(each for each in path.absolute().parents if each.exists())
        if not folder.is_dir():
            raise OSError(errno.ENOTDIR, f"{folder} is not a folder")
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, f"{folder} is read-only, or not yours")
        if os.name == "nt" and path.is_file():
            path.replace(path)  # which Windows refuses while another program has it open
    except OSError as error:
        raise unwritable(path, error) from error


class Protected:
    """Inputs, which no output may be, hold or lie in. A batch can have many thousands."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self._inputs = {key: path for path in inputs for key in (canonical(path), _identity(path))}
        self._holders = {
            folder: path for path in self._inputs.values() for folder in canonical(path).parents
        }

    def check(self, output: Path) -> None:
        """Raise a FileError if writing `output` would change an input."""
        place = canonical(output)
        found = (self._inputs.get(key) for key in (_identity(output), place, *place.parents))
        if source := next(filter(None, found), self._holders.get(place)):
            raise FileError(f"{output} would change the input {source}. Choose another output.")


def _identity(path: Path) -> object:
    """Tell a file by more than its name, which a link or another case of letters can hide."""
    with contextlib.suppress(OSError):
        if (status := path.stat()).st_ino:
            return status.st_dev, status.st_ino
    return canonical(path)


def check_output(path: Path, inputs: Iterable[Path], *, overwrite: bool) -> None:
    """Raise a FileError unless an output may be written at `path`."""
    if path.suffix.lower() not in WRITERS:
        raise FileError(f"{path} cannot be written: the name must end in .ome.tif or .ome.zarr.")
    Protected(inputs).check(path)
    if os.path.lexists(path) and not overwrite:
        raise FileError(f"{path} exists already. Choose another name, or ask to overwrite it.")
    if os.path.isdir(path) and not (path.suffix.lower() == ".zarr" and is_zarr(path)):
        raise FileError(f"{path} is a folder and not an image. Choose another name.")


def _storable(series: Series, dtype: str) -> Series:
    """Check the series, and give it Dask data, a type and axis names that OME formats hold."""
    import dask.array

    data, axes = series.data, series.axes
    if data.dtype.kind not in "biuf" or data.size == 0:
        raise ValueError(f"An image of type {data.dtype} and shape {data.shape} cannot be stored.")
    looped = [axis for axis in axes if axis not in "CZYXS"]
    if len(looped) > 1 or len(set(axes)) < len(axes) or not {*"YX"} <= {*axes}:
        raise ValueError(
            f"Axes {axes} cannot be stored. OME formats hold Y and X, with at most one each of "
            "Z, C, S and T. Write each position or view to a file of its own."
        )
    if series.channels and len(series.channels) != series.length("C"):
        raise ValueError(
            f"{len(series.channels)} channels are described, but the image has "
            f"{series.length('C')}. Describe each of them, or none."
        )
    if not isinstance(data, dask.array.Array):
        # from_array would copy the whole of it first.
        whole = np.asarray(data)
        chunks = dask.array.core.normalize_chunks("16MiB", whole.shape, dtype=whole.dtype)
        indices = np.ndindex(*map(len, chunks))
        graph = {("block", *i): whole[r] for i, r in zip(indices, regions(chunks), strict=True)}
        data = dask.array.Array(graph, "block", chunks, dtype=whole.dtype)
    dtype = _STAND_INS.get(data.dtype.name, data.dtype.name) if dtype == "auto" else "float32"
    return dataclasses.replace(
        series,
        data=data.astype(dtype),
        axes=axes.replace(looped[0], "T") if looped else axes,
        voxel_size={axis: float(size) for axis, size in series.voxel_size.items()},
    )


def _state(series: Series, rounds: bool) -> dict[str, Any]:
    state = {
        "input": fingerprint(series.source, series.members) if series.source else None,
        "layout": [series.axes, series.data.dtype.name, series.data.chunks],
        "rounds": rounds,
        "calibration": [series.name, series.voxel_size, series.time_interval],
        "record": _record.to_record(series),
    }
    return json.loads(json.dumps(state))


def _continues(
    staging: Staging, state: dict[str, Any], source: Path | None, overwrite: bool, resume: bool
) -> bool:
    """Tell whether to build on an earlier attempt, or raise if it may not be touched."""
    if (overwrite and not resume) or not staging.done() or (stored := staging.state()) is None:
        return False
    if not resume:
        raise FileError(
            f"{staging.output} was begun earlier and not finished. "
            "Ask to resume it, or to overwrite it and start again."
        )
    if stored["record"]["version"] == 1:
        if stored["input"] == state["input"] and _is_outdated(stored, state, source):
            return False
        stored = _from_version_1(stored, state)
    stored["record"]["notes"] = state["record"]["notes"]  # they decide no pixel
    if stored != state and not overwrite:
        cause = "another input" if stored["input"] != state["input"] else "other settings"
        raise FileError(
            f"{staging.output} was begun with {cause}, so it cannot be resumed. "
            "Go back to what it was begun with, or overwrite it and start again."
        )
    return stored == state


def _is_outdated(stored: dict[str, Any], state: dict[str, Any], source: Path | None) -> bool:
    """Tell whether blocks with a record of version 1 may be clipped, or upside down."""
    clipped = state["rounds"] and stored["layout"][1] == "uint16"
    return clipped or (source is not None and source.suffix.lower() in (".dv", ".r3d", ".mrc"))


def _from_version_1(stored: dict[str, Any], state: dict[str, Any]) -> dict[str, Any]:
    """Keep what decides the pixels. The rest comes from the input, of which more is read now."""
    record = state["record"] | {name: stored["record"][name] for name in ("recipe", "provenance")}
    return state | {
        "input": stored["input"],
        "layout": stored["layout"],
        "rounds": False,
        "record": record,
    }
