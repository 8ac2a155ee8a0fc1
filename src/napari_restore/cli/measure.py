"""Measure the light of labelled objects, with standard errors, and write a table."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from ..io import check_writable
from ..measurement import measure_restored
from ..messages import Message
from ..workflow.volumes import aligned, read_single
from . import _results
from ._console import Console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    _results.add_arguments(parser)
    parser.add_argument(
        "labels", type=Path, metavar="LABELS", help="image with 0, and a number for each object"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as objects.csv")
    parser.add_argument("--overwrite", action="store_true", help="replace the output")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the table."""
    output = arguments.output
    if output.suffix.lower() != ".csv":
        raise ValueError(f"The output {output} must end in .csv.")
    if output.exists() and not arguments.overwrite:
        raise ValueError(Message(f"{output} exists already.", "Add {overwrite} to replace it."))
    check_writable(output)
    raw, result, recipe, mask = _results.read(arguments)
    labels = aligned(read_single(arguments.labels), raw)
    restored = aligned(result, raw) / result.intensity_scale
    table = measure_restored(raw.data, labels, restored, recipe, mask, console.watch)
    console.close(done=True)
    output.parent.mkdir(parents=True, exist_ok=True)
    replace(table, names=[channel.name or "" for channel in raw.channels]).save(output)
    print(f"{len(table)} measurement(s) are in {output}.")
    return 0
