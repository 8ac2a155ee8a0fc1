"""The files of a raw image and its result, for the commands that measure."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import io
from ..messages import Message
from ..result import Recipe
from ..workflow.volumes import aligned, read_single


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the two files, and what else says how the result was made."""
    parser.add_argument("raw", type=Path, metavar="RAW", help="the image as it was recorded")
    parser.add_argument("result", type=Path, metavar="RESULT", help="what run made of it")
    parser.add_argument("--series", type=int, metavar="N", help="which of RAW to take, from 0")
    parser.add_argument("--axes", help="of RAW, such as ZYX (default: what the file says)")
    parser.add_argument("--mask", type=Path, metavar="FILE", help="the mask that run was given")


def read(arguments: argparse.Namespace) -> tuple[io.Series, io.Series, Recipe, Any]:
    """Return the raw image, the result, its recipe and the mask."""
    result, number = read_single(arguments.result), arguments.series
    if not result.recipe:
        raise ValueError(
            f"{arguments.result} holds no recipe. Give the raw image first, and then the file that "
            "run made of it."
        )
    recipe, found = Recipe.from_json(result.recipe), io.read(arguments.raw, axes=arguments.axes)
    if number not in range(len(found)) and (number is not None or len(found) > 1):
        remedy = f"Choose one with {{series}}, from 0 to {len(found) - 1}."
        raise ValueError(Message(f"{arguments.raw} has {len(found)} series.", remedy))
    raw = found[number or 0]
    if sorted(raw.axes) != sorted(recipe.axes or raw.axes):
        cause = f"The raw image's axes are {raw.axes}, but it was restored as {recipe.axes}."
        raise ValueError(Message(cause, "Give {axes}.", axes=recipe.axes))
    mask = aligned(read_single(arguments.mask), raw) if arguments.mask else None
    return raw, result, replace(recipe, axes=raw.axes), mask
