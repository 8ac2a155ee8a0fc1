"""A skew read from a layer's transform, and the place of an upright result."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..io import SPACE
from ..messages import Note
from ..skew import Shear, Skew
from ..skew.upright import result_grid
from ._geometry import to_world

# In pixels a plane. A smaller shear is more often a registration's, and hardly tilts a PSF.
_LEAST_SHIFT = 0.2


def _steps(place: dict[str, Any], axes: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the shown step along Z, Y and X as columns, with Z's upright, and its shear."""
    steps = to_world(place)[:-1, [axes.index(axis) for axis in SPACE]]
    shifts = np.linalg.lstsq(steps[:, 1:], steps[:, 0])[0]
    steps[:, 0] -= steps[:, 1:] @ shifts
    return steps, shifts


def shown_skew(
    place: dict[str, Any], axes: str, pixels: dict[str, float], notes: list[Note]
) -> Skew | None:
    """Return the skew that a layer's shear or affine undoes, in the unit of its `pixels`."""
    steps, shifts = _steps(place, axes)
    if np.abs(shifts).max() < _LEAST_SHIFT:
        return None
    if np.abs(shifts).min() >= _LEAST_SHIFT / 10:
        notes.append(Note("sheared_both_ways"))
        return None
    number, lengths = int(np.abs(shifts).argmax()), np.linalg.norm(steps, axis=0)
    axis, up, along = "YX"[number], lengths[0] / lengths[1 + number], shifts[number]
    values = math.degrees(math.atan2(up, along)), pixels[axis] * math.hypot(up, along)
    angle, step = (float(f"{each:.12g}") for each in values)
    return Skew(angle, step, axis)


def upright_place(place: dict[str, Any], axes: str, shear: Shear) -> dict[str, Any]:
    """Place the upright result of the layer that has this `place`, with no shear."""
    space, grid = [axes.index(axis) for axis in SPACE], result_grid(shear)
    steps, matrix = _steps(place, axes)[0], to_world(place)
    lengths = np.linalg.norm(steps, axis=0)
    # The layer's own Z step may be the stage's, or none at all.
    per_um = lengths / shear.voxel
    per_um[0] = per_um[shear.axis]
    steps *= per_um / lengths
    matrix[:-1, space] = steps * grid.spacing
    matrix[:-1, -1] += steps @ grid.origin
    scale = np.linalg.norm(matrix[:-1, :-1], axis=0)
    turn, units = np.eye(len(matrix)), list(place["units"])
    turn[:-1, :-1], units[space[0]] = matrix[:-1, :-1] / scale, units[space[shear.axis]]
    return place | {
        "scale": tuple(scale),
        "translate": tuple(np.linalg.solve(turn, matrix)[:-1, -1]),
        "rotate": np.eye(len(scale)),
        "shear": np.zeros_like(place["shear"]),
        "affine": turn.round(12),
        "units": tuple(units),
    }
