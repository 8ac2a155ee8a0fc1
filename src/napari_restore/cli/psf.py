"""Write a PSF: computed from the optics, measured from beads, or a simple kernel."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore import io, psf
from napari_restore.cli import _batch, _blur
from napari_restore.cli._options import flag, value, values
from napari_restore.io._write import check_output

# For each simple kernel: its function, the options that it needs, and those that it may take.
_KERNELS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "gaussian": (psf.gaussian, ("size", "sigma"), ()),
    "box": (psf.box, ("size",), ()),
    "disk": (psf.disk, ("radius",), ()),
    "motion": (psf.motion, ("length",), ("angle",)),
}
_OPTIONS = {
    "size": "of gaussian and box, in voxels; one value, or one for each axis",
    "sigma": "of gaussian, in voxels; one value, or one for each axis",
    "radius": "of disk, in pixels",
    "length": "of motion, in pixels",
    "angle": "of motion, in degrees",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as psf.ome.tif")
    parser.add_argument("--overwrite", action="store_true", help="replace the output")
    group = parser.add_argument_group(
        "source", "With none of these, give the optics and --spacing."
    )
    source = group.add_mutually_exclusive_group()
    source.add_argument("--beads", type=Path, metavar="FILE", help="measure it from these beads")
    source.add_argument("--like", type=Path, metavar="FILE", help="use the optics of this image")
    source.add_argument("--kernel", choices=_KERNELS, help="make a simple kernel")
    _batch.add_overrides(group)
    group.add_argument(
        "--shape", type=values, metavar="Z,Y,X", help="in voxels (default: enough for the light)"
    )
    _blur.add_optics_arguments(parser)
    kernels = parser.add_argument_group("simple kernels")
    for name, text in _OPTIONS.items():
        kernels.add_argument(flag(name), type=value, metavar="N", help=text)


def run(arguments: argparse.Namespace) -> int:
    """Make the PSF, write it, and print its widths."""
    source = arguments.beads or arguments.like
    check_output(arguments.output, [source] if source else [], overwrite=arguments.overwrite)
    given = {name: item for name in _OPTIONS if (item := getattr(arguments, name)) is not None}
    make, needed, optional = _KERNELS.get(arguments.kernel, (None, (), ()))
    unused = [name for name in given if name not in needed + optional]
    unused += list(_blur.given_optics(arguments)) if make or arguments.beads else []
    unused += ["shape"] if make and arguments.shape else []
    if unused:
        raise ValueError(f"{flag(unused[0])} does not apply to this kind of PSF. Leave it out.")

    if make:
        if missing := [flag(name) for name in needed if name not in given]:
            raise ValueError(f"--kernel {arguments.kernel} needs {' and '.join(missing)}.")
        series, kernels = None, [psf.PSF(make(**given), arguments.spacing, False, False)]
    elif arguments.beads:
        series = _blur.read_single(source, axes=arguments.axes, spacing=arguments.spacing)
        spacing, stacks = _blur.stack_spacing(series), _blur.channel_stacks(series)
        kernels = [psf.from_beads(stack, spacing, shape=arguments.shape) for stack in stacks]
    else:
        series = _blur.with_optics(_described(arguments), arguments)
        kernels = _blur.compute_psfs(series, arguments, arguments.shape)

    io.write(arguments.output, _as_series(kernels, series), overwrite=arguments.overwrite)
    for number, kernel in enumerate(kernels):
        widths = " x ".join(f"{width:.3g}" for width in kernel.widths)
        label = f"{arguments.output}, channel {number}" if len(kernels) > 1 else arguments.output
        print(
            f"{label}: full width at half maximum {widths} {'µm' if kernel.spacing else 'voxels'}"
        )
    return 0


def _described(arguments: argparse.Namespace) -> io.Series:
    """Return the image whose PSF is wanted, or a stand-in with the voxel size of the options."""
    if arguments.like:
        return io.read(arguments.like, axes=arguments.axes, spacing=arguments.spacing)[0]
    spacing = arguments.spacing or ()
    if len(spacing) not in (2, 3):
        raise ValueError(
            "Give --spacing Z,Y,X or Y,X with the optics, or --like, --beads or --kernel."
        )
    lists = [item for item in _blur.given_optics(arguments).values() if isinstance(item, list)]
    space = "ZYX"[-len(spacing) :]
    stand_in = np.zeros((max(map(len, lists), default=1), *(2,) * len(space)))
    return io.Series(stand_in, "C" + space, dict(zip(space, spacing, strict=True)))


def _as_series(kernels: list[psf.PSF], like: io.Series | None) -> io.Series:
    """Stack the kernels as channels, padding each so that its origin stays at size // 2."""
    shape = np.max([kernel.shape for kernel in kernels], axis=0)
    stack = np.zeros((len(kernels), *shape), np.float32)
    for plane, kernel in zip(stack, kernels, strict=True):
        starts = shape // 2 - np.array(kernel.shape) // 2
        plane[tuple(map(slice, starts, starts + kernel.shape))] = kernel
    space = "ZYX"[-len(shape) :]
    sizes = dict(zip(space, kernels[0].spacing or (), strict=False))
    made = io.Series(stack, "C" + space, sizes, provenance=_blur.FINISHED_PSF)
    if like is None:
        return made
    return dataclasses.replace(
        made, channels=like.channels, na=like.na, immersion_index=like.immersion_index
    )
