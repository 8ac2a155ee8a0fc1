"""The cone of light that goes on beyond a widefield PSF's array."""

from __future__ import annotations

import numpy as np

from ..operators.kernel import Cone

_RINGS = (np.arange(128) + 0.5) / 128
# The sine of the widest ray that is assumed where nothing tells it.
_USUAL_SINE = 0.85


def cone_of(sine: float, spacing: tuple[float, ...]) -> Cone:
    """Return the cone of an evenly lit pupil whose widest ray has this `sine`."""
    sines = min(sine, 0.98) * np.sqrt(_RINGS)
    return Cone(sines / np.sqrt(1 - sines**2) * spacing[0] / spacing[2], spacing[1] / spacing[2])


def cone_in(kernel: np.ndarray, spacing: tuple[float, ...] | None) -> Cone | None:
    """Measure the cone of a ZYX kernel, or return None if it is not that of a widefield PSF.

    Such a PSF spreads its light with defocus, and loses none. A pinhole or a light sheet takes
    it away about as fast as the peak fades, and a Gaussian does not spread.
    """
    light, peaks = kernel.sum(axis=(1, 2)), kernel.max(axis=(1, 2))
    focus = int(peaks.argmax())
    spread = np.flatnonzero((peaks < 0.1 * peaks[focus]) & (light > 0.75 * light[focus]))
    if not ((spread < focus).any() and (spread > focus).any()):
        return None
    aspect = spacing[1] / spacing[2] if spacing else 1.0
    rows, columns = (np.arange(length) - length // 2 for length in kernel.shape[1:])
    distances = np.hypot(aspect * rows[:, None], columns).ravel()
    order = np.argsort(distances)
    held = np.cumsum(kernel[spread].reshape(len(spread), -1)[:, order], axis=1)
    radii = distances[order][np.argmax(held >= light[focus] / 2, axis=1)]
    defocus = np.abs(spread - focus)
    slope = float(np.sum(radii * defocus) / np.sum(defocus**2))
    if not slope:
        return None
    sine = _USUAL_SINE
    if spacing:
        tangent = slope * spacing[2] / spacing[0]
        sine = np.sqrt(2) * tangent / np.hypot(1, tangent)
    slopes = cone_of(sine, (1, 1, 1)).slopes
    return Cone(slopes * slope / np.median(slopes), aspect)
