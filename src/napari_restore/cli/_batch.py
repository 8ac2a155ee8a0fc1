"""Take every series of every input to an output of its own, and go on past failures."""

from __future__ import annotations

import argparse
import collections
import contextlib
import dataclasses
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from napari_restore import io
from napari_restore.cli import _paths
from napari_restore.cli._console import explain, plain_warnings, say
from napari_restore.cli._options import values
from napari_restore.io._read import GUESSED_AXES, GUESSED_SIZE, is_image
from napari_restore.io._write import check_output

# Takes a series and its number in its file to an output. Returns False if that was there already.
Work = Callable[[io.Series, int, Path], bool]


def add_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Declare the inputs and outputs of a command, and return their group."""
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="a file, a folder, or a pattern in quotes such as 'day1/**/*.czi'",
    )
    group = parser.add_argument_group("files")
    group.add_argument(
        "-o", "--output", required=True, help="a folder, or a name ending in .ome.tif or .ome.zarr"
    )
    group.add_argument(
        "--format",
        choices=_paths.FORMATS,
        help="of outputs in a folder (default: ome-zarr for Zarr inputs, and else ome-tiff)",
    )
    group.add_argument(
        "--series", type=values, metavar="N", help="which to take, from 0 (default: all)"
    )
    add_overrides(group)
    group.add_argument("--overwrite", action="store_true", help="replace outputs that exist")
    return group


def add_overrides(group: argparse._ArgumentGroup) -> None:
    """Declare the options that correct what a file says."""
    group.add_argument("--axes", help="such as ZYX or TZCYX (default: what the file says)")
    group.add_argument(
        "--spacing",
        type=values,
        metavar="Z,Y,X",
        help="voxel size in µm, in the order of the axes (default: what the file says)",
    )


@dataclasses.dataclass(frozen=True)
class Batch:
    """The output for each input, and the paths that no output may touch."""

    arguments: argparse.Namespace
    outputs: dict[Path, Path]
    protected: list[Path]

    @classmethod
    def plan(cls, arguments: argparse.Namespace, tag: str, helpers: Sequence[Path] = ()) -> Batch:
        """Find the inputs. `helpers` are files that options name, such as a PSF."""
        named = {Path(name).resolve() for name in arguments.inputs}
        not_inputs = {path.resolve() for path in helpers} - named
        inputs = []
        found = _paths.find_inputs(arguments.inputs)
        for path in found:
            if path.resolve() in not_inputs:
                say(f"Leaving out {path}, which an option names.")
            elif len(found) > 1 and _is_earlier_result(path, tag, Path(arguments.output)):
                say(f"Leaving out {path}, which is an earlier result.")
            else:
                inputs.append(path)
        if not inputs:
            raise ValueError("No input is left. Name the images themselves.")
        outputs = _paths.plan_outputs(inputs, arguments.output, arguments.format, tag)
        images = [path for path in (*inputs, *helpers) if path.is_file() or is_image(path)]
        return cls(arguments, outputs, images)

    def run(self, work: Work, adapt: Callable[[io.Series], io.Series] | None = None) -> int:
        """Work on each series as `adapt` returns it, sum up, and return the exit status."""
        start = time.monotonic()
        tally: collections.Counter[str] = collections.Counter()
        failed: list[str] = []
        claimed: set[str] = set()

        @contextlib.contextmanager
        def going_on(label: str) -> Iterator[None]:
            try:
                with plain_warnings():
                    yield
            except Exception as error:  # whatever is wrong with one file, the others may be fine
                text = explain(error)
                say(f"error: {text}" if label in text else f"error: {label}: {text}")
                failed.append(label)

        for number, (path, planned) in enumerate(self.outputs.items(), start=1):
            jobs = []
            with going_on(str(path)):
                jobs = self._jobs(path, planned)
            for label, series, index, output in jobs:
                say(f"[{number}/{len(self.outputs)}] {label} -> {output}")
                with going_on(label):
                    if str(output).casefold() in claimed:
                        raise ValueError(f"Another input has taken {output}. Rename one of them.")
                    claimed.add(str(output).casefold())
                    self._check(output)
                    series = adapt(series) if adapt else series
                    for note in series.notes:
                        warnings.warn(_with_remedy(note), stacklevel=1)
                    tally["written" if work(series, index, output) else "done already"] += 1

        counts = [f"{tally['written']} written", f"{len(failed)} failed"]
        if tally["done already"]:
            counts.insert(1, f"{tally['done already']} done already")
        print(f"{', '.join(counts)}, in {time.monotonic() - start:.1f} s.")
        if failed and len(self.outputs) > 1:
            print("Failed:", *failed, sep="\n  ")
        return 1 if failed else 0

    def _check(self, output: Path) -> None:
        arguments = self.arguments
        check_output(output, self.protected, overwrite=True)
        if output.exists() and not (arguments.overwrite or getattr(arguments, "resume", False)):
            resume = ", or --resume to skip it" if hasattr(arguments, "resume") else ""
            raise ValueError(f"{output} exists already. Add --overwrite to replace it{resume}.")

    def _jobs(self, path: Path, output: Path) -> list[tuple[str, io.Series, int, Path]]:
        arguments = self.arguments
        if path.is_dir() and not is_image(path):
            raise ValueError(f"{path} holds no images. For subfolders, give '{path}/**/*'.")
        found = io.read(path, axes=arguments.axes, spacing=arguments.spacing)
        chosen = list(dict.fromkeys(arguments.series or range(len(found))))
        if not all(type(index) is int and 0 <= index < len(found) for index in chosen):
            raise ValueError(
                f"{path} has {len(found)} series: --series runs from 0 to {len(found) - 1}."
            )
        named = len(chosen) == 1 and output == Path(arguments.output).expanduser()
        if len(found) == 1 or named:
            return [(str(path), found[chosen[0]], chosen[0], output)]
        return [
            (f"{path}, series {i}", found[i], i, _paths.series_output(output, i)) for i in chosen
        ]


def _is_earlier_result(path: Path, tag: str, folder: Path) -> bool:
    """Tell our own outputs from inputs, for when the output folder is searched for inputs too."""
    if f"_{tag}" not in path.name or not path.resolve().is_relative_to(folder.resolve()):
        return False
    try:
        return io.read(path)[0].provenance is not None
    except io.FileError:
        return False


def _with_remedy(note: str) -> str:
    if note.startswith(GUESSED_AXES):
        return f"{note} --axes overrides this."
    return f"{note} --spacing overrides this." if note.startswith(GUESSED_SIZE) else note
