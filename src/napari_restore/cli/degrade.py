"""Blur clean images and add noise to them, to try out settings against a known truth."""

from __future__ import annotations

import argparse

from .._parameters import specs
from ..backend.arrays import to_host
from ..batch.events import Finished
from ..batch.files import Item
from ..degrade import degrade
from ..noise import NOISES
from ..result import Recipe
from ..workflow.blurs import with_extend
from ..workflow.optics import compute_psfs, with_optics
from ..workflow.values import one_or_each
from . import _blur, _files
from ._console import Console
from ._options import add_family, add_parameter, choose


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.usage = "%(prog)s INPUT... -o OUTPUT [--psf FILE] [--noise KIND] [options]"
    _files.add_arguments(parser)
    parser.add_argument("--seed", type=int, help="the same seed gives the same noise")
    add_parameter(parser, "boundary", specs(Recipe)["boundary"], "reflect")
    _blur.add_psf_arguments(parser)
    _blur.add_optics_arguments(parser)
    summary = "here auto means gain 1 and no offset, read noise or background (default: no noise)"
    add_family(parser, "noise", NOISES, summary, leave_out=["detect", "hot_pixels"])


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Degrade every input, and return the exit status."""
    noise, kernels = choose(arguments, "noise", NOISES), _blur.load_psfs(arguments)
    optics = _blur.given_optics(arguments)
    if not (noise or kernels or optics):
        raise ValueError("There is nothing to add. Give --noise, --psf or the optics.")

    def work(item: Item) -> Finished:
        series = item.series
        blurs = one_or_each(compute_psfs(series, optics) if optics else kernels)
        degraded = degrade(
            to_host(series.data),
            with_extend(blurs, arguments.psf_extend),
            noise=noise,
            axes=series.axes,
            spacing=series.spacing,
            boundary=getattr(arguments, "boundary", "reflect"),
            seed=arguments.seed,
        )
        batch.write(item, degraded, "degrade")
        return Finished()

    batch = _files.batch(arguments, "degraded", _blur.psf_files(arguments))
    return _files.sum_up(*batch.run(work, console, lambda series: with_optics(series, optics)))
