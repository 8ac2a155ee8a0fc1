"""Simple kernels, with the same values as MATLAB's ``fspecial``."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._parameters import Spec
from .arguments import COUNT, POSITIVE, per_axis
from .kernel import PSF, finished


def gaussian(size: int | Sequence[int], sigma: float | Sequence[float]) -> PSF:
    """Make a Gaussian kernel, sampled at the voxels' centres.

    Parameters
    ----------
    size : int or sequence of int
        The side of a 2-D square, or the length of each axis. An even length puts the peak
        between two voxels, half a voxel before the origin.
    sigma : float or sequence of float
        The standard deviation in voxels, for all axes or for each.

    Returns
    -------
    PSF

    Examples
    --------
    >>> gaussian((5, 9, 9), (1.0, 1.5, 1.5)).shape
    (5, 9, 9)
    """
    shape = _shape(size)
    profiles = []
    for length, width in zip(shape, per_axis("sigma", sigma, len(shape)), strict=True):
        squares = (np.arange(length) - (length - 1) / 2) ** 2
        profiles.append(np.exp((squares.min() - squares) / width / width / 2))
    return finished(functools.reduce(np.multiply.outer, profiles))


def box(size: int | Sequence[int]) -> PSF:
    """Make a kernel that averages over a rectangle.

    Parameters
    ----------
    size : int or sequence of int
        The side of a 2-D square, or the length of each axis.

    Returns
    -------
    PSF
    """
    return finished(np.ones(_shape(size)))


def disk(radius: float) -> PSF:
    """Make a 2-D kernel that averages over a disc, each pixel weighted by the area covered.

    Parameters
    ----------
    radius : float
        In pixels.

    Returns
    -------
    PSF
    """
    radius = max(POSITIVE.check("radius", radius), 0.5)
    reach = math.ceil(radius - 0.5)
    edges = np.arange(-reach - 0.5, reach + 1) / radius
    lengths = np.minimum(np.abs(edges), 1)
    height, width = lengths[:, None], lengths[None, :]

    def under_arc(end: np.ndarray) -> np.ndarray:
        return (end * np.sqrt(1 - end**2) + np.arcsin(end)) / 2

    # The unit disc's area between its centre and each pixel corner.
    crossing = np.minimum(width, np.sqrt(1 - height**2))
    area = height * crossing + under_arc(width) - under_arc(crossing)
    area *= np.outer(np.sign(edges), np.sign(edges))
    weights = np.diff(np.diff(area, axis=0), axis=1)
    return finished(np.where(weights > 1e-14, weights, 0))


def motion(length: float, angle: float = 0) -> PSF:
    """Make the 2-D kernel of a straight movement: an anti-aliased line.

    Parameters
    ----------
    length : float
        In pixels.
    angle : float
        In degrees, counter-clockwise from the X axis as the image is displayed.

    Returns
    -------
    PSF
    """
    half = (max(POSITIVE.check("length", length), 1) - 1) / 2
    turn = math.radians(Spec("").check("angle", angle) % 180)
    cosine, sine = math.cos(turn), math.sin(turn)
    rows, columns = (int(half * abs(part) + 1 - 1e-12) for part in (sine, cosine))
    up = np.arange(rows, -rows - 1, -1)[:, None]
    right = np.arange(-columns, columns + 1)
    across = up * cosine - right * sine
    past_end = np.abs(right * cosine + up * sine) - half
    distance = np.hypot(across, np.where(np.hypot(up, right) >= half, past_end, 0))
    return finished(np.where(distance < 1 - 1e-12, 1 - distance, 0))


def _shape(size: int | Sequence[int]) -> tuple[int, ...]:
    return per_axis("size", size, np.size(size) if np.ndim(size) and np.size(size) else 2, COUNT)
