"""The options that name the inputs and outputs of a command."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from .._parameters import specs
from ..batch.events import Failed
from ..batch.files import Batch
from ..io import FORMATS, Storage, check_writable
from ..messages import Message
from ._options import add_parameter, values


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
        choices=FORMATS,
        help="imagej is a composite hyperstack for Fiji (default: by the name of the output, or in "
        "a folder ome-zarr for Zarr inputs, and else ome-tiff)",
    )
    group.add_argument(
        "--series", type=values, metavar="N", help="which to take, from 0 (default: all)"
    )
    add_overrides(group)
    add_joining(group)
    for name, spec in specs(Storage).items():
        add_parameter(group, name, spec, getattr(Storage, name))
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


def add_joining(group: argparse._ActionsContainer) -> None:
    """Declare the options that join a file for each plane into stacks."""
    group.add_argument(
        "--join",
        action="store_true",
        help="join files that hold a plane each, by usual names such as cell_t01_z05_ch00.tif",
    )
    group.add_argument(
        "--join-pattern",
        dest="join",
        default=False,
        metavar="PATTERN",
        help="join them by a pattern in quotes, such as '*_z{Z}_{C}.tif'; {T} is the frame",
    )


def batch(arguments: argparse.Namespace, tag: str, helpers: Sequence[Path] = ()) -> Batch:
    """Read those options."""
    names = {field.name for field in dataclasses.fields(Batch)} & vars(arguments).keys()
    storage = Storage(
        **{name: item for name, item in vars(arguments).items() if name in specs(Storage)}
    )
    given = {name: getattr(arguments, name) for name in names}
    return Batch(tag=tag, helpers=helpers, storage=storage, **given)


def check_json_output(output: Path, overwrite: bool) -> None:
    """Refuse an output that is no JSON file, is in the way, or cannot be written."""
    if output.suffix.lower() != ".json":
        raise ValueError(f"The output {output} must end in .json.")
    if output.exists() and not overwrite:
        raise ValueError(Message(f"{output} exists already.", "Add {overwrite} to replace it."))
    check_writable(output)


def sum_up(line: str, failed: Sequence[Failed]) -> int:
    """Print how a batch went, and return the exit status."""
    print(line, *(f"Failed: {each.label}" for each in failed), sep="\n")
    return 1 if failed else 0
