"""Tell whether a specimen is made of spots, and measure how large they are.

Held-out voxels hardly tell either: any sharp image that blurs to the data predicts them as well.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backend.arrays import to_host
from ..backend.transforms import fourier, frequencies
from ..model.padding import fill_holes
from ..noise import Noise
from ..noise.statistics import finite, noise_deviation
from ..operators.kernel import wrapped
from ..priors import Sparse
from ..skew import Shear
from .cross_validation import Crop

# In pixels: the smoothing that quietens a pilot result, and the size from which a thing is a body.
_QUIET, _BODY = (0.7, 1.2, 1.2), 3.0
# Lower lateral frequencies, in radians a pixel, hold haze and how the spots cluster.
_LOWEST_FREQUENCY, _RING_WIDTH = 0.45, 0.1
_LARGEST_VARIANCE, _LARGEST_SPOT = 4.0, 1.8
# The grain takes these shares of the variance along Z and across. Spots differ in size, and one
# that is smaller than the grain cannot be drawn.
_AXIAL_SHARE, _LATERAL_SHARE, _WIDEFIELD_SHARE = 0.55, 0.75, 0.6
# Planes are further apart than pixels, so a spot's variance along Z is at most this share.
_FLATTEST = 0.55
# Relief gathers a dim spot's scattered light, but draws a bright one too tight. It goes by the
# brightest voxel's height over its noise.
_CONTRASTS, _RELIEFS = (10, 25), (0.9, 0.35)
_WIDEFIELD_SPARSITY = 0.25
# The voxels that a body fills and a spot does not. As the bodies' share of the light goes from one
# value to the other, the weight of cross-validation in the strength falls.
_BODY_BOX, _BODY_SHARES, _TRUST = (3, 9, 9), (0.1, 0.5), (0.5, 0.1)


def roundness(images: Sequence[np.ndarray]) -> float:
    """Return how alike the peaks' two curvatures in the plane are: 1 for spots, 0 for ridges."""
    from scipy.ndimage import gaussian_filter

    uneven = total = 0.0
    for image in images:
        if min(image.shape[-2:]) < 8:
            continue
        smooth = gaussian_filter(image.astype(float), _QUIET[-image.ndim :])
        down, across = np.diff(smooth, 2, -2)[..., 1:-1], np.diff(smooth, 2, -1)[..., 1:-1, :]
        slope = smooth[..., 2:] - smooth[..., :-2]
        twist = (slope[..., 2:, :] - slope[..., :-2, :]) / 4
        height = np.maximum(-(down + across) / 2, 0)
        uneven += np.sum(np.hypot((down - across) / 2, twist) * height**3)
        total += np.sum(height**4)
    return float(1 - uneven / total) if total else 0.0


def sized(prior: Sparse, crops: Sequence[Crop]) -> Sparse:
    """Fill in what a prior leaves to the image: the spots' size, and how their light is weighed.

    Channels that are solved together get the smallest spots and the least relief of any.
    """
    model, found = replace(crops[0].model, prior=replace(prior, grain=0, axial_grain=0)), []
    for channel, noise in enumerate(model.noises):
        blocks = [to_host(crop.data[channel]) for crop in crops]
        blocks = [each for each in blocks if each.shape == blocks[0].shape and finite([each]).size]
        kernel, sizes, contrast = model.own_kernel(channel), (0.0, 0.0), 0.0
        if blocks and kernel is not None:
            sizes = spot_variances(blocks, model.effective(kernel), model.shear)
        if blocks:
            peak = finite(blocks).max(keepdims=True)
            deviation = noise.deviation(peak)
            deviation = noise_deviation(blocks) if deviation is None else deviation[0]
            contrast = (peak[0] - np.median(finite(blocks))) / (deviation or 1.0)
        found.append((*sizes, max(contrast, 1)))
    axial, lateral, _ = np.min(found, axis=0)
    contrast = np.max(found, axis=0)[2]
    relief = np.interp(math.log(contrast), np.log(_CONTRASTS), _RELIEFS)
    lateral = min(lateral, _LARGEST_SPOT)
    values = {
        "grain": 2 * (_WIDEFIELD_SHARE if model.cone else _LATERAL_SHARE) * lateral,
        "axial_grain": 2 * _AXIAL_SHARE * min(axial, _FLATTEST * lateral),
        "relief": relief,
        "sparsity": _WIDEFIELD_SPARSITY if model.cone else 1.0,
    }
    left = {name: round(v, 2) for name, v in values.items() if getattr(prior, name) == "auto"}
    return replace(prior, **left)


def usual_strength(prior: Sparse, noise: Noise, guess: float) -> float:
    """Turn the first guess for a Hessian into what suited the quality benchmark's spots."""
    level = np.array([noise.likelihood().origin + float(prior.scale)])
    deviation = noise.deviation(level)
    faintness = 1.0 if deviation is None else float(deviation[0]) / float(prior.scale)
    return float(guess * 25 ** (float(prior.relief) - _RELIEFS[0]) * max(faintness, 1) ** 0.4)


def blended_strength(usual: float, found: float, images: Sequence[np.ndarray]) -> float:
    """Weigh the usual strength against that which cross-validation found, with these results.

    Spots converge slowly, so short trials favour a low strength, which breaks a body into spots.
    """
    from scipy.ndimage import gaussian_filter, grey_opening

    smooth = [gaussian_filter(image.clip(0), 1) for image in images]
    bodies = sum(grey_opening(each, _BODY_BOX[-each.ndim :]).sum() for each in smooth)
    share = bodies / (sum(each.sum() for each in smooth) or 1.0)
    return float(usual * (found / usual) ** np.interp(share, _BODY_SHARES, _TRUST))


def spot_variances(
    blocks: Sequence[np.ndarray], kernel: np.ndarray, shear: Shear | None = None
) -> tuple[float, float]:
    """Return the spots' own variance along Z and across, in voxels, from blocks of one shape.

    Spots at random places have the power spectrum of one spot. The data's is that times the PSF's,
    plus that of any bodies, plus the noise's. A spot is taken for a discrete Gaussian, whose longer
    tails make a large smooth one read up to a fifth too high.
    """
    from scipy.optimize import minimize

    shape = blocks[0].shape
    *axial, rows, columns = (2 - 2 * np.cos(angle) for angle in frequencies(shape, True))
    along, across = np.broadcast_arrays(sum(axial, np.zeros(())), rows + columns)
    kept = across >= _LOWEST_FREQUENCY**2
    rings = np.round(np.sqrt(across) / _RING_WIDTH) + 1000 * np.round(np.sqrt(along) / _RING_WIDTH)
    _, bins, counts = np.unique(rings[kept], return_inverse=True, return_counts=True)

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values[kept]) / counts

    def power(values: np.ndarray) -> np.ndarray:
        return binned(np.abs(fourier(values, len(shape))) ** 2)

    def tapered(block: np.ndarray) -> np.ndarray:
        """Fade the outer fifth of each side, whose cut would spread over all frequencies."""
        block = fill_holes(block[None].astype(float))[0]
        block = block - block.mean()
        for places in np.ix_(*(np.arange(1, n + 1) / (n + 1) for n in shape)):
            block *= np.sin(np.pi / 2 * np.minimum(5 * np.minimum(places, 1 - places), 1)) ** 2
        return shear.rolled(block[None], shear.whole(0, len(block)))[0] if shear else block

    seen = np.mean([power(tapered(block)) for block in blocks], axis=0)
    passed, along, across = (
        power(wrapped(kernel.astype(float), shape)),
        binned(along),
        binned(across),
    )
    if not (seen.size > 5 and seen.min() > 0 and passed.any()):
        return 0.0, 0.0
    seen, passed = seen / np.quantile(seen, 0.2), passed / passed.max()
    bodies = passed * np.exp(-(_BODY**2) * (across - across.min() + along / 4))

    def loss(values: np.ndarray) -> float:
        """Return Whittle's likelihood, under which each power scatters exponentially."""
        spots = passed * np.exp(values[2] - values[0] * along - values[1] * across)
        expected = spots + np.exp(values[3]) * bodies + np.exp(values[4])
        return float(np.sum(np.sqrt(counts) * (np.log(expected) + seen / expected)))

    top = np.log(seen.max())
    bounds = [(0, _LARGEST_VARIANCE)] * 2 + [(-20, top + 10)] * 3
    found = minimize(loss, [0.3, 0.7, top, top - 2, 0], bounds=bounds).x
    return float(found[0]), float(found[1])
