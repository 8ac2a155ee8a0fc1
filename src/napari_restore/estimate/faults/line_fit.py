"""Tell a fault of lines from the specimen. A line is a row, a column or a plane.

A fault is the same all along a line, and is independent from one line to the next. The specimen
differs along the line, and is smooth from line to line. So the data is split into octave bands
across the lines, and in each band a line's fault is fitted by weighted least squares to its parts,
of which those with little specimen count most. The finest band says whether there is a fault and
how large it is. A Wiener filter then takes from each band what such a fault would put there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

# Gains with this deviation are faults. Smaller ones do no harm, and larger ones are the edges of a
# specimen that no PSF has blurred.
LEAST_GAIN, MOST_GAIN = 0.003, 0.4
# A fault's variance must be this many times that of its estimate. A smaller one does no harm, and
# could be noise that neighbours share.
_LEAST_POWER_RATIO = 2.0
# A band with this many times the power that the fault explains holds specimen, such as a fibre
# along a line. A lower value keeps fainter fibres whole, and leaves more of the fault.
_SPECIMEN_POWER = 4.0
# The specimen is taken to be blurred by this share of the PSF's sigma, within these limits in
# lines. Wider finds more faults in short stacks, but relies on a PSF that may be wrong.
_PSF_MARGIN, _SPECIMEN_SIGMAS = 0.8, (0.7, 1.2)
# The quietest fifth of the lines has about 0.35 of a fault's power, and next to none of the power
# of a bundle of fibres.
_LEAST_QUIET_POWER = 0.12
_FOURTH_DIFFERENCE = np.array([1.0, -4, 6, -4, 1]) / 16
# The median of a normal variable's square, and the rounds in which a fit and its weights settle.
_MEDIAN_SQUARE, _ROUNDS = 0.455, 3
# Fewer lines, or parts of a line, cannot tell a fault from the specimen.
FEWEST_LINES, FEWEST_PARTS, _GROUPS, _RUN = 8, 4, 8, 48


class Lines(NamedTuple):
    """Data to which a fault of size 1 adds `pattern`, with axes (line, series, part, voxel).

    Each series has faults of its own, of a common size. `variance` is the noise's in one voxel of
    each part, and is infinite where that is unknown.
    """

    values: np.ndarray
    pattern: np.ndarray
    variance: np.ndarray


class BandFit(NamedTuple):
    """Each line's fault in one band, with its `variance`, and the `misfit` that it leaves."""

    fault: np.ndarray
    variance: np.ndarray
    misfit: float


def fit_finest_band(lines: Lines) -> BandFit:
    """Estimate the fault's fourth differences, which keep an alternating fault as it is."""
    return _fit_band(
        lines, fourth_differences(lines.values), 1, float(np.sum(_FOURTH_DIFFERENCE**2))
    )


def evidence(fit: BandFit, psf_sigma: float, of_most_lines: bool = True) -> float:
    """Return twice the log of the likelihood ratio for a fault, or 0 for none.

    The rival is a specimen that all parts share, which the PSF has blurred by `psf_sigma` lines.
    """
    from scipy.fft import dct

    known, count = np.isfinite(fit.variance), len(fit.fault)
    if known.sum() < FEWEST_LINES:
        return 0.0
    scores = fit.fault / np.sqrt(fit.variance)
    response = _difference_spectrum(np.pi * np.arange(count // 3, count) / count) * known.mean()
    power = dct(scores, axis=0, norm="ortho")[count // 3 :] ** 2 / response[:, None]
    # Medians, since a fibre fills only a few lines, and a grating only a few frequencies.
    typical = min(np.median(power), np.median(scores[known] ** 2) if of_most_lines else math.inf)
    if typical < _MEDIAN_SQUARE * (1 + _LEAST_POWER_RATIO):
        return 0.0
    size = _fault_variance(fit.fault, fit.variance)
    relative = fit.fault**2 / (fit.variance + size)
    if of_most_lines and np.quantile(_local_mean(relative, 4)[known], 0.2) < _LEAST_QUIET_POWER:
        return 0.0
    noise = float(np.median(fit.variance[known] / (fit.variance[known] + size)))
    # Weights that change faster than the specimen would make it look rough.
    scores = fit.fault / np.sqrt((fit.variance + size) * noise)
    # The first and last two lines lack neighbours. Short runs of the rest keep the work linear.
    length = min(count - 4, _RUN)
    runs = scores[2:][: (count - 4) // length * length].T.reshape(-1, length)
    narrowest = np.clip(_PSF_MARGIN * psf_sigma, *_SPECIMEN_SIGMAS)
    levels = np.append(0, np.geomspace(0.1, 1e3 * np.mean(runs**2), 40))
    shares, modes = _modes(length, narrowest)
    observed, costs = np.mean((runs @ modes) ** 2, axis=0), []
    for smoother in (1, 2, 6):
        # The axes are the fault's level, the specimen's, and the mode.
        expected = 1 + levels[:, None, None] + levels[:, None] * shares**smoother
        costs.append(len(runs) * np.sum(observed / expected + np.log(expected), axis=-1).min(1))
    cost = np.min(costs, axis=0)
    return float(cost[0] - cost.min()) if levels[cost.argmin()] > _LEAST_POWER_RATIO else 0.0


def _modes(length: int, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a blurred specimen's relative power in the modes that whiten fourth differences."""
    from scipy.linalg import eigh, toeplitz

    angles = np.linspace(0, np.pi, 4 * _RUN + 1)
    # Weights that vary from line to line put a little power at the lowest frequencies.
    white = _difference_spectrum(angles) + 0.02
    blurred = white * np.exp(-((sigma * angles) ** 2))
    shares, modes = eigh(*(toeplitz(np.fft.irfft(each)[:length]) for each in (blurred, white)))
    kept = shares < math.exp(-(sigma**2))
    return np.maximum(shares[kept], 0) / math.exp(-(sigma**2)), modes[:, kept]


def _difference_spectrum(angles: np.ndarray) -> np.ndarray:
    """Return the spectrum of white noise's fourth differences, with a mean of 1."""
    return np.sin(angles / 2) ** 8 / np.sum(_FOURTH_DIFFERENCE**2)


def measure_fault(without: Callable[[np.ndarray | None], Lines]) -> np.ndarray:
    """Return the fault of each (line, series). `without` gives the data with one taken out."""
    found = None
    for _ in range(_ROUNDS):
        found = _wiener_filter(without(found), found)
    assert found is not None
    return found


def _wiener_filter(lines: Lines, removed: np.ndarray | None) -> np.ndarray:
    from scipy.fft import dct, idct

    total, size = np.zeros(lines.values.shape[:2]), None
    spectra = [dct(each, axis=0) for each in (lines.values, total if removed is None else removed)]
    for scale, response in _bands(len(total)):
        detail, earlier = (idct((each.T * response).T, axis=0) for each in spectra)
        share = float(np.mean(response**2))
        fault, variance, _ = _fit_band(lines, detail, scale, share)
        fault = fault + earlier
        if size is None:
            size = _fault_variance(fault, variance) / share
        # The specimen in a wider band spans more parts, which then err alike.
        explained = size * share + variance * math.sqrt(scale)
        specimen = _local_mean(fault**2, 6 * scale) - _SPECIMEN_POWER * explained
        total += fault * size * share / (explained + np.maximum(specimen, 0))
    return total - total.mean(axis=0)


def _fault_variance(fault: np.ndarray, variance: np.ndarray) -> float:
    """Estimate a fault's variance, on the lines that show it well and deaf to a few fibres."""
    known = variance[np.isfinite(variance)]
    if not known.size:
        return 0.0
    good = variance <= 4 * np.median(known)
    squares = fault[good] ** 2
    power = np.median(squares) / _MEDIAN_SQUARE
    for _ in range(2 * _ROUNDS):
        # Three deviations is the most that any line counts for.
        power = np.minimum(squares, 9 * power).mean()
    return max(float(power - np.median(variance[good])), 0.0)


def _bands(count: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each octave's width in lines, and its response at the cosine frequencies."""
    smoothing = 1 - np.sin(np.pi * np.arange(count) / count / 2) ** 4
    finer = np.ones(count)
    for octave in range(count.bit_length() - 1):
        coarser = smoothing ** (16.0**octave)
        yield 2**octave, (finer - coarser).astype(np.float32)
        finer = coarser


def _fit_band(lines: Lines, detail: np.ndarray, scale: int, share: float) -> BandFit:
    """Fit the pattern to one band's `detail`, which has a `share` of the noise's power.

    A part's weight is one over the power that the fit leaves in it, on the lines round about.
    """
    pattern = _local_mean(np.broadcast_to(lines.pattern, detail.shape), scale)
    response = np.sqrt(np.einsum("...v,...v->...", pattern, pattern), dtype=float)
    seen = np.einsum("...v,...v->...", pattern, detail) / np.maximum(response, 1e-30)
    unknown = ~np.isfinite(lines.variance)
    noise = share * _local_mean(np.where(unknown, 0, lines.variance), 2 * scale)
    trusted = (_local_mean(unknown.astype(np.float32), 2 * scale) < 0.5 / (2 + 4 / scale)) & (
        noise > 0
    )
    left, noisy = seen, trusted & (seen != 0)
    for _ in range(_ROUNDS):
        power = _local_mean(left**2, 3 * scale)
        # No part is believed for agreeing better than the noise, or than most of the others.
        floor = noise * max(1.0, np.median(power[noisy] / noise[noisy]) if noisy.any() else 1)
        power = np.where(trusted, np.maximum(power, floor), np.inf)
        weights = response / power
        precision = np.sum(weights * response, axis=-1)
        precision[precision == 0] = np.nan
        fault = np.nan_to_num(np.sum(weights * seen, axis=-1) / precision)
        left = seen - fault[..., None] * response
    # Neighbouring parts may err alike, which shows between groups of them.
    parts = seen.shape[-1]
    groups = np.add.reduceat(weights * left, np.arange(0, parts, math.ceil(parts / _GROUPS)), -1)
    scatter = np.sum(groups**2, axis=-1) * groups.shape[-1] / (groups.shape[-1] - 1)
    variance = np.maximum(_local_mean(np.nan_to_num(scatter / precision), 3 * scale), 1) / precision
    misfit = float(np.log(power[trusted]).sum())
    return BandFit(fault, np.where(np.isnan(variance), np.inf, variance), misfit)


def fourth_differences(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return the finest band along an axis."""
    from scipy.ndimage import correlate1d

    return correlate1d(values, _FOURTH_DIFFERENCE, axis)


def _local_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Average over the lines within `reach`."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(values, 2 * reach + 1, axis=0)
