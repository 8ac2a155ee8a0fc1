"""Choose a reader for a file, and settle the axes and voxel size of what it finds."""

from __future__ import annotations

import importlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from ..messages import Message, Note, warn
from ._axes import settle
from ._datasets import COMPANION, TIFF_SUFFIXES, Dataset, dataset_of
from ._errors import unreadable
from ._paths import canonical, reachable
from ._planes import Join, is_plane_folder, read_stack, stacks, top_of
from ._series import FileError, Series

_READERS = (
    dict.fromkeys((*TIFF_SUFFIXES, COMPANION, ".lsm", ".stk"), "tiff")
    | dict.fromkeys((".png", ".bmp", ".jpg", ".jpeg"), "picture")
    | dict.fromkeys((".czi", ".ims", ".nd", ".oib", ".oif", ".oir", ".vsi"), "vendor")
    | dict.fromkeys((".dv", ".r3d", ".mrc"), "mrc")
    | dict.fromkeys((".h5", ".hdf5"), "hdf5")
    | {f".{name}": name for name in ("nd2", "lif", "ics", "n5", "npy", "zarr")}
)


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr store."""
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def _is_n5(path: Path) -> bool:
    """Tell whether a folder is an N5 container, or an array in one."""
    inside = any(folder.suffix.lower() == ".n5" for folder in path.parents)
    return path.suffix.lower() == ".n5" or (inside and (path / "attributes.json").is_file())


def is_image(path: Path) -> bool:
    """Tell whether a path is named like something that `read` takes."""
    if path.is_dir():
        return path.suffix.lower() == ".zarr" or is_zarr(path) or _is_n5(path)
    return path.suffix.lower() in _READERS


def read(
    path: str | os.PathLike[str],
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    join: bool | str = False,
) -> list[Series]:
    """Open a microscopy file without loading its pixels.

    Parameters
    ----------
    path : path
        A file in one of the formats that the manual lists. Of a dataset in many files, any one.
    axes : str, optional
        One letter per dimension, in place of what the file says.
    spacing : sequence of float, optional
        Micrometres per spatial axis in the order of the axes, in place of what the file says.
    join : bool or str
        Join files that hold a plane each: all those in the folder `path`, or those that go with
        the file `path`. True goes by the usual names. A pattern, such as ``"*_z{Z}_{C}.tif"``,
        says where the plane, the channel and the frame ``{T}`` stand, and may begin with folders.

    Returns
    -------
    list of Series
        Every series or scene, thumbnails left out. Show each one's `notes` to the user.

    Raises
    ------
    FileError
        If the file is missing, damaged or of an unknown kind, or an override does not fit it.
    """
    path = reachable(path)
    try:
        datasets = find_datasets([path], join)
    except OSError as error:
        raise unreadable(path, error) from error
    return [series for each in datasets for series in read_dataset(each, axes, spacing, join)]


def _images_in(folder: Path, depth: int = 0) -> list[Path]:
    """List the images that lie `depth` folders further down."""
    paths = sorted(folder.glob("*/" * depth + "*"))
    return [path for path in paths if path.name[0] != "." and is_image(path)]


def _to_join(path: Path, join: Join) -> list[Path]:
    """List the images of a folder, with those in its folders for planes. A file stands alone."""
    if not path.is_dir() or is_image(path):
        return [path]
    if isinstance(join, str):
        return _images_in(path, join.count("/"))
    inner = (each for each in sorted(path.iterdir()) if each.is_dir() and is_plane_folder(each))
    return [*_images_in(path), *(file for folder in inner for file in _to_join(folder, join))]


def find_datasets(paths: Iterable[Path], join: Join = False) -> list[Dataset]:
    """List once each dataset that a path belongs to. With `join`, loose planes make stacks."""
    found: dict[Path, Dataset] = {}
    owner: dict[Path, Path] = {}
    joined: dict[tuple[Path, int], dict[Path, Dataset]] = {}
    if join:
        paths = [file for path in paths for file in _to_join(path, join) or [path]]
    for path in paths:
        if canonical(path) in owner:
            continue
        dataset = dataset_of(path)
        if join and not dataset.others and path.is_file():
            if (top := top_of(path, join)) not in joined:
                loose = stacks(filter(Path.is_file, _images_in(*top)), join)
                joined[top] = {file: stack for stack in loose for file in stack.files}
            dataset = joined[top].get(path, dataset)
        key = canonical(dataset.source)
        found.setdefault(key, dataset)
        owner |= dict.fromkeys(map(canonical, dataset.files), key)
    if len(found) > 1 and joined and not any(dataset.others for dataset in found.values()):
        warn(Note("not_joined"))
    return [dataset for key, dataset in found.items() if owner[key] == key]


def read_dataset(
    dataset: Dataset, axes: str | None, spacing: Sequence[float] | None, join: Join
) -> list[Series]:
    """Read one of what `find_datasets` has found."""
    if dataset.joined:
        found = read_stack(dataset, join, lambda path: _as_stored(Dataset(path)))
    else:
        found = _as_stored(dataset)
    if dataset.others:
        found = [replace(each, source=dataset.source, members=dataset.others) for each in found]
    try:
        return [part for series in found for part in settle(series, axes, spacing)]
    except ValueError as error:
        raise FileError(f"{dataset.source}: {error}") from error


def _as_stored(dataset: Dataset) -> list[Series]:
    path = dataset.source
    try:
        if not path.exists():
            raise FileError(f"{path} does not exist. Check the name.")
        if path.is_dir() and not is_image(path):
            cause = f"{path} is a folder, and no Zarr or N5 store."
            raise FileError(Message(cause, "If it has a file for each plane, use {join}."))
        if not is_image(path):
            raise FileError(
                f"{path} is not a kind of image that can be read. Use one of {', '.join(_READERS)}."
            )
        of_folder = "n5" if _is_n5(path) else "zarr"
        kind = of_folder if path.is_dir() else _READERS[path.suffix.lower()]
        found = importlib.import_module(f"{__package__}._readers.{kind}").read(dataset)
    except (FileError, MemoryError):
        raise
    except Exception as error:  # readers fail in any number of ways
        raise unreadable(path, error) from error
    if not found:
        raise FileError(f"{path} holds no image.")
    return found
