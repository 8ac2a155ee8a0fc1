"""Tell the user what was repaired or assumed."""

from __future__ import annotations

import inspect
import warnings
from pathlib import Path


class Notes(list[str]):
    """Warns of each thing once, at the caller's line, and keeps it for the result."""

    def __call__(self, text: str) -> None:
        if text not in self:
            self.append(text)
            warnings.warn(text, UserWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    package, frame, depth = str(Path(__file__).parent), inspect.currentframe(), 0
    while frame and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    return depth
