"""Measure how much sharper a result is, from faint points added to the raw image."""

from __future__ import annotations

import argparse

from ..measurement import resolution
from . import _results
from ._console import Console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    _results.add_arguments(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Print a line for each channel."""
    raw, _, recipe, mask = _results.read(arguments)
    gain = resolution(raw.data, recipe, mask=mask, callback=console.watch)
    console.close(done=True)
    print(*gain.describe(), sep="\n")
    return 0
