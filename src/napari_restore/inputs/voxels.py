"""Doubt a voxel size that no light microscope has."""

from __future__ import annotations

from collections.abc import Sequence

from ..messages import Note

# In µm. STED samples at about 0.01, and a macroscope with binning at about 30. Outside these, a
# size is far more often in nanometres, centimetres or metres.
_FINEST, _COARSEST_PIXEL, _COARSEST_STEP = 0.004, 40.0, 200.0


def doubt_voxels(space: str, spacing: Sequence[float], planes: int) -> Note | None:
    """Return a warning if the `spacing` along the axes `space` looks to be in another unit."""
    sizes = {a: size for a, size in zip(space, spacing, strict=True) if a != "Z" or planes > 1}
    limits = {axis: _COARSEST_STEP if axis == "Z" else _COARSEST_PIXEL for axis in sizes}
    if all(_FINEST <= size <= limits[axis] for axis, size in sizes.items()):
        return None
    text = " × ".join(f"{size:.3g}" for size in sizes.values())
    return Note("size_implausible", size=text)
