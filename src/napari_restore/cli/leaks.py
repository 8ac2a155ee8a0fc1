"""Measure the leaks between channels from singly stained controls, for `run --leaks`."""

from __future__ import annotations

import argparse
import json
from pathlib import Path

from .._atomic import write_atomically
from ..leaks import measure_leaks
from ..messages import as_note, warn
from ..workflow.volumes import read_single, with_axes
from ._console import Console
from ._files import check_json_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.add_argument(
        "controls",
        nargs="+",
        type=Path,
        metavar="CONTROL",
        help="an image of each dye by itself, recorded in every channel, in the channels' order",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, help="such as leaks.json")
    parser.add_argument("--overwrite", action="store_true", help="replace the output")
    parser.add_argument("--axes", help="such as CZYX (default: what the files say)")


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the weights, and print them."""
    output = arguments.output
    check_json_output(output, arguments.overwrite)
    controls = [read_single(path, axes=arguments.axes) for path in arguments.controls]
    for path, series in zip(arguments.controls, controls, strict=True):
        for note in series.notes:
            warn(as_note(note).about(file=path.name))
    # The controls may differ in their axes, as a plane and a stack do.
    axes = "".join(dict.fromkeys("".join(series.axes for series in controls)))
    weights = measure_leaks([with_axes(series, axes) for series in controls], axes=axes).tolist()
    rows = ",\n".join(f"  {json.dumps(row)}" for row in weights)
    output.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(output, f"[\n{rows}\n]\n".encode())
    for dye, column in enumerate(zip(*weights, strict=True)):
        shares = (f"{each:.1%} in channel {n}" for n, each in enumerate(column) if n != dye)
        print(f"The dye of channel {dye} gives {', '.join(shares)}.")
    return 0
