"""The channels of a PSF or of an image of beads, as plain arrays."""

from __future__ import annotations

import numpy as np

from napari_restore.backend.arrays import to_host
from napari_restore.io._series import SPACE, Series


def load_volumes(series: Series, space: str, title: str) -> list[np.ndarray]:
    """Load each channel with the axes `space`, which leaves out only axes of length 1."""
    axes = series.axes
    if any(series.length(axis) > 1 for axis in axes if axis not in "C" + SPACE):
        raise ValueError(
            f"{title} has the axes {axes}, but a PSF has neither frames nor colours. "
            "Give a grey z-stack."
        )
    order = np.argsort([("C" + space).find(axis) for axis in axes])
    return list(to_host(series.data).transpose(order).reshape(-1, *map(series.length, space)))
