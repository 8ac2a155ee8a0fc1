"""What a fit of the PSF found, in plain words."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .kinds import microscope
from .optics import Optics

# Spherical aberration is put in terms of the index that would give it at this depth, in µm.
_USUAL_DEPTH = 10.0


def describe_fit(before: Optics, after: Optics) -> str:
    """List the aberrations that differ between two sets of optics, or return an empty text."""
    found = []
    if after.effective_na != before.effective_na:
        found.append(
            f"an effective aperture of {after.effective_na:.2f}, below the NA of {after.na:g}"
        )
    if after.spherical != before.spherical:
        first, last = np.broadcast_to(after.spherical, 2).tolist()
        size = (
            f"{first:.2f}"
            if first == last
            else f"from {first:.2f} in the first plane to {last:.2f} in the last"
        )
        found.append(
            f"spherical aberration ({size} radians){_as_from_an_index(after, (first + last) / 2)}"
        )
    for name in ("coma", "astigmatism"):
        if (pair := getattr(after, name)) != getattr(before, name):
            found.append(f"{name} ({math.hypot(*pair):.2f} radians)")
    return " and ".join(filter(None, [", ".join(found[:-1]), *found[-1:]]))


def _as_from_an_index(optics: Optics, spherical: float) -> str:
    """Name the mounting index that would give this much, if a usual medium has one."""
    depth = float(np.mean(optics.depth_um)) or _USUAL_DEPTH
    lens = dataclasses.replace(microscope(optics).objective, depth=depth)
    wanted, indices = lens.mismatch + spherical, np.arange(1.33, 1.565, 0.005)
    misses = [
        abs(dataclasses.replace(lens, sample_index=each).mismatch - wanted) for each in indices
    ]
    if min(misses) > 0.3 * abs(spherical):
        return ", as from the correction collar or the coverslip"
    index = indices[np.argmin(misses)]
    return f", as from a mounting index near {index:.2f} at a depth of {depth:g} µm"
