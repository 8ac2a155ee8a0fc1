"""Read from the power spectrum what a specimen is made of, and fit the prior's shape to that.

Points, threads, sheets and solid bodies have spectra that fall as the frequency to the power 0, 1,
2 and 4. Soft ones lose a Gaussian besides. Held-out voxels hardly tell either, since any sharp
image that blurs to the data predicts them as well.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backend.arrays import to_host
from ..backend.transforms import fourier, frequencies
from ..model.grain import widened
from ..model.model import Model
from ..model.movement import moved_back
from ..model.padding import fill_holes
from ..noise import Noise
from ..noise.statistics import finite, noise_deviation
from ..operators.kernel import wrapped
from ..priors import Prior, Sparse
from ..psf.peak import full_widths
from ..skew.geometry import Shear
from .folds import Crop

# These were set on the quality benchmark. The lowest lateral frequency that is fitted, in radians
# for each standard deviation of the PSF: a lower one steadies the fit, but lets haze into it.
_LOWEST_FREQUENCY = 0.6
# Spots read a slope of up to this, and dim threads not much more. A higher limit would find more
# spots, and break some threads into dots. Only above the second is there an edge for TV to draw.
_POINT_SLOPE, _SOLID_SLOPE = 0.25, 2.5
# With a larger standard error, as in a small and dim image, spots cannot be told from threads.
_MOST_SLOPE_ERROR = 0.75
# The share of the specimen's softness that the grain takes, and the most grain along Z and across.
# More draws soft things better, but anything sharper than the grain cannot be drawn at all.
_GRAIN_SHARE, _MOST_GRAIN = 0.9, (1.0, 2.0)
# Relief gathers a dim spot's scattered light, but draws a bright one too tight. It goes by the
# brightest voxel's height over its noise. Spots that are gathered need all their grain back.
_CONTRASTS, _RELIEFS, _SHARES = (10, 25), (1.0, 0.35), (1.05, _GRAIN_SHARE)
# More would take a dim cell body for haze.
_WIDEFIELD_SPARSITY = 0.25


class Specimen(NamedTuple):
    """The `slope` of the spectrum, and the least softness that fits it, as variances in voxels."""

    slope: float = 4.0
    axial: float = 0.0
    lateral: float = 0.0
    slope_error: float = 0.0


def suited_priors(priors: Sequence[Any], crops: Sequence[Crop]) -> list[Prior]:
    """Return the first prior in the specimen's shape, and for solid bodies also the others."""
    first, *for_edges = priors
    specimen = _fitted(first, crops, as_spots=False)
    if specimen.slope <= _POINT_SLOPE and specimen.slope_error <= _MOST_SLOPE_ERROR:
        return [sized(Sparse(scale=first.scale, axial=first.axial, thin=first.thin), crops)]
    return [
        replace(first, **_grains(specimen)),
        *(for_edges if specimen.slope > _SOLID_SLOPE else []),
    ]


def sized(prior: Sparse, crops: Sequence[Crop]) -> Sparse:
    """Fill in what a `Sparse` prior leaves to the image."""
    model = crops[0].model
    contrast = math.log(max(map(_contrast, _by_channel(crops), model.noises)))
    relief, share = (np.interp(contrast, np.log(_CONTRASTS), each) for each in (_RELIEFS, _SHARES))
    values = _grains(_fitted(prior, crops, as_spots=True), share)
    values["relief"] = round(relief, 2)
    values["sparsity"] = _WIDEFIELD_SPARSITY if model.blur.has_haze else 1.0
    return replace(prior, **{n: v for n, v in values.items() if getattr(prior, n) == "auto"})


def _by_channel(crops: Sequence[Crop]) -> list[list[np.ndarray]]:
    channels = zip(*(moved_back(crop.model, to_host(crop.data)) for crop in crops), strict=True)
    return [[block for block in blocks if np.isfinite(block).any()] for blocks in channels]


def _fitted(prior: Any, crops: Sequence[Crop], as_spots: bool) -> Specimen:
    """Fit each channel. Those that are solved together get the least softness of any."""
    model = replace(crops[0].model, prior=replace(prior, grain=0, axial_grain=0))
    channels = enumerate(_by_channel(crops))
    found = [fit_specimen(blocks, model.of_channel(n), as_spots) for n, blocks in channels]
    return Specimen(max(each.slope for each in found), *np.min(found, axis=0)[1:])


def _grains(specimen: Specimen, share: float = _GRAIN_SHARE) -> dict[str, Any]:
    # A sheet or a body is softer on average than it is across its edge.
    share *= 2 * (1 - specimen.slope / 8)
    axial, lateral = np.minimum(share * np.array(specimen[1:3]), _MOST_GRAIN).round(2).tolist()
    return {"grain": lateral, "axial_grain": axial}


def _contrast(blocks: Sequence[np.ndarray], noise: Noise) -> float:
    """Return the brightest voxel's height over its noise, or 1 if that is more."""
    if not blocks:
        return 1.0
    peak = finite(blocks).max(keepdims=True)
    deviation = noise.deviation(peak)
    deviation = noise_deviation(blocks) if deviation is None else deviation[0]
    return max(float(peak[0] - np.median(finite(blocks))) / (deviation or 1.0), 1.0)


def fit_specimen(blocks: Sequence[np.ndarray], model: Model, as_spots: bool) -> Specimen:
    """Fit the spectrum of one channel's blocks by Whittle's marginal likelihood.

    The data's power is the specimen's times the PSF's, plus the noise's. With `as_spots`, the
    specimen is points on smooth bodies, whose spectrum is far steeper.
    """
    from scipy.optimize import minimize

    if not blocks or (kernel := model.blur.own_array()) is None:
        return Specimen()
    kernel, shape = widened(kernel, model.blur_sides), blocks[0].shape
    *depth, rows, columns = (np.arccos(np.cos(angle)) for angle in frequencies(shape, True))
    along, across = np.broadcast_arrays(sum(depth, np.zeros(())), np.hypot(rows, columns))
    step, width = 2 * np.pi / min(shape[-2:]), math.hypot(full_widths(kernel)[-1] / 2.355, 0.7)
    # The taper spreads each frequency over about three steps.
    kept = across >= max(_LOWEST_FREQUENCY / width, 3 * step)
    rings = np.round(across / step) + 1j * np.round(along, 3)
    _, bins, counts = np.unique(rings[kept], return_inverse=True, return_counts=True)

    def binned(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, values[kept]) / counts

    def power(values: np.ndarray) -> np.ndarray:
        return binned(np.abs(fourier(values, len(shape))) ** 2)

    if counts.size <= 5:
        return Specimen()
    blocks = [each for each in blocks if each.shape == shape]
    seen = np.mean([power(_tapered(each, model)) for each in blocks], axis=0)
    passed = power(wrapped(kernel.astype(float), shape))
    if not (seen.min() > 0 and passed.any()):
        return Specimen()
    seen, passed = seen / np.quantile(seen, 0.2), passed / passed.max()
    along, across = binned(along**2), binned(across**2)
    radii = np.log(across + model.scales[0] ** 2 * along) / 2
    # The logarithm of the specimen's power is linear in its height, slope and two variances.
    falls = radii.min() - radii
    design = np.array([np.ones_like(radii), falls * (not as_spots), -along, -across])
    # Under the taper, about half of the frequencies are independent.
    weights, leakage = counts * len(blocks) / 2, _leakage(shape, model.blur.shear)

    def slopes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected power, and the slopes of its logarithm.

        The last three values are the heights of the noise's power and of the bodies', and the share
        of the specimen that lies under the taper along Z.
        """
        signal, noise = passed * np.exp(values[:4] @ design), np.full(len(seen), np.exp(values[4]))
        bodies = as_spots * passed * np.exp(values[5] + 10 * falls)
        parts = np.vstack([design * signal, noise, bodies])
        leaks = (parts.reshape(-1, len(leakage)) @ leakage).reshape(parts.shape)
        parts += values[6] * leaks
        total = np.maximum(parts[0] + parts[5], 0) + parts[4]
        return total, np.vstack([parts, leaks[0] + leaks[5]]) / total

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        expected, rates = slopes(values)
        return weights @ (np.log(expected) + seen / expected), rates @ (
            weights * (1 - seen / expected)
        )

    top = math.log(seen.max())
    bounds = [(-20, top + 10), *[(0, 4)] * 3, (-20, top), (-20, top + 10), (0, 1)]
    values = minimize(
        loss, [top, 0 if as_spots else 2, 0, 0, 0, top - 2, 0.5], jac=True, bounds=bounds
    ).x
    rates = slopes(values)[1]
    errors = np.sqrt(np.diag(np.linalg.inv((rates * weights) @ rates.T + np.eye(7) / 16)))
    axial, lateral = np.maximum(values - errors / 2, 0)[2:4].tolist()
    if as_spots and len(shape) == 3:
        # A few planes can hide a spot's height, but it is hardly flatter than it is wide.
        axial = max(axial, lateral * model.scales[0] ** 2)
    return Specimen(float(values[1]), axial, lateral, float(errors[1]))


def _taper(length: int) -> np.ndarray:
    """Fade the outer fifth at each end, whose cut would spread over all frequencies."""
    places = np.arange(1, length + 1) / (length + 1)
    return np.sin(np.pi / 2 * np.minimum(5 * np.minimum(places, 1 - places), 1)) ** 2


def _overlap(length: int, lags: np.ndarray) -> np.ndarray:
    """Return the taper's product with itself, moved by each of the `lags`."""
    taper = _taper(length)
    return np.interp(lags, np.arange(1 - length, length), np.correlate(taper, taper, "full"))


def _leakage(shape: tuple[int, ...], shear: Shear | None) -> np.ndarray:
    """Return the change that the taper makes to a power spectrum along Z, as a matrix.

    It spreads the power, so a specimen that reaches a stack's faces seems sharper than it is.
    A skewed stack's slanted sides cut across Z too.
    """
    depth = math.prod(shape[:-2])
    steps, same = np.arange(depth), np.eye(depth // 2 + 1)
    lags = np.minimum(steps, depth - steps)
    overlap = _overlap(depth, lags)
    if shear:
        overlap *= _overlap(shape[shear.axis], shear.step * lags)
    spread = np.fft.fft(overlap).real
    return same[:, lags] @ spread[steps[:, None] - steps[: len(same)]] / spread.sum() - same


def _tapered(block: np.ndarray, model: Model) -> np.ndarray:
    block = fill_holes(block[None].astype(float))[0]
    block = block - block.mean(axis=(-2, -1), keepdims=True)
    block *= math.prod(np.ix_(*map(_taper, block.shape)))
    if shear := model.blur.shear:
        return shear.rolled(block[None], shear.whole(model.corner[0], len(block)))[0]
    return block
