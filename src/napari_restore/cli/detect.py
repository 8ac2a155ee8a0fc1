"""Find impulse noise, and write a mask that is 1 where a voxel is corrupted, for run --mask."""

from __future__ import annotations

import argparse

from .._parameters import specs
from ..backend.arrays import to_host
from ..batch.events import Finished
from ..batch.files import Item
from ..degrade import detect_impulses
from ..noise import Impulse
from . import _files
from ._console import Console
from ._options import add_parameter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    _files.add_arguments(parser)
    add_parameter(parser, "kind", specs(Impulse)["kind"], Impulse.kind)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write a mask for every input, and return the exit status."""
    kind = specs(Impulse)["kind"].check("--kind", getattr(arguments, "kind", Impulse.kind))

    def work(item: Item) -> Finished:
        series = item.series
        found = detect_impulses(to_host(series.data), kind, axes=series.axes)
        batch.write(item, found, "detect", intensity_scale=1.0, clipped=0)
        return Finished([f"{found.sum():,} voxels ({found.mean():.2%}) are corrupted"])

    batch = _files.batch(arguments, "impulses")
    return _files.sum_up(*batch.run(work, console))
