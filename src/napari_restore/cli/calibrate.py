"""Measure the offset, read variance and gain of each pixel of a camera, for `run --camera`."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..noise.calibration import calibrate_camera, frames_of
from ..workflow.volumes import read_single
from ._console import Console
from ._files import check_json_output


def region(text: str) -> tuple[int, ...]:
    """Read four whole numbers."""
    y, x, height, width = map(int, text.split(","))
    return y, x, height, width


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.add_argument(
        "darks", type=Path, metavar="DARKS", help="a few hundred frames with no light on the camera"
    )
    parser.add_argument(
        "--flats",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="stacks of frames of a featureless field (default: find one gain from each image)",
    )
    parser.add_argument(
        "--region",
        type=region,
        metavar="Y,X,HEIGHT,WIDTH",
        help="keep the maps of this region, for images that were cut to it",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as camera.json")
    parser.add_argument("--overwrite", action="store_true", help="replace the output")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the maps, and print their typical values."""
    check_json_output(arguments.output, arguments.overwrite)
    files = map(read_single, [arguments.darks, *(arguments.flats or [])])
    darks, *flats = (frames_of(series.data, series.axes) for series in files)
    camera = calibrate_camera(darks, flats or None)
    if arguments.region:
        camera = camera.crop(*arguments.region)
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    camera.save(arguments.output, overwrite=arguments.overwrite)
    print(camera.summary)
    return 0
