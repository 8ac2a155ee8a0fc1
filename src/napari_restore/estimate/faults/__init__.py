"""Find what the microscope did to the lines and the planes of a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...inputs.source import Region
from ...model.faults import Faults
from ...progress import Monitor
from .bleaching import find_bleaching
from .line_fit import FEWEST_LINES
from .lines import find_line_shifts, find_stripes
from .planes import find_dark_planes, find_flicker_and_shake, read_planes
from .reader import FrameReader
from .skewed import with_swings
from .steps import steady_planes

__all__ = ["FrameReader", "find_faults", "steady_planes"]


def find_faults(
    reader: FrameReader, faults: Faults, blocks: Sequence[Region], xp: Any, monitor: Monitor
) -> Faults:
    """Add one channel's faults, each with the earlier ones undone. The best block comes first."""
    model, shape = reader.model, reader.source.shape
    names = model.corrections
    kinds = [
        kind for kind, name in (("offset", "stripes"), ("gain", "scan_lines")) if name in names
    ]
    faults = find_stripes(reader, faults, blocks[0], kinds)
    if "scan_lines" in names:
        faults = find_line_shifts(reader, faults, blocks[0])
    if model.blur.shear and "shake" in names:
        faults = with_swings(reader, faults, model.blur.shear, blocks[0])
    if len(shape) < 3 or (light := read_planes(reader, faults, blocks)) is None:
        return faults
    if "dark_planes" in names:
        faults = find_dark_planes(reader, faults, light)
        if "dark_planes" in faults.sizes:
            light = light * faults.gains[-1][..., None]
    if shape[0] >= FEWEST_LINES:
        if not model.steady:
            faults = find_flicker_and_shake(reader, faults, light)
        if "bleaching" in names:
            faults = find_bleaching(reader, faults, xp, monitor)
    return faults
