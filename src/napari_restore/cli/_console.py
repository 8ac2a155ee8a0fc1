"""What the user sees: plain lines on standard error, and a progress bar."""

from __future__ import annotations

import contextlib
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

_ARGUMENT = r"(?<= )(axes|device|mask|memory|noise|saturation|solver)=(?:'?(\w+)'?)?"


def say(text: str) -> None:
    """Print one line, without breaking a progress bar."""
    from tqdm import tqdm

    tqdm.write(" ".join(text.splitlines()), file=sys.stderr)


def explain(error: Exception) -> str:
    """Put an error in words. One that we did not raise on purpose keeps the name of its type."""
    if isinstance(error, MemoryError):
        return "The computer ran out of memory. Give a smaller --memory."
    if isinstance(error, ValueError | TypeError | OSError):
        # The library words its remedies as arguments, such as memory='3GB'.
        return re.sub(
            _ARGUMENT, lambda match: f"--{match[1]} {match[2] or ''}".rstrip(), str(error)
        )
    return f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, as a line with no source code."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"  note: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


class _Log:
    """Gives each state of a bar a line of its own, since a file cannot be redrawn."""

    def write(self, text: str) -> None:
        if text.strip():
            print(text.strip("\r").rstrip(), file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(label: str | None) -> Iterator[Callable[[float], None]]:
    """Give a function that shows a fraction done, with the time left. No label, no bar."""
    from tqdm import tqdm

    bar: Any = None
    terminal = sys.stderr.isatty()

    def update(fraction: float) -> None:
        nonlocal bar
        if label is None:
            return
        if bar is None:
            # Started here, so that work done before a resume does not count towards the rate.
            bar = tqdm(
                desc=f"  {label}",
                file=sys.stderr if terminal else _Log(),
                total=1.0,
                initial=fraction,
                bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
                miniters=0,
                smoothing=0,
                leave=not terminal,
                mininterval=0.2 if terminal else 10,  # a log file needs fewer
            )
        bar.update(min(fraction, 1.0) - bar.n)

    try:
        yield update
        if bar is not None:
            update(1.0)
    finally:
        if bar is not None:
            bar.close()
