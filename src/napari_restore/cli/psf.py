"""Write a PSF: computed from the optics, measured from beads, or a simple kernel."""

from __future__ import annotations

import argparse
import dataclasses
import inspect
from pathlib import Path

from .. import io, psf
from ..batch.inputs import accept
from ..io import check_output, dataset_of, with_skew
from ..messages import Note, warn
from ..psf.bead_widths import list_widths
from ..workflow.blurs import of_channels
from ..workflow.kernels import ARGUMENTS, KERNELS
from ..workflow.optics import (
    can_be_fitted,
    compute_psfs,
    fitted_to,
    imagined,
    theory_for,
    with_optics,
)
from ..workflow.skews import merged_skew
from ..workflow.values import one_or_each
from ..workflow.volumes import bead_psfs, psfs_as_series, read_single
from . import _blur, _files
from ._console import Console
from ._options import add_parameter, flag, values

_KERNELS = {name.lower(): make for name, (make, _) in KERNELS.items()}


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
    group.add_argument(
        "--bead-um", type=float, metavar="N", help="diameter of the beads, to take out their blur"
    )
    group.add_argument("--refine", action="store_true", help="fit it to the image of --like")
    _files.add_overrides(group)
    group.add_argument(
        "--shape", type=values, metavar="Z,Y,X", help="in voxels (default: enough for the light)"
    )
    _blur.add_optics_arguments(parser)
    _blur.add_skew_arguments(parser)
    kernels = parser.add_argument_group("simple kernels")
    for name, spec in ARGUMENTS.items():
        add_parameter(kernels, name, spec, None)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Make the PSF, write it, and print its widths."""
    source = arguments.beads or arguments.like
    check_output(
        arguments.output, dataset_of(source).files if source else [], overwrite=arguments.overwrite
    )
    given = {name: item for name, item in vars(arguments).items() if name in ARGUMENTS}
    make, optics = _KERNELS.get(arguments.kernel), _blur.given_optics(arguments)
    taken = dict(inspect.signature(make).parameters) if make else {}
    unused = [name for name in given if name not in taken]
    unused += list(optics) if make else []
    unused += ["shape"] if make and arguments.shape else []
    unused += ["bead_um"] if arguments.bead_um is not None and not arguments.beads else []
    unused += ["refine"] if arguments.refine and not arguments.like else []
    skew = _blur.given_skew(arguments)
    unused += ["skew"] if skew and make else []
    if unused:
        raise ValueError(f"{flag(unused[0])} does not apply to this kind of PSF. Leave it out.")

    def skewed(series: io.Series) -> io.Series:
        return with_skew(series, merged_skew(series.skew, skew))

    overrides = {"axes": arguments.axes, "spacing": arguments.spacing}
    if make:
        needed = [name for name, each in taken.items() if each.default is each.empty]
        if missing := [flag(name) for name in needed if name not in given]:
            raise ValueError(f"--kernel {arguments.kernel} needs {' and '.join(missing)}.")
        series, kernels = None, [psf.PSF(make(**given), arguments.spacing, False, False)]
    elif arguments.beads:
        series = accept(skewed(read_single(source, **overrides)))
        options = {"shape": arguments.shape, "bead_um": arguments.bead_um}
        theories = theory_for(series, optics)
        kernels = bead_psfs(series, **options, theory=theories)
    else:
        series = accept(skewed(io.read(source, **overrides)[0])) if source else None
        series = series or skewed(imagined(arguments.spacing, optics))
        series, kernels = with_optics(series, optics), compute_psfs(series, optics, arguments.shape)
        if arguments.refine:
            kernels = _refined(series, kernels, console)

    of_lens = {
        name: getattr(series, name) for name in ("channels", "na", "immersion_index") if series
    }
    made = dataclasses.replace(psfs_as_series(kernels), **of_lens)
    io.write(arguments.output, made, overwrite=arguments.overwrite)
    for number, kernel in enumerate(kernels):
        widths = " x ".join(f"{width:.3g}" for width in kernel.widths)
        label = f"{arguments.output}, channel {number}" if len(kernels) > 1 else arguments.output
        print(
            f"{label}: full width at half maximum {widths} {'µm' if kernel.spacing else 'voxels'}"
        )
        if kernel.beads is not None:
            lines = list_widths(kernel, "ZYX"[-kernel.ndim :], theories[number])
            print(f"  from {len(kernel.beads)} bead(s)", *lines, sep="\n  ")
    return 0


def _refined(series: io.Series, kernels: list[psf.PSF], console: Console) -> list[psf.PSF]:
    blurs = one_or_each(kernels)
    if not can_be_fitted(series, blurs):
        warn(Note("too_thin_to_fit"))
    fitted = fitted_to(series, blurs, console.watch)
    console.close(done=True)
    return [each for each in of_channels(fitted) if each]
