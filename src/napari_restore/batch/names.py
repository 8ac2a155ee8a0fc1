"""Give each dataset an output of its own, which it keeps when other inputs are added."""

from __future__ import annotations

import collections
import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..io import (
    FORMATS,
    UNFINISHED,
    WRITERS,
    Dataset,
    check_format,
    is_image,
    reachable,
    split_name,
)
from .provenance import Earlier, find_earlier


def series_output(output: Path, index: int) -> Path:
    """Name the output of one series among several."""
    stem, suffix = split_name(output)
    return output.with_name(f"{stem}_s{index}{suffix}")


def companion(output: Path, ending: str) -> Path:
    """Name a text that goes with `output`, so that no pattern for images takes it in."""
    stem, suffix = split_name(output)
    return output.with_name(f"{stem}{'_zarr' * suffix.lower().endswith('zarr')}.{ending}")


class Outputs:
    """What earlier runs left, finished or not. Each folder is listed once."""

    def __init__(self) -> None:
        self._listing = functools.cache(self._list)

    def at(self, output: Path) -> list[Path]:
        """List what lies at an output, or at those of its series."""
        return [output.with_name(name) for name in self._listing(output.parent)[output.name]]

    @staticmethod
    def _list(folder: Path) -> dict[str, list[str]]:
        found = collections.defaultdict(list)
        names = os.listdir(reachable(folder)) if os.path.isdir(reachable(folder)) else ()
        for name in sorted({name.removesuffix(UNFINISHED) for name in names}):
            stem, suffix = split_name(Path(name))
            for planned in {name, re.sub(r"_s\d+$", "", stem) + suffix}:
                found[planned].append(name)
        return found


def plan_outputs(
    inputs: Sequence[Dataset], output: str, file_format: str | None, tag: str
) -> dict[Dataset, Path]:
    """Map each input to a file: `output` itself, or one named after the input in that folder."""
    target = Path(output).expanduser()
    suffix = target.suffix.lower()
    if suffix in WRITERS:
        if len(inputs) > 1:
            raise ValueError(f"There are {len(inputs)} inputs, so the output must name a folder.")
        check_format(target, file_format)
        return {inputs[0]: reachable(target)}
    if target.is_file() or is_image(target):
        raise ValueError(f"The output {output} must be a folder, or end in .ome.tif or .ome.zarr.")

    names = {
        dataset: [reachable(target / name) for name in options]
        for dataset, options in _names(inputs, file_format, tag)
    }
    left = Outputs()

    @functools.cache
    def earlier(path: Path) -> Earlier | None:
        return next(filter(None, map(find_earlier, left.at(path))), None)

    def is_from(dataset: Dataset, path: Path) -> bool:
        return bool((found := earlier(path)) and found.is_from(dataset))

    def is_free(path: Path) -> bool:
        return str(path).casefold() not in taken and not ((found := earlier(path)) and found.place)

    outputs = {
        dataset: next((option for option in options if is_from(dataset, option)), None)
        for dataset, options in names.items()
    }
    # Twins of an input that has moved can both pass for it, if its output has no inode.
    claims = collections.Counter(outputs.values())
    outputs = {dataset: path if claims[path] == 1 else None for dataset, path in outputs.items()}
    taken = {str(path).casefold() for path in outputs.values()}
    planned = {}
    for dataset, options in names.items():
        planned[dataset] = outputs[dataset] or next(filter(is_free, options), options[0])
        taken.add(str(planned[dataset]).casefold())
    return planned


def _names(
    inputs: Sequence[Dataset], file_format: str | None, tag: str
) -> Iterator[tuple[Dataset, list[Path]]]:
    """List every name that some set of inputs would give to each, the best for this set first."""
    # Folders are mirrored, and equal names keep their suffix, so no two inputs meet.
    folders = {each: Path(os.path.abspath(each.source)).parent for each in inputs}
    stems = {each: each.stem or split_name(each.source)[0] for each in inputs}
    counts = collections.Counter((folders[each], stems[each].casefold()) for each in inputs)
    real = [folders[each] for each in inputs if each.source.exists() and is_image(each.source)]
    try:
        root = Path(os.path.commonpath(real))
    except ValueError:  # nothing exists, or they are on several drives
        root = None
    for each, folder in folders.items():
        parts, stem = folder.parts[1:], stems[each]
        depth = (
            len(folder.relative_to(root).parts)
            if root and folder.is_relative_to(root)
            else len(parts)
        )
        words = [stem, stem + split_name(each.source)[1].replace(".", "_")]
        words = words[::-1] if counts[folder, stem.casefold()] > 1 else words
        ending = FORMATS[file_format or ("ome-zarr" if each.source.is_dir() else "ome-tiff")]
        depths = (*range(depth, len(parts) + 1), *reversed(range(depth)))
        branches = [Path(*parts[len(parts) - n :]) for n in depths]
        yield each, [branch / f"{word}_{tag}{ending}" for word in words for branch in branches]
