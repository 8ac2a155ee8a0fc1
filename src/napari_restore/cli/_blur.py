"""The options that describe the blur: a PSF's files or optics, and a skew."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._parameters import specs
from ..io import space_of
from ..messages import Note, as_message, warn
from ..psf import PSF
from ..skew import Skew
from ..workflow.blurs import FINISHED_PSF
from ..workflow.optics import OF_CHANNEL, OPTICS, PAIRS
from ..workflow.skews import GivenSkew
from ..workflow.values import value
from ..workflow.volumes import bead_psfs, load_volumes, read_single
from ._options import add_parameter, flag, values


def add_psf_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Declare the options that take a PSF from files, and return their group."""
    group = parser.add_argument_group("blur")
    group.add_argument(
        "--psf",
        action="append",
        metavar="FILE",
        help="image of a point, with its own voxel size if it stores one; repeat it for each "
        "channel, or give one file with channels; 'none' for no blur",
    )
    for name, what in (("centre", "move the peak to the middle"), ("pedestal", "remove a floor")):
        group.add_argument(
            f"--psf-{name}",
            type=value,
            default="auto",
            metavar="yes|no|auto",
            help=f"{what}; auto does so for a measured bead only (default: auto)",
        )
    group.add_argument(
        "--psf-extend",
        type=value,
        metavar="yes|no|auto",
        help="continue a widefield PSF beyond its array, through the whole stack; auto does so "
        "unless the image speaks against it (default: auto, or what the recipe says)",
    )
    return group


def add_optics_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """Declare the options that a PSF is computed from, and return their group."""
    group = parser.add_argument_group(
        "optics", "These complete or correct what the image's file stores."
    )
    for name, spec in OPTICS.items():
        each = name in OF_CHANNEL
        text = f"{spec.help} One for all channels, or one for each." if each else spec.help
        metavar = "N" if spec.kind else "|".join(spec.choices).replace("_", "-")
        kind = values if each else _one_or_two if name in PAIRS else float
        group.add_argument(flag(name), type=kind, metavar=metavar, help=text)
    return group


def _one_or_two(text: str) -> Any:
    return values(text) if "," in text else float(text)


def given_optics(arguments: argparse.Namespace) -> dict[str, Any]:
    """Collect the optics options that were given."""
    return {name: item for name in OPTICS if (item := getattr(arguments, name)) is not None}


def psf_files(arguments: argparse.Namespace) -> list[Path]:
    """List the files that --psf names."""
    return [Path(name) for name in arguments.psf or () if name.lower() != "none"]


def load_psfs(arguments: argparse.Namespace) -> list[PSF]:
    """Read every --psf, giving one PSF for each channel of each file."""
    if arguments.psf and (optics := given_optics(arguments)):
        raise ValueError(f"Give either --psf or {', '.join(map(flag, optics))}, not both.")
    return read_psfs(arguments)


def read_psfs(arguments: argparse.Namespace) -> list[PSF]:
    """Do so whatever optics are given beside it."""
    if 0 < len(psf_files(arguments)) < len(arguments.psf or ()):
        raise ValueError("--psf none stands for every channel, so it cannot go with a file.")
    kernels = []
    for path in psf_files(arguments):
        series = read_single(path)
        if series.skew:
            kernels += bead_psfs(series)
            continue
        if not (series.spacing and series.calibrated):
            warn(Note("psf_without_size", name=str(path)))
        centre, pedestal = (
            False if repair == "auto" and series.provenance == FINISHED_PSF else repair
            for repair in (arguments.psf_centre, arguments.psf_pedestal)
        )
        stacks, spacing = load_volumes(series)
        try:
            kernels += [PSF(stack, spacing, centre, pedestal) for stack in stacks]
        except ValueError as error:
            raise ValueError(as_message(error, f"{path}: ")) from error
    return kernels


def add_skew_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that complete or correct what a file says of its skew."""
    group = parser.add_argument_group("skewed stacks", "A Zeiss lattice file records its skew.")
    group.add_argument(
        "--skew",
        type=values,
        metavar="ANGLE,STEP[,AXIS]",
        help="the stage moves by STEP µm a plane, at ANGLE degrees to the planes, which displaces "
        "them along X, or along Y if that is given; --spacing may then leave Z out",
    )
    add_parameter(group, "skew_direction", specs(Skew)["direction"], "check")
    add_parameter(group, "coverslip", specs(Skew)["coverslip"], False)


def given_skew(arguments: argparse.Namespace) -> GivenSkew:
    """Collect the options that were given, and fill in the Z step of a --spacing that has none."""
    names = {"skew_direction": "direction", "coverslip": "coverslip"}
    found = {names[option]: item for option, item in vars(arguments).items() if option in names}
    if arguments.skew is None:
        return found
    if len(arguments.skew) not in (2, 3):
        raise ValueError("--skew takes an angle, a step and perhaps an axis, such as 31.5,0.3,X.")
    skew = Skew(*arguments.skew, **found)
    if vars(arguments).get("spacing") and len(arguments.spacing) == 2:
        space = space_of((arguments.axes or "ZYX").upper())
        arguments.spacing = list(skew.voxel_size(arguments.spacing, space))
    return found | {name: getattr(skew, name) for name in list(specs(Skew))[: len(arguments.skew)]}
