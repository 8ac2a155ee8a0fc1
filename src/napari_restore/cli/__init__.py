"""The `napari-restore` command."""

from __future__ import annotations

import argparse
import codecs
import contextlib
import ctypes
import importlib
import io
import platform
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from .._version import __version__
from ..messages import Message, listening
from ._console import Console
from ._options import join_numbers

__all__ = ["main"]

# Each is a module with add_arguments(parser) and run(arguments, console), loaded when used.
_COMMANDS = {
    "demo": "restore a generated cell, in napari or into a picture",
    "run": "remove blur and noise from files",
    "estimate": "choose the settings on one image, and save them as a recipe",
    "measure": "measure the light of labelled objects, with standard errors",
    "resolution": "measure how much sharper a result is",
    "deskew": "set skewed light-sheet stacks upright, with no restoration",
    "degrade": "add blur and noise to files, to try out settings",
    "detect": "find impulse noise, and write it as a mask",
    "psf": "compute a PSF from the optics, or measure one from beads",
    "leaks": "measure the leaks between channels, from singly stained controls",
    "calibrate": "measure each pixel of a camera, from dark frames and flat fields",
    "microscope": "save a microscope's optics, channels, camera and PSFs, or list those saved",
    "info": "show the axes, voxel size, channels and optics of files",
}
_M_ARENA_MAX = -8


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments after the program's name. By default, those of this process.

    Returns
    -------
    int
        0 for success, 1 if a file failed, 2 for wrong options, and 130 after Ctrl-C.
    """
    with _any_encoding():
        return _main(argv)


def _main(argv: Sequence[str] | None) -> int:
    words = join_numbers([str(word) for word in (sys.argv[1:] if argv is None else argv)])
    try:
        arguments = _parser(words[0] if words else None).parse_args(words or ["--help"])
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv is None and getattr(arguments, "memory", None):
        _share_one_heap()
    console = Console(arguments.flags)
    try:
        with listening(console.note), contextlib.closing(console):
            return arguments.command(arguments, console)
    except KeyboardInterrupt:
        console.say(Message("Interrupted.", "Add {resume} to carry on from here."))
        return 130
    except (ValueError, TypeError, OSError) as error:
        console.say(error, "error: ")
        return 2


@contextlib.contextmanager
def _any_encoding() -> Iterator[None]:
    """Escape what the output cannot hold. Redirected on Windows, it is in a narrow code page."""
    streams = [each for each in (sys.stdout, sys.stderr) if isinstance(each, io.TextIOWrapper)]
    before = [each.errors for each in streams]
    codecs.register_error(__name__, _in_ascii)
    for stream in streams:
        stream.reconfigure(errors=__name__)
    try:
        yield
    finally:
        for stream, errors in zip(streams, before, strict=True):
            stream.reconfigure(errors=errors)


def _in_ascii(error: Any) -> tuple[str, int]:
    text = error.object[error.start : error.end].translate(str.maketrans("µ×", "ux"))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _share_one_heap() -> None:
    """Stop glibc from giving each of Zarr's threads a heap, in which freed chunks pile up.

    This holds for the whole process and cannot be undone, so only our own process gets it.
    """
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-restore",
        description="Remove blur and noise from microscopy images and stacks.",
        epilog="Start with: napari-restore run cell.tif -o restored",
    )
    parser.add_argument("--version", action="version", version=f"napari-restore {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        # Without abbreviations, a new option cannot break a script.
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            module.add_arguments(command)
            command.set_defaults(command=module.run, flags=set(command._option_string_actions))
    return parser
