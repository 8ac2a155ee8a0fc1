"""Save a microscope under a name, for `run --microscope`. With no name, list those saved."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import io
from ..batch.inputs import accept
from ..io import blank
from ..noise import Camera
from ..workflow.blurs import with_extend
from ..workflow.microscope import Microscope, microscope_folder, saved_microscopes
from ..workflow.optics import OF_CHANNEL, GivenOptics
from ..workflow.skews import merged_skew
from ..workflow.values import plain
from . import _blur, _settings
from ._console import Console
from ._files import check_json_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="such as 'Room 2, 60x oil'")
    parser.add_argument(
        "-o", "--output", type=Path, help="a file to hand out (default: save it for this user)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the output")
    parser.add_argument(
        "--like", type=Path, metavar="FILE", help="take the optics and channels of this image"
    )
    parser.add_argument(
        "--channels",
        type=lambda text: [name.strip() for name in text.split(",")],
        metavar="NAME,...",
        help="the channels' names, as the microscope's files have them",
    )
    _settings.add_skip(parser)
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="each pixel's maps, from the calibrate command"
    )
    _blur.add_psf_arguments(parser)
    _blur.add_optics_arguments(parser)
    _blur.add_skew_arguments(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the microscope, and print what it holds."""
    optics, skew = _blur.given_optics(arguments), merged_skew(None, _blur.given_skew(arguments))
    given = (
        optics or skew or arguments.like or arguments.channels or arguments.psf or arguments.camera
    )
    if arguments.name is None and not (given or arguments.output):
        print(*saved_microscopes(), f"Saved microscopes are in {microscope_folder()}.", sep="\n")
        return 0
    if not given:
        raise ValueError("There is nothing to save. Give --like FILE, or the optics.")
    if arguments.output:
        check_json_output(arguments.output, arguments.overwrite)
    psfs = with_extend(tuple(_blur.read_psfs(arguments)), arguments.psf_extend)
    assert isinstance(psfs, tuple)
    sizes = [len(psfs), *(np.size(optics[name]) for name in OF_CHANNEL if name in optics)]
    microscope = Microscope.like(
        arguments.name or (arguments.output and arguments.output.stem),
        _series(arguments, max(1, *sizes)),
        optics,
        psfs=psfs,
        skip=arguments.skip,
        camera=arguments.camera and Camera.load(arguments.camera),
        skew=skew,
    )
    path = microscope.save(arguments.output, overwrite=arguments.overwrite)
    print(f"{microscope.name}: {_listed(microscope.optics)}")
    for number, channel in enumerate(microscope.channels):
        facts = {name: getattr(channel, name) for name in OF_CHANNEL}
        facts["psf"] = channel.psf and "measured"
        print(f"  {channel.name or number}: {'skipped' if channel.skip else _listed(facts)}")
    if skew:
        print(f"  skewed by {skew.angle_deg:g}° along {skew.axis}, {skew.step_um:g} µm a plane")
    print(f"The microscope is in {path}.")
    return 0


def _listed(values: GivenOptics) -> str:
    return ", ".join(f"{name} {plain(item)}" for name, item in values.items() if item) or "-"


def _series(arguments: argparse.Namespace, count: int) -> io.Series:
    """Read the image of --like, or make up one with `count` channels, and name the channels."""
    names = arguments.channels or []
    made_up = io.Series(blank((len(names) or count, 2, 2)), "CYX")
    series = accept(io.read(arguments.like)[0]) if arguments.like else made_up
    if not names:
        return series
    if len(names) != series.length("C"):
        raise ValueError(f"The image has {series.length('C')} channel(s). Name each in --channels.")
    pairs = zip(series.channels or [io.Channel()] * len(names), names, strict=True)
    return replace(series, channels=tuple(replace(each, name=name) for each, name in pairs))
