"""Read from the image which way its planes move.

The PSF spreads every detail over neighbouring planes at one upright place. So, however the specimen
is tilted, two neighbours agree far better at their true displacement than at its opposite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.arrays import to_host
from ..messages import Message, Note
from .geometry import Shear, Skew

_MOST_PAIRS, _MOST_SIDE = 16, 512
# The sigmas, in pixels, between which detail is compared.
_FINE, _COARSE = 1.0, 2.0
# Under a PSF with a sigma of 0.7 planes, no tilt of the specimen takes the agreement at the true
# displacement below this share of that at any other.
_PLAINLY_LESS = 0.6
# In deviations of the sum as if its terms were independent. Noise alone has a deviation of 3.
_BEYOND_CHANCE = 15.0


def settle_direction(shear: Shear, image: Any, note: Callable[[Note], None]) -> Shear:
    """Follow, or refuse, a (channel, Z, Y, X) image whose planes plainly move another way."""
    given = shear.skew
    if given.direction == "trust":
        return shear
    across = replace(given, axis="Y" if given.axis == "X" else "X")
    rivals = [given, given.reversed(), across, across.reversed(), replace(given, angle_deg=90)]
    sums, chance = _agreements(image, rivals, shear.voxel)

    def beats(one: int, other: int) -> bool:
        lead = sums[one] - max(sums[other], 0)
        return lead > max((1 - _PLAINLY_LESS) * sums[one], _BEYOND_CHANCE * chance)

    # Threads that run along the other axis agree along it too, but equally in both directions.
    best = next((n for n in np.argsort(-sums[:4]) if beats(n, n ^ 1)), None)
    if best is None and beats(4, 0):
        note(Note("skew_absent"))
    elif best is None and given.direction == "find":
        note(Note("skew_unclear", angle=given.angle_deg, other=rivals[1].angle_deg))
    if best is None or not beats(best, 0):
        return shear
    found = rivals[best]
    if given.direction == "find" and found.axis == given.axis:
        note(Note("skew_reversed", axis=found.axis, angle=found.angle_deg))
        return replace(shear, skew=found)
    cause = (
        f"The planes plainly move along {found.axis} as for an angle of {found.angle_deg:g}°, not "
        f"along {given.axis} at {given.angle_deg:g}°."
    )
    raise ValueError(Message(cause, "Correct {skew}, or set its direction to 'trust'."))


def detail(planes: np.ndarray) -> np.ndarray:
    """Keep the detail of each plane that is finer than the specimen and coarser than the noise."""
    from scipy.ndimage import gaussian_filter

    known = np.isfinite(planes)
    planes = np.where(known, planes, np.median(planes[known]) if known.any() else 0).astype(float)
    fine, coarse = (gaussian_filter(planes, sigma, axes=(-2, -1)) for sigma in (_FINE, _COARSE))
    return (fine - coarse).astype(np.float32)


def _agreements(
    image: Any, skews: list[Skew], voxel: tuple[float, ...]
) -> tuple[np.ndarray, float]:
    """Sum the products of neighbouring planes under each skew, and give their spread by chance."""
    depth, *sides = image.shape[1:]
    window = [slice(max(n - _MOST_SIDE, 0) // 2, (n + _MOST_SIDE) // 2) for n in sides]
    firsts = np.unique(np.linspace(0, depth - 2, _MOST_PAIRS).astype(int)).tolist()
    # The axes are (plane of the pair, pair, channel, Y, X).
    pairs = np.stack(
        [detail(to_host(image[(slice(None), slice(k, k + 2), *window)])) for k in firsts]
    ).transpose(2, 0, 1, 3, 4)
    if len(firsts) == _MOST_PAIRS:
        # The camera's own pattern would agree at no displacement.
        pairs -= np.median(pairs[0], axis=0)
    # Each plane counts alike, so that a few bright ones cannot outvote the rest.
    pairs /= np.sqrt(np.mean(pairs**2, axis=(3, 4), keepdims=True)) + 1e-30
    sums = []
    for skew in skews:
        axis = -1 if skew.axis == "X" else -2
        shift = round(skew.shift_um / voxel[axis])
        ahead, behind = pairs.swapaxes(axis, -1)[:: 1 if shift > 0 else -1]
        ahead = ahead[..., abs(shift) :]
        sums.append(np.sum(ahead * behind[..., : ahead.shape[-1]], dtype=float))
    return np.array(sums), pairs[0].size ** 0.5
