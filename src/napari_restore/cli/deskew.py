"""Set skewed stacks upright by interpolation, with no restoration, to compare a result with."""

from __future__ import annotations

import argparse
from dataclasses import replace

from ..batch.events import Finished
from ..batch.files import Item
from ..deskew import deskew, settled_skew
from ..io import Series, with_skew
from ..messages import Message
from ..workflow.skews import as_upright, merged_skew
from . import _blur, _files
from ._console import Console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.usage = "%(prog)s INPUT... -o OUTPUT [--skew ANGLE,STEP] [options]"
    _files.add_arguments(parser)
    _blur.add_skew_arguments(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Deskew every input, and return the exit status."""
    given = _blur.given_skew(arguments)

    def complete(series: Series) -> Series:
        return with_skew(series, merged_skew(series.skew, given))

    def work(item: Item) -> Finished:
        series = item.series
        if series.skew is None or series.spacing is None:
            raise ValueError(Message("The file records no skew.", "Give {skew}."))
        skew = settled_skew(series.data, series.skew, series.spacing, series.axes)
        upright = deskew(series.data, skew, series.spacing, axes=series.axes)
        batch.write(replace(item, series=as_upright(series, skew)), upright, "deskew")
        return Finished()

    batch = _files.batch(arguments, "deskewed")
    return _files.sum_up(*batch.run(work, console, complete))
