"""The PSF of an image: from files, from optics options, or from the optics that its file stores."""

from __future__ import annotations

import argparse
import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore import io
from napari_restore.cli._options import flag, value, values
from napari_restore.io._volumes import load_volumes
from napari_restore.psf import PSF

# The provenance of a file from the psf command, which needs no repair.
FINISHED_PSF = "psf"
_PER_CHANNEL = {
    "modality": ("modality", "widefield, confocal or light-sheet"),
    "wavelength_nm": ("emission_nm", "emission wavelength"),
    "excitation_nm": ("excitation_nm", "excitation wavelength"),
    "pinhole_au": ("pinhole_au", "pinhole diameter in Airy units"),
}
_OBJECTIVE = {
    "na": "numerical aperture",
    "immersion_index": "refractive index of the immersion: 1.0 air, 1.33 water, 1.515 oil",
}
_SAMPLE = {
    "sample_index": "refractive index of the sample (default: that of the immersion)",
    "depth_um": "distance from the coverslip, if the two indices differ",
}


def add_psf_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that take a PSF from files."""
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


def add_optics_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options that a PSF is computed from."""
    group = parser.add_argument_group(
        "optics", "These complete or correct what the image's file stores."
    )
    for name, text in _OBJECTIVE.items():
        group.add_argument(flag(name), type=float, metavar="N", help=text)
    for name, (_, text) in _PER_CHANNEL.items():
        metavar = "KIND" if name == "modality" else "N"
        text += "; one for all channels, or one for each"
        group.add_argument(flag(name), type=values, metavar=metavar, help=text)
    for name, text in _SAMPLE.items():
        group.add_argument(flag(name), type=float, metavar="N", help=text)


def given_optics(arguments: argparse.Namespace) -> dict[str, Any]:
    """Collect the optics options that were given."""
    names = (*_OBJECTIVE, *_PER_CHANNEL, *_SAMPLE)
    return {name: item for name in names if (item := getattr(arguments, name)) is not None}


def psf_files(arguments: argparse.Namespace) -> list[Path]:
    """List the files that --psf names."""
    return [Path(name) for name in arguments.psf or () if name.lower() != "none"]


def load_psfs(arguments: argparse.Namespace) -> list[PSF]:
    """Read every --psf, giving one PSF for each channel of each file."""
    if arguments.psf and (optics := given_optics(arguments)):
        raise ValueError(f"Give either --psf or {', '.join(map(flag, optics))}, not both.")
    if 0 < len(psf_files(arguments)) < len(arguments.psf or ()):
        raise ValueError("--psf none stands for every channel, so it cannot go with a file.")
    kernels = []
    for path in psf_files(arguments):
        series = read_single(path)
        if series.spacing is None:
            warnings.warn(f"{path} has no voxel size, so the image's is taken.", stacklevel=1)
        centre, pedestal = (
            False if repair == "auto" and series.provenance == FINISHED_PSF else repair
            for repair in (arguments.psf_centre, arguments.psf_pedestal)
        )
        for stack in channel_stacks(series):
            try:
                kernels.append(PSF(stack, stack_spacing(series), centre, pedestal))
            except ValueError as error:
                raise ValueError(f"{path}: {error}") from error
    return kernels


def read_single(path: Path, **overrides: Any) -> io.Series:
    """Read a file that must hold one series."""
    found = io.read(path, **overrides)
    if len(found) > 1:
        raise ValueError(f"{path} holds {len(found)} series. Save the one to use by itself.")
    return found[0]


def channel_stacks(series: io.Series) -> list[np.ndarray]:
    """Load each channel of a PSF or a bead image as a ZYX or YX array."""
    return load_volumes(series, _space(series), str(series.source))


def stack_spacing(series: io.Series) -> tuple[float, ...] | None:
    """Return the voxel size that goes with `channel_stacks`."""
    return tuple(series.voxel_size[axis] for axis in _space(series)) if series.spacing else None


def _space(series: io.Series) -> str:
    return "ZYX" if series.length("Z") > 1 else "YX"


def with_optics(series: io.Series, arguments: argparse.Namespace) -> io.Series:
    """Put the optics options in place of what the file stores."""
    given = given_optics(arguments)
    count = series.length("C")
    channels: Sequence[io.Channel] = series.channels
    for name, (field, _) in _PER_CHANNEL.items():
        if name not in given:
            continue
        items = [_checked(name, item) for item in given[name]]
        if len(items) not in (1, count):
            raise ValueError(
                f"{flag(name)} has {len(items)} values, but the image has {count} channel(s). "
                "Give one, or one for each."
            )
        channels = [
            dataclasses.replace(channel, **{field: items[index % len(items)]})
            for index, channel in enumerate(channels or [io.Channel()] * count)
        ]
    objective = {name: given[name] for name in _OBJECTIVE if name in given}
    if "immersion_index" in given and given["immersion_index"] <= given.get("na", series.na or 0):
        raise ValueError("--immersion-index must be above the numerical aperture.")
    return dataclasses.replace(series, channels=tuple(channels), **objective)


def _checked(name: str, item: Any) -> Any:
    if name != "modality":
        if isinstance(item, int | float) and not isinstance(item, bool) and item > 0:
            return float(item)
        raise ValueError(f"{flag(name)} is {item}, but must be a positive number.")
    if str(item).replace("_", "-") not in ("widefield", "confocal", "light-sheet"):
        raise ValueError(f"--modality is {item}, but must be {_PER_CHANNEL[name][1]}.")
    return item.replace("-", "_")


def compute_psfs(
    series: io.Series, arguments: argparse.Namespace, shape: Sequence[int] | None = None
) -> list[PSF]:
    """Compute a PSF for each channel of a series that has been through `with_optics`."""
    given = given_optics(arguments)
    try:
        return io.psfs_from_optics(
            series, shape=shape, **{name: given[name] for name in _SAMPLE if name in given}
        )
    except ValueError as error:
        if series.na and series.spacing and any(c.emission_nm for c in series.channels):
            raise
        raise ValueError(
            f"{error} Give --na, --wavelength-nm and --spacing, or a --psf."
        ) from error


def one_or_each(kernels: list[PSF]) -> PSF | list[PSF] | None:
    """Put PSFs in the form that `restore` takes, in which a single one serves every channel."""
    return kernels[0] if len(kernels) == 1 else kernels or None
