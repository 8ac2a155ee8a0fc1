"""Lay a skewed block upright on its periodic grid, with no empty corners.

Each plane is rolled along the skew's axis by the whole pixels of its displacement, and wraps round.
Neighbours on the grid are then neighbours in the specimen, so the PSF and the prior are the upright
ones. The pad becomes a slanted band, and the blur moves each plane by the fraction that is left.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..backend.arrays import Array
from .model import Model

Roll = Callable[[Array], Array]


def plane_rolls(model: Model, depth: int, grid_depth: int) -> tuple[Roll, Roll]:
    """Return the functions that take (channel, *grid) values from the data's order, and back."""
    if not model.blur.shear:
        return (lambda values: values), (lambda values: values)
    # The pad's first half follows the last plane, and the rest precedes the first.
    after = (grid_depth - depth) // 2
    shifts = model.blur.shear.whole(model.corner[0], depth)
    shifts = np.concatenate([shifts, shifts[[-1] * after + [0] * (grid_depth - depth - after)]])
    roll = model.blur.shear.rolled
    return functools.partial(roll, shifts=shifts), functools.partial(roll, shifts=-shifts)
