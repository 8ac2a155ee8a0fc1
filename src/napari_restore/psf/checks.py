"""Getting a PSF ready for a job: repaired, checked and on the image's voxel size."""

from __future__ import annotations

import math

import numpy as np

from ..messages import Note
from .arguments import per_axis
from .kernel import PSF
from .peak import full_widths

_SAME_SPACING = 0.005
_MOST_VOXELS = 2e8
# No light microscope's PSF is narrower or wider than these, across the optical axis.
_PLAUSIBLE_UM = (0.02, 30.0)


def prepare(psf: PSF, spacing: tuple[float, ...] | None) -> tuple[np.ndarray, list[Note]]:
    """Turn a PSF into the kernel that a job convolves with.

    Parameters
    ----------
    psf : PSF
    spacing : tuple of float or None
        The image's voxel size in µm along each of the PSF's axes. The kernel is resampled
        only if both this and the PSF's own are known.

    Returns
    -------
    kernel : ndarray
        float64, with the PSF's number of axes, sum 1 and its origin at ``size // 2``.
    notes : list of Note
        What was repaired or is suspicious, for the caller to warn about.
    """
    from .repair import repair

    kernel, notes = repair(psf.array, psf.centre, psf.pedestal)
    notes += _doubts(kernel, psf.spacing)
    if spacing is not None and psf.spacing is not None:
        spacing = per_axis("spacing", spacing, psf.ndim)
        steps = np.divide(spacing, psf.spacing)
        steps[(np.abs(steps - 1) <= _SAME_SPACING) | np.equal(kernel.shape, 1)] = 1
        if (steps != 1).any():
            change = f"from {_sizes(psf.spacing)} µm to the image's {_sizes(spacing)} µm"
            if np.prod(kernel.shape / steps) > _MOST_VOXELS:
                raise ValueError(
                    f"Resampling the PSF's voxels {change} would make it enormous. Check that "
                    "both sizes are in micrometres, or crop the PSF."
                )
            for axis in np.argsort(-steps):
                if steps[axis] != 1:
                    kernel = _resampled(kernel, axis, steps[axis])
            notes.append(Note("psf_resampled", old=_sizes(psf.spacing), new=_sizes(spacing)))
            if kernel.max() > 0.99 * kernel.sum():
                notes.append(Note("psf_in_one_voxel"))
    return kernel / kernel.sum(), notes


def _doubts(kernel: np.ndarray, spacing: tuple[float, ...] | None) -> list[Note]:
    notes = []
    share = -kernel[kernel < 0].sum() / kernel[kernel > 0].sum()
    if share > 0.01:
        notes.append(Note("psf_negative", share=share))
    if spacing is not None:
        widths = full_widths(kernel) * spacing
        if not _PLAUSIBLE_UM[0] <= widths[-2:].max() <= _PLAUSIBLE_UM[1]:
            notes.append(Note("psf_implausible", widths=_sizes(tuple(widths))))
    return notes


def _resampled(kernel: np.ndarray, axis: int, step: float) -> np.ndarray:
    """Share the light along an axis among voxels `step` times as long.

    Interpolating the running sum keeps the total exactly, and a monotone curve adds no ringing.
    """
    from scipy.interpolate import PchipInterpolator

    length = kernel.shape[axis]
    old_edges = np.arange(length + 1) - length // 2 - 0.5
    reach = math.ceil(-old_edges[0] / step - 0.5 - 1e-9)
    new_edges = np.clip(np.arange(-reach - 0.5, reach + 1) * step, old_edges[0], old_edges[-1])
    running = np.insert(np.cumsum(kernel, axis=axis), 0, 0, axis=axis)
    # Slopes too small to invert are flat, which is how the interpolator treats the overflow.
    with np.errstate(over="ignore"):
        shared = np.diff(PchipInterpolator(old_edges, running, axis=axis)(new_edges), axis=axis)
    return np.maximum(shared, 0) if kernel.min() >= 0 else shared


def _sizes(values: tuple[float, ...]) -> str:
    return " × ".join(f"{value:.4g}" for value in values)
