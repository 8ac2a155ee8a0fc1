"""Measure how much of each dye's light reaches the other channels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .backend.arrays import to_host
from .inputs.axes import Layout, as_image, colour_part, name_axes
from .inputs.saturation import clipping_level
from .inputs.zeros import find_padding
from .messages import Note, warn

# Detail between these two scales is compared, in pixels. What is finer depends on each channel's
# PSF, and what is coarser on the background.
_FINEST, _COARSEST = 3, 20
# The dye's own channel, and its derivatives along Y and X, which take up a difference between two
# channels in shift and in blur. The weight of the first is then the ratio of their total light.
_ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
_MOST_FRAMES, _DOUBTFUL = 8, 0.01
# The number of places that share their noise after smoothing.
_NEIGHBOURS = 25
# How much channels usually differ: in pixels of shift, and in square pixels of blur.
_USUAL_DIFFERENCE = 1.5


def measure_leaks(controls: Sequence[Any], *, axes: str) -> np.ndarray:
    """Measure the leaks between channels, from specimens that are each stained with one dye.

    Record the controls with the settings of the experiment. A camera's offset, a smooth background,
    padding, and saturated or masked voxels do not affect the result.

    Parameters
    ----------
    controls : sequence of array
        One image for each dye, in the order of the channels. Each holds every channel.
    axes : str
        Those of each image, as for `restore`, such as "CZYX".

    Returns
    -------
    ndarray
        The `weights` of a `CrossChannelPSF`. ``weights[i][j]`` is what dye j gives in channel i
        for each count that it gives in its own, so the diagonal is 1.

    Raises
    ------
    ValueError
        If a control shows nothing in its own channel.

    Warns
    -----
    UserWarning
        If a leak is uncertain by more than 0.01, or the controls seem to be in another order.

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> cell = np.pad(np.full((20, 20), 500.0), 22)
    >>> green, red = np.array([cell, 0.2 * cell]) + 100, np.array([0 * cell, cell]) + 100
    >>> nr.measure_leaks([green, red], axes="CYX").tolist()
    [[1.0, 0.0], [0.2, 1.0]]
    """
    count = len(controls)
    images = [_channels(each, axes, dye, count) for dye, each in enumerate(controls)]
    if count < 2:
        raise ValueError("A leak needs two channels. Give a control for each of two or more dyes.")
    return np.transpose([_leaks_of(image, dye) for dye, image in enumerate(images)])


def _channels(control: Any, axes: str, dye: int, count: int) -> Any:
    """Return a control with any frames first, and then the axes CZYX."""
    if np.ma.isMaskedArray(control):
        control = np.ma.filled(control.astype(np.float32), np.nan)
    image = as_image(control, f"control for channel {dye}")
    letters = name_axes(image.shape, axes)
    image = image[colour_part(letters, image.shape)]
    layout = Layout(letters, image.shape)
    if layout.channels != count:
        raise ValueError(
            f"There are {count} controls, but that for channel {dye} has {layout.channels} "
            "channel(s). Give one for each dye, recorded in every channel, and name C in axes."
        )
    image = layout.to_canonical(image)
    return image if len(layout.space) == 3 else image[..., None, :, :]


def _leaks_of(image: Any, dye: int) -> np.ndarray:
    """Regress each channel on the dye's own, and return the slopes.

    Noise in the dye's channel would flatten them. So the pixels are parted in two halves, whose
    noise is independent, and only products of one half with the other are used.
    """
    rows = [_detail(sums, known, dye) for sums, known in _projections(image)]
    own, others = (np.concatenate(each, axis=1) for each in zip(*rows, strict=True))
    first, second = own[..., 0]
    if len(first) < 2 * _NEIGHBOURS or not np.std(first + second) > 2 * np.std(first - second):
        raise ValueError(
            f"The control for channel {dye} shows nothing in that channel but noise or saturation, "
            "or is too small. Give bright, unsaturated controls, in the order of the channels."
        )
    slopes, errors = np.transpose([_slope(own, each) for each in np.moveaxis(others, -1, 0)])
    leaks = np.round(np.where(slopes > np.minimum(2 * errors, 0.002), slopes, 0), 4)
    leaks[dye] = 1
    if errors.max() > _DOUBTFUL:
        warn(Note("leak_uncertain", dye, into=int(errors.argmax()), error=errors.max()))
    if leaks.max() > 1:
        warn(Note("control_misplaced", dye, into=int(leaks.argmax())))
    return leaks


def _slope(own: np.ndarray, other: np.ndarray) -> tuple[float, float]:
    """Return the weight of the first regressor in `other`, and its standard error."""
    products, targets = (own[0].T @ each[1] + own[1].T @ each[0] for each in (own, other))
    regressors, values = own.mean(axis=0), other.mean(axis=0)
    is_first = np.arange(len(targets)) == 0
    weights = is_first * targets[0] / products[0, 0]
    for _ in range(3):
        # In a dim control the derivatives are held near zero, or their noise would do more harm.
        noise = 2 * _NEIGHBOURS * np.mean((values - regressors @ weights) ** 2)
        ridge = noise / (_USUAL_DIFFERENCE * (abs(weights[0]) + 0.01)) ** 2
        inverse = np.linalg.pinv(products + ridge * np.diag(~is_first))
        weights = inverse @ targets
    scatter = 2 * (regressors @ inverse[0]) * (values - regressors @ weights)
    return weights[0], float(_NEIGHBOURS**0.5 * np.linalg.norm(scatter))


def _projections(image: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Sum a few frames along Z, a plane at a time, and say which pixels are sound in all planes."""
    from scipy import ndimage

    frames = list(np.ndindex(image.shape[:-4]))
    for frame in frames[:: -(-len(frames) // _MOST_FRAMES)]:
        sums = np.zeros((image.shape[-4], *image.shape[-2:]))
        tops = np.full_like(sums, -np.inf)
        for number in range(image.shape[-3]):
            plane = np.array(to_host(image[(*frame, slice(None), number)]), float)
            for values in plane:
                if (padding := find_padding(values)) is not None:
                    values[padding] = np.nan
            sums, tops = sums + plane, np.maximum(tops, plane)
        sound = np.isfinite(sums).all(axis=0)
        clipped = np.any([top >= clipping_level(top[sound], np.inf) for top in tops], axis=0)
        # Smoothing reaches this far.
        yield sums, ~ndimage.maximum_filter(clipped | ~sound, 9)


def _detail(sums: np.ndarray, known: np.ndarray, dye: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the regressors and the channels, each with the axes (half, place, which)."""
    from scipy import ndimage

    checks = np.indices(known.shape).sum(axis=0) % 2
    kept = known[::2, ::2]
    down, across = (places / max(kept.shape) for places in np.nonzero(kept))
    powers = [down**a * across**b for a in range(5) for b in range(5 - a)]
    trends = np.linalg.qr(np.transpose(powers))[0]

    def smoothed(values: np.ndarray, pixels: float) -> np.ndarray:
        return ndimage.gaussian_filter(values, pixels / 2, mode="constant")[kept]

    fine, coarse = (smoothed(1.0 * kept, pixels) for pixels in (_FINEST, _COARSEST))

    def band(half: np.ndarray, order: tuple[int, int]) -> np.ndarray:
        values = ndimage.gaussian_filter(half, 1.5, order, mode="mirror")[::2, ::2] * kept
        values[kept] -= trends @ (trends.T @ values[kept])
        for _ in range(2):  # the second pass takes what a curved background leaves
            values[kept] -= smoothed(values, _COARSEST) / coarse
        return smoothed(values, _FINEST) / fine

    halves = [np.nan_to_num(sums, posinf=0, neginf=0) * (checks == side) for side in (0, 1)]
    own = [[band(half[dye], order) for order in _ORDERS] for half in halves]
    others = [[band(channel, (0, 0)) for channel in half] for half in halves]
    return np.swapaxes(own, 1, 2), np.swapaxes(others, 1, 2)
