"""Make every automatic choice on one image, restore nothing, and save them as a recipe."""

from __future__ import annotations

import argparse
from pathlib import Path

from .. import io
from ..batch.inputs import accept
from ..messages import Message
from ..run import Restorer
from ..workflow.report import describe
from ..workflow.volumes import aligned, read_single
from . import _files, _settings
from ._console import Console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.usage = "%(prog)s INPUT -o RECIPE [--psf FILE] [options]"
    parser.add_argument("inputs", nargs=1, metavar="INPUT", help="a typical image")
    files = parser.add_argument_group("files")
    files.add_argument("-o", "--output", required=True, help="such as settings.json")
    files.add_argument("--series", type=int, metavar="N", help="which to take, from 0")
    _files.add_overrides(files)
    _files.add_joining(files)
    files.add_argument("--overwrite", action="store_true", help="replace the output")
    _settings.add_mask_and_device(files, parser.add_argument_group("computer"))
    _settings.add_arguments(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Write the recipe, and print what was chosen."""
    (_, request), output = _settings.request(arguments), Path(arguments.output).expanduser()
    _files.check_json_output(output, arguments.overwrite)
    series = accept(request.complete(_series(arguments), bool(arguments.axes)))
    mask = aligned(read_single(arguments.mask), series) if arguments.mask else None
    of_run = {"mask": mask, "device": arguments.device, "callback": console.watch}
    recipe = Restorer(series.data, request.recipe_for(series, **of_run), **of_run).estimate()
    console.close(done=True)
    output.parent.mkdir(parents=True, exist_ok=True)
    recipe.save(output, overwrite=arguments.overwrite)
    print(*describe(recipe, (), {}), f"The recipe is in {output}.", sep="\n")
    return 0


def _series(arguments: argparse.Namespace) -> io.Series:
    (path,), number = arguments.inputs, arguments.series
    found = io.read(path, axes=arguments.axes, spacing=arguments.spacing, join=arguments.join)
    if number not in range(len(found)) and (number is not None or len(found) > 1):
        remedy = f"Choose one with {{series}}, from 0 to {len(found) - 1}."
        raise ValueError(Message(f"{path} has {len(found)} series.", remedy))
    return found[number or 0]
