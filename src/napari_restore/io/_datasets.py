"""Find all the files of a dataset from any one of them, without reading its pixels."""

from __future__ import annotations

import contextlib
import dataclasses
import glob
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".tf2")
COMPANION = ".ome"


@dataclasses.dataclass(frozen=True)
class Dataset:
    """The file to open, the `others` that belong with it, and a `stem` if its own misleads.

    Files that are `joined` belong together only by their names.
    """

    source: Path
    others: tuple[Path, ...] = ()
    stem: str | None = None
    joined: bool = False

    @property
    def files(self) -> tuple[Path, ...]:
        return self.source, *self.others

    @classmethod
    def of(cls, source: Path, files: Iterable[Path], stem: str | None = None) -> Dataset:
        """Keep those of `files` that exist."""
        others = (file for file in dict.fromkeys(files) if file != source and file.exists())
        return cls(source, tuple(others), stem)


def natural(name: object) -> str:
    """Give a key that sorts "a2" before "a10"."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), str(name))


def dataset_of(path: Path) -> Dataset:
    """Return the same dataset whichever of its files is named."""
    # What is wrong with a file is told when it is read.
    with contextlib.suppress(Exception):
        suffix = path.suffix.lower()
        if suffix == COMPANION:
            return _ome_set(path, path.read_bytes())
        if suffix in (".ics", ".ids"):
            case = str.upper if path.suffix.isupper() else str.lower
            header, pixels = (path.with_suffix(case(end)) for end in (".ics", ".ids"))
            return Dataset.of(header, [pixels, pixels.with_name(pixels.name + ".gz")])
        if suffix == ".nd":
            return _metamorph(path)
        if suffix == ".oir":  # a long recording goes on in files with no suffix
            pattern = f"{glob.escape(path.stem)}_{'[0-9]' * 5}"
            return Dataset.of(path, sorted(path.parent.glob(pattern)))
        if suffix in (".oif", ".vsi"):
            folders = (f"{path.name}.files", f"_{path.stem}_")
            return Dataset.of(path, map(path.with_name, folders))
        if suffix in (*TIFF_SUFFIXES, ".stk"):
            return _listing(path) or _tiff_set(path)
    return Dataset(path)


def _metamorph(path: Path) -> Dataset:
    import openreadout

    with openreadout.File(path) as file:
        names = [entry["name"] for entry in file.entries() if entry["kind"] == "file"]
    return Dataset.of(path, (path.parent / name for name in names))


def _listing(path: Path) -> Dataset | None:
    """Find the MetaMorph or Olympus file that lists a TIFF."""
    if path.parent.name.lower().endswith(".oif.files") and path.parent.with_suffix("").is_file():
        return dataset_of(path.parent.with_suffix(""))
    for gap in re.finditer("_", path.name):
        header = path.with_name(path.name[: gap.start()] + ".nd")
        if header.is_file() and any(map(path.samefile, (found := _metamorph(header)).others)):
            return found
    return None


def _tiff_set(path: Path) -> Dataset:
    from ._readers.tiff_log import open_tiff

    with open_tiff(path) as file:
        positions, xml = file.is_mmstack and "_MMStack" in path.name, file.ome_metadata
    if positions:
        stem = path.name.partition("_MMStack")[0]
        files = sorted(path.parent.glob(f"{glob.escape(stem)}_MMStack*.tif"), key=natural)
        return Dataset.of(files[0], files, stem if len(files) > 1 else None)
    if not xml:
        return Dataset(path)
    master = metadata_file(path, xml)
    if master is None:
        return _ome_set(path, xml)
    found = dataset_of(master) if master.is_file() and master != path else None
    # A copy under another name is not the file that the set lists.
    return found if found and any(map(path.samefile, found.others)) else Dataset(path)


def metadata_file(path: Path, xml: str) -> Path | None:
    """Return the master or companion file of an OME-TIFF that holds only pixels."""
    link = ElementTree.fromstring(xml).find("{*}BinaryOnly") if "BinaryOnly" in xml else None
    return None if link is None else path.parent / link.get("MetadataFile", "")


def _ome_set(path: Path, xml: str | bytes) -> Dataset:
    root = ElementTree.fromstring(xml)
    # A file knows itself by its UUID, whatever it has been renamed to.
    files = [
        path if link.text == root.get("UUID") else path.parent / link.get("FileName", path.name)
        for link in root.iterfind(".//{*}TiffData/{*}UUID")
    ]
    first = next((file for file in files if file.is_file()), path)
    if path.suffix.lower() == COMPANION or first == path or _is_master(path, first):
        return Dataset.of(path, files)
    return Dataset.of(first, [*files, path])


def _is_master(path: Path, member: Path) -> bool:
    from ._readers.tiff_log import open_tiff

    with contextlib.suppress(Exception), open_tiff(member) as file:
        return metadata_file(member, file.ome_metadata or "") == path
    return False
