"""Remove blur and noise from files, folders or patterns. Whatever is not given is estimated."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..batch.restoring import Runner
from ..messages import Note, warn
from . import _files, _settings
from ._console import Console


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options of this command."""
    parser.usage = "%(prog)s INPUT... -o OUTPUT [--psf FILE] [--recipe FILE] [options]"
    files = _files.add_arguments(parser)
    files.add_argument(
        "--resume",
        action="store_true",
        help="keep the files and tiles that an earlier run finished",
    )
    computer = parser.add_argument_group("computer")
    _settings.add_mask_and_device(files, computer)
    files.add_argument("--initial", type=Path, metavar="FILE", help="image to start from")
    computer.add_argument(
        "--memory",
        metavar="SIZE",
        help="working memory, such as 2GB; larger images are tiled (default: half of what is free)",
    )
    computer.add_argument(
        "--scheduler", metavar="ADDRESS", help="restore the tiles on this dask.distributed cluster"
    )
    _settings.add_arguments(parser).add_argument(
        "--refine-each",
        dest="refine",
        action="store_const",
        const="each",
        default=True,
        help="fit the PSF to each file (default: to the first of those with the same optics)",
    )


def run(arguments: argparse.Namespace, console: Console) -> int:
    """Restore every input, and return the exit status."""
    runner = Runner(*_settings.request(arguments), console, arguments.device, arguments.memory)
    with _connected(arguments.scheduler) as client:
        return _files.sum_up(*runner.run(client))


@contextlib.contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs: pip install "napari-restore[cluster]"') from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"No scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        if not client.nthreads():
            warn(Note("no_workers", address=address))
        yield client
