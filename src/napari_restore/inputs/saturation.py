"""Find the level at which a detector clipped."""

from __future__ import annotations

import math

import numpy as np

from .._parameters import Estimated
from ..noise.statistics import piled_level

# Stands for a level that is looked for, and has not been seen yet.
UNSEEN = Estimated(math.inf)


def clipping_level(values: np.ndarray, seen: float) -> float:
    """Return the maximum if a detector clipped there, and otherwise infinity.

    It did if voxels pile up there, or if that is the level which was `seen` to clip elsewhere.
    """
    top = float(np.fmax.reduce(values, axis=None, initial=-np.inf))
    return top if top == seen else piled_level(values)
