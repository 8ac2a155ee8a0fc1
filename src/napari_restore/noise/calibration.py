"""Measure a camera's maps from dark frames and flat fields."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..backend.arrays import to_host
from .maps import Camera

# Fewer dark frames give maps with more error than they remove.
_FEWEST_DARKS = 10
# The lighting is taken to be smooth over this many pixels. Fewer follow steeper vignetting, and
# take more of the pattern of the columns for lighting.
_SMOOTH_PIXELS = 65
# A pixel with less than this share of its neighbours' response is dead.
_DEAD = 0.2
# The median by which responses may differ from the smooth lighting. Cameras have a few percent.
_UNEVEN = 0.2
# A flat field with this share of its pixels at its maximum is saturated.
_SATURATED_SHARE = 0.01
_CHUNK_VOXELS = 2**23


def calibrate_camera(darks: Any, flats: Any = None) -> Camera:
    """Measure the offset, read variance and gain of each pixel of a camera.

    Record the frames with the region, binning, readout mode and exposure of the experiment.

    Parameters
    ----------
    darks : NumPy or Dask array of shape (frames, Y, X)
        Frames with no light on the camera. A few hundred are enough.
    flats : array of shape (frames, Y, X), or a list of them, optional
        Frames of a featureless field, at one level of light or at several. The light may flicker,
        and may fall off smoothly across the field. Dark and saturated frames are left out.

    Returns
    -------
    Camera
        With no flats its `gain` is None, and `restore` finds one gain from the image.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> random = np.random.default_rng(0)
    >>> darks = random.normal(100, 2, (200, 32, 32))
    >>> camera = nr.calibrate_camera(darks, darks + 3 * random.poisson(500, darks.shape))
    >>> round(float(camera.gain.mean()), 1)
    3.0
    """
    darks = _as_stack(darks, "dark frames")
    if (count := int(np.prod(darks.shape[:-2]))) < _FEWEST_DARKS:
        raise ValueError(
            f"There are {count} dark frames, and at least {_FEWEST_DARKS} are needed. Record a few "
            "hundred."
        )
    first = next(_frames(darks))
    total, squares = np.zeros((2, *first.shape))
    for frame in _frames(darks):
        total += frame - first
        squares += (frame - first) ** 2
    dark = Camera(first + total / count, np.maximum(squares - total**2 / count, 0) / (count - 1))
    if flats is None:
        return dark
    is_listed = isinstance(flats, list | tuple) and all(np.ndim(each) > 2 for each in flats)
    stacks = [_as_stack(each, "flat fields") for each in (flats if is_listed else [flats])]
    for stack in stacks:
        if stack.shape[-2:] != dark.shape:
            raise ValueError(
                f"The flat fields have frames of shape {stack.shape[-2:]}, and the dark frames "
                f"{dark.shape}. Record both with the same region and binning."
            )
    return Camera(dark.offset, dark.variance, _gain(stacks, dark))


def frames_of(data: Any, axes: str) -> Any:
    """Return an image with named axes as frames, with Y and X last."""
    if "S" in axes or not {"Y", "X"} <= set(axes):
        raise ValueError(f"The frames have the axes {axes}. Give the camera's raw, grey frames.")
    return data.transpose(sorted(range(len(axes)), key=lambda axis: "YX".find(axes[axis])))


def _as_stack(frames: Any, name: str) -> Any:
    stack = frames if hasattr(frames, "dtype") else np.asarray(frames)
    if stack.dtype.kind not in "iuf" or stack.ndim < 3 or 0 in stack.shape:
        raise ValueError(
            f"The {name} have shape {stack.shape} and dtype {stack.dtype}, but must be a stack of "
            "many frames of numbers, with Y and X last."
        )
    return stack


def _frames(stack: Any) -> Iterator[np.ndarray]:
    """Yield each frame, reading a few at a time."""
    step = max(1, _CHUNK_VOXELS // (stack.shape[-2] * stack.shape[-1]))
    for index in np.ndindex(stack.shape[:-3]):
        for first in range(0, stack.shape[-3], step):
            frames = np.asarray(to_host(stack[(*index, slice(first, first + step))]), float)
            if not np.isfinite(frames).all():
                raise ValueError("Some of the frames hold NaN or infinity. Give the raw frames.")
            yield from frames


def _gain(stacks: list[Any], dark: Camera) -> np.ndarray:
    """Return each pixel's counts per photon.

    That is its variance over its mean, but a hundred frames give it only to 14%. So that ratio is
    pooled over many pixels, and each pixel's mean says how it differs from its neighbours.
    """
    from scipy.ndimage import gaussian_filter

    counts, variances, means = sum(
        (_photon_transfer(stack, dark) for stack in stacks), np.zeros((3, *dark.shape))
    )
    if not means.any():
        raise ValueError(
            "Fewer than two flat fields in a stack are both lit and free of saturation. Record "
            "them at about a third of the camera's range."
        )
    lighting = _smoothed(counts)
    is_dead = counts < _DEAD * lighting
    lighting = _smoothed(np.where(is_dead, lighting, counts))
    if lighting.min() <= 0 or np.median(np.abs(counts / lighting - 1)) > _UNEVEN:
        raise ValueError(
            "The flat fields are not evenly lit. Record a featureless field that fills the frame, "
            "such as a dye in solution, out of focus."
        )
    response = np.where(is_dead, 1, counts / lighting)
    sigma = _SMOOTH_PIXELS / 4
    pooled = gaussian_filter(variances / response, sigma) / gaussian_filter(means, sigma)
    if pooled.min() <= 0:
        raise ValueError("The flat fields have no photon noise. Give raw frames, not averages.")
    # As much of the responses' spread as photon noise explains is not the camera's.
    kept = max(0.0, 1 - np.mean(pooled / lighting) / (response.var() or 1.0))
    return np.where(is_dead, 0, pooled * (1 + kept * (response - 1)))


def _photon_transfer(stack: Any, dark: Camera) -> np.ndarray:
    """Return each pixel's total counts, and a variance and a mean whose ratio is its gain.

    Each frame is fitted as one image times its own level, so a lamp's flicker is not noise.
    """
    counts, squares, levels = np.zeros(dark.shape), np.zeros(dark.shape), []
    for frame in _frames(stack):
        light = frame - dark.offset
        is_saturated = np.sum(frame == frame.max()) > 3 + _SATURATED_SHARE * frame.size
        if (level := light.mean()) > float(dark.typical.read_noise) and not is_saturated:
            counts += light
            squares += light**2 / level
            levels.append(level)
    if len(levels) < 2:
        return np.zeros((3, *dark.shape))
    count, total = len(levels), sum(levels)
    read = dark.variance * (np.reciprocal(levels).sum() - count / total)
    return np.stack([counts, squares - counts**2 / total - read, (count - 1) * counts / total])


def _smoothed(values: np.ndarray) -> np.ndarray:
    """Fit local parabolas, which follow a slope right up to the frame's edge."""
    from scipy.signal import savgol_filter

    for axis, length in enumerate(values.shape):
        window = min(_SMOOTH_PIXELS, length - 1 + length % 2)
        values = savgol_filter(values, window, min(2, window - 1), axis=axis)
    return values
