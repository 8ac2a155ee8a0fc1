"""Fit a specimen's power spectrum to an image's, by Whittle's marginal likelihood.

Points, threads, sheets and solid bodies have spectra that fall as the frequency to the power 0, 1,
2 and 4. Soft ones lose a Gaussian besides. The image's power is the specimen's times the PSF's,
plus the noise's. Unlike a held-out loss, this likelihood also punishes a model that is too sharp.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backend.transforms import fourier, frequencies
from ..model.grain import widened
from ..model.model import Model
from ..model.padding import fill_holes
from ..operators.kernel import wrapped
from ..psf.peak import sampled_sigmas
from ..skew.geometry import Shear

# The ranges of the slope: for spots, for all other shapes, and for either.
POINTS, SHAPES, ANY = (0, 0), (1, 4), (0, 4)
# The lowest lateral frequency that is fitted, in radians for each standard deviation of the PSF.
# A lower one steadies the fit, but lets haze into it. It was set on the quality benchmark.
_LOWEST_FREQUENCY = 0.6
# A specimen's finest detail is taken to be at most this many times as long along Z as it is wide.
# Less finds more of that benchmark's widened PSFs, and takes more of its tall spots for them.
_TALLEST = 1.75


class Specimen(NamedTuple):
    """A fit's `loss`, its `slope`, and the least softness that fits, as variances in voxels.

    The `misfit` is how many standard errors the loss lies above that of a true model.
    """

    loss: float = 0.0
    misfit: float = 0.0
    slope: float = 4.0
    axial: float = 0.0
    lateral: float = 0.0


class Spectrum:
    """The power of one channel's blocks, in rings about the Z axis, and the `model` of its blur."""

    def __init__(self, blocks: Sequence[np.ndarray], model: Model) -> None:
        self._model, self._seen = model, np.zeros(0)
        if not blocks or (kernel := model.blur.own_array()) is None:
            return
        self._kernel, self._shape = kernel, (shape := blocks[0].shape)
        *depth, rows, columns = (np.arccos(np.cos(angle)) for angle in frequencies(shape, True))
        along, across = np.broadcast_arrays(sum(depth, np.zeros(())), np.hypot(rows, columns))
        step, width = 2 * np.pi / min(shape[-2:]), sampled_sigmas(kernel)[-1]
        # The taper spreads each frequency over about three steps.
        self._kept = across >= max(_LOWEST_FREQUENCY / width, 3 * step)
        rings = (np.round(across / step) + 1j * np.round(along, 3))[self._kept]
        _, self._bins, self._counts = np.unique(rings, return_inverse=True, return_counts=True)
        self._along, self._across = self._binned(along**2), self._binned(across**2)
        blocks = [each for each in blocks if each.shape == shape]
        self._seen = np.mean([self._power(_tapered(each, model)) for each in blocks], axis=0)
        # Under the taper, about half of the frequencies are independent.
        self._weights = self._counts * len(blocks) / 2
        self._leakage = _leakage(shape, model.blur.shear)

    def _binned(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._bins, values[self._kept]) / self._counts

    def _power(self, values: np.ndarray) -> np.ndarray:
        return self._binned(np.abs(fourier(values, values.ndim)) ** 2)

    def fit(
        self, slopes: tuple[float, float], oriented: bool = False, kernel: np.ndarray | None = None
    ) -> Specimen:
        """Fit a specimen whose slope lies in this range, on smooth bodies of a far steeper one.

        `oriented` allows for flat or upright shapes, which fits better but unsteadies the softness.
        Another `kernel` than the model's must itself explain any softness beyond the tallest.
        """
        from scipy.optimize import least_squares

        if self._seen.size <= 5 or not self._seen.min() > 0:
            return Specimen()
        blur = widened(self._kernel if kernel is None else kernel, self._model.blur_sides)
        if not (passed := self._power(wrapped(blur.astype(float), self._shape))).any():
            return Specimen()
        seen, passed = self._seen / np.quantile(self._seen, 0.2), passed / passed.max()
        along, across, flatness = self._along, self._across, self._model.scales[0] ** 2
        radii, tallest = across + flatness * along, _TALLEST**2 * flatness
        falls = np.log(radii.min() / radii) / 2
        # The logarithm of the specimen's power is linear in its height, slope and two variances,
        # and in a fifth value, by which flat or upright shapes favour a direction at every scale.
        tall = along if kernel is None else along + across / tallest
        design = np.array([np.ones_like(radii), falls, -tall, -across, flatness * along / radii])

        def rates(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the expected power, and the slopes of its logarithm.

            The last three values are the heights of the bodies' power and of the noise's, and the
            share of the specimen that lies under the taper along Z.
            """
            smooth = passed * np.exp(values[5] + 10 * falls)
            parts = np.vstack([design * passed * np.exp(values[:5] @ design), smooth])
            leaks = (parts.reshape(-1, len(self._leakage)) @ self._leakage).reshape(parts.shape)
            parts += values[7] * leaks
            noise = np.full(len(seen), np.exp(values[6]))
            total = np.maximum(parts[0] + parts[5], 0) + noise
            return total, np.vstack([parts, noise, leaks[0] + leaks[5]]) / total

        def residuals(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the deviance residuals and their slopes."""
            expected, each = rates(values)
            excess = seen / expected - 1
            sizes = np.sqrt(np.maximum(2 * self._weights * (excess - np.log1p(excess)), 1e-20))
            return np.copysign(sizes, excess), (-each * self._weights * np.abs(excess) / sizes).T

        top = math.log(seen.max())
        height, favour = (-20, top + 10), (-4, 4) if oriented else (0, 0)
        low, high = np.transpose([height, slopes, (0, 4), (0, 4), favour, height, height, (0, 1)])
        # A trust region, since a line search can leap to where a part has no power and no slope.
        # Bodies can pass for soft spots, so both are tried.
        tries = [
            least_squares(
                lambda values: residuals(values)[0],
                [top, np.mean(slopes), softness, softness, 0, top - 6, 0, 0.5],
                lambda values: residuals(values)[1],
                (low, high + 1e-9),
                ftol=1e-5,
                max_nfev=60,
            )
            for softness in (0.1, 2)
        ]
        found = min(tries, key=lambda each: each.cost)
        each = rates(found.x)[1] * (low < high)[:, None]
        errors = np.sqrt(np.diag(np.linalg.inv((each * self._weights) @ each.T + np.eye(8) / 16)))
        axial, lateral = np.maximum(found.x - errors / 2, 0)[2:4].tolist()
        # A few planes can hide a spot's height, but it is hardly flatter than it is wide. Nor is
        # anything far taller, which a PSF that is too short would else suggest.
        least = flatness * lateral if slopes == POINTS else 0.0
        most = max(tallest, 1) * float((found.x + errors)[3])
        axial = min(max(axial, least), most) * (len(self._shape) == 3)
        misfit = (2 * found.cost - len(seen)) / math.sqrt(2 * len(seen))
        return Specimen(found.cost, misfit, float(found.x[1]), axial, lateral)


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
    """Fade a block out towards its sides and its large holes, which cut through the specimen."""
    from scipy import ndimage

    # At the edge of a large hole this is 2%. Scattered holes hardly change it, and are filled.
    window = np.exp(-8 * ndimage.gaussian_filter(1.0 * np.isnan(block), 4))
    block = fill_holes(block[None].astype(float))[0]
    block = block - np.average(block, (-2, -1), window, keepdims=True)
    block *= window * math.prod(np.ix_(*map(_taper, block.shape)))
    if shear := model.blur.shear:
        return shear.rolled(block[None], shear.whole(model.corner[0], len(block)))[0]
    return block
