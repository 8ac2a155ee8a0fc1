"""How far the detail in each region of an image has moved, beside the detail that it has.

Detail is the difference between neighbours. That leaves out smooth haze, of which the data says so
little that it can drift for long.
"""

from __future__ import annotations

import math

from ..backend.arrays import Array, namespace, to_host
from ..terms.problem import Problem

# A region is about this many pixels along Y and X, and spans every other axis.
_SIDE = 24
# Of a block with more voxels, only every second or third plane, or row, is watched.
_MOST_VOXELS = 2_000_000


class Regions:
    """Watches the frame of a problem, region by region in each channel."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._earlier = problem, None

    @property
    def are_watched(self) -> bool:
        return self._earlier is not None

    def _watched(self, values: Array) -> Array:
        values = self._problem.framed(values)
        return values[:, :: min(math.ceil(values.size / _MOST_VOXELS), 3)]

    def change(self, image: Array) -> float:
        """Return the largest relative change since the last call, or infinity at the first."""
        xp, problem, earlier = namespace(image), self._problem, self._earlier
        image, whole = self._watched(image), problem.variance
        if image.shape[-1] < 2:
            return 0.0
        self._earlier = detail = xp.diff(image)
        if earlier is None:
            data = xp.diff(self._watched(problem.data.function.data))
            known = _mean_squares(xp.isfinite(data).astype(data.dtype))
            # A region with no data has nothing to converge to, and noiseless data may be flat.
            squares = _mean_squares(xp.nan_to_num(data)) / xp.maximum(known, 1e-9)
            self._of_data = xp.where(known > 0, xp.maximum(squares, 1e-8 * whole), math.inf)
            return math.inf
        earlier -= detail
        # Removing haze raises all contrast.
        least = self._of_data * xp.maximum(image.var() / whole, 1)
        changes = _mean_squares(earlier) / xp.maximum(_mean_squares(detail), least)
        return math.sqrt(float(to_host(changes.max())))


def _mean_squares(values: Array) -> Array:
    """Average the squares of (channel, ..., Y, X) values over each region."""
    values = (values * values).mean(axis=tuple(range(1, values.ndim - 2)))
    rows, columns = (max(1, length // _SIDE) for length in values.shape[1:])
    height, width = values.shape[1] // rows, values.shape[2] // columns
    values = values[:, : rows * height, : columns * width]
    return values.reshape(len(values), rows, height, columns, width).mean(axis=(2, 4))
