"""Find impulse noise, and write a mask that is 1 where a voxel is corrupted, for run --mask."""

from __future__ import annotations

import argparse
import dataclasses

from napari_restore import io
from napari_restore._parameters import specs
from napari_restore.backend.arrays import to_host
from napari_restore.batch.events import Finished
from napari_restore.batch.files import Item
from napari_restore.cli import _files
from napari_restore.cli._console import Console
from napari_restore.cli._options import add_parameter
from napari_restore.degrade import detect_impulses
from napari_restore.noise import Impulse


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
        item.input.check()
        mask = dataclasses.replace(series, data=found, recipe=None, provenance="detect")
        mask = dataclasses.replace(mask, intensity_scale=1.0, clipped=0, result_notes=())
        io.write(item.output, mask, overwrite=batch.overwrite, **vars(batch.storage))
        return Finished([f"{found.sum():,} voxels ({found.mean():.2%}) are corrupted"])

    batch = _files.batch(arguments, "impulses")
    return _files.sum_up(*batch.run(work, console))
