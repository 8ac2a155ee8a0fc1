"""Find a pupil's Zernike terms from the gradient that one trial restoration gives for all of them.

To first order, a term only turns the phases of the transfer function. That costs the data nothing,
since the image can turn back, but it costs the prior: edges ring, and spots grow tails. At a
solution, the slope of that cost is the residuals' correlation with the turned prediction. Unlike
the held-out loss, it is blind to the PSF's width, and so has no liking for a narrow one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..backend.transforms import fourier, inverse_fourier
from ..model.model import Model
from ..model.problem import Units, predict
from ..operators.kernel import Kernel, wrapped
from ..psf.optics import Optics
from ..solvers.driver import Run
from .cross_validation import EVIDENCE, CrossValidation
from .folds import Fold

# Of the five terms, those that are found together: spherical aberration, coma and astigmatism.
_GROUPS = ([0], [1, 2], [3, 4])
# In radians RMS: the longest step, beyond which the slope says little, and a change too small to
# matter. The quality benchmark's largest aberrations are reached in four steps.
_LONGEST_STEP, _NEGLIGIBLE, _MOST_STEPS = 0.35, 0.05, 6
# From here on, spherical aberration splits a confocal's focus, and the slope no longer turns. Too
# much then costs that benchmark up to 10 dB, and too little about 1.
_SPLIT_FOCUS = 0.58


def fit_phases(
    optics: Optics, kernel: Callable[[Optics], Kernel], trials: CrossValidation
) -> Optics:
    """Return the optics with the terms whose slopes are plainly not zero.

    This is forward selection by Rao's score test, with the steps of Barzilai and Borwein.
    """
    arrays = [kernel(_plus(optics, step)).array for step in _NEGLIGIBLE * np.eye(6, 5, -1)]
    terms, step, before = np.zeros((3, 5))
    is_free, most = np.zeros(5, bool), np.inf if optics.kind == "widefield" else _SPLIT_FOCUS
    for _ in range(_MOST_STEPS):
        change = functools.partial(Model.with_kernel, kernel=kernel(_plus(optics, terms)))
        read = trials.run([change], functools.partial(_slopes, arrays))[0]
        each_voxel, curvatures = (np.concatenate(each, axis=1) for each in zip(*read, strict=True))
        clusters = np.array([np.bincount(trials.clusters, each) for each in each_voxel])
        slopes, curvatures = clusters.sum(axis=1), curvatures.sum(axis=1) + 1e-30
        # However steady a slope is, it is no evidence unless a step would gain likelihood by it.
        scores = slopes / np.sqrt(clusters.var(axis=1) * clusters.shape[1] + _LONGEST_STEP**-2)
        for group in _GROUPS:
            is_free[group] |= np.linalg.norm(scores[group]) > EVIDENCE
        # Within a standard error of none, a slope no longer says which way to go.
        is_off = is_free & (np.abs(scores) > 1)
        if not is_off.any() or trials.monitor.cancelled:
            break
        # The image takes up most of a term's effect. The last step tells how much is left.
        left = (before - slopes) @ step / (curvatures @ step**2) if step.any() else 0.0
        step, before = is_off * slopes / curvatures, slopes
        step /= max(left, np.linalg.norm(step) / _LONGEST_STEP)
        step = np.clip(terms + step, -most, most) - terms
        terms += step
        if np.linalg.norm(step) < _NEGLIGIBLE:
            break
    return _plus(optics, terms * (np.abs(terms) > _NEGLIGIBLE))


def _plus(optics: Optics, terms: np.ndarray) -> Optics:
    """Return the optics with these terms added to the aberrations that they have."""
    if not terms.any():
        return optics
    terms = terms.round(3)
    spherical = np.add(optics.spherical, terms[0]).tolist()
    coma, astigmatism = np.add([optics.coma, optics.astigmatism], terms[1:].reshape(2, 2)).tolist()
    return replace(optics, spherical=spherical, coma=coma, astigmatism=astigmatism)


def _slopes(
    arrays: list[np.ndarray], fold: Fold, run: Run, units: Units, test: Array
) -> tuple[np.ndarray, np.ndarray]:
    """Return each term's slope and curvature at each tested voxel, with the image held still.

    The `arrays` are a PSF, and that PSF after a small step in each term.
    """
    problem, xp, tested = run.problem, namespace(test), np.isfinite(to_host(test))
    kernels = [fold.model.blur.own[0].array, *arrays]
    own, first, *stepped = (_core_transfer(xp.asarray(each), problem.grid) for each in kernels)
    spectrum = fourier(run.image, 3) * 1j * xp.exp(1j * xp.angle(own))
    upright = xp.exp(-1j * xp.angle(first)) / _NEGLIGIBLE
    turned = (inverse_fourier(spectrum * (each * upright).imag, problem.grid) for each in stepped)
    changes = np.array([to_host(problem.framed(each))[tested] for each in turned])
    predicted = predict(problem, run.image)
    errors, light = (to_host(each)[tested] for each in (test - predicted, units.outward(predicted)))
    weights = (to_host(units.size).item() / np.asarray(fold.model.noises[0].deviation(light))) ** 2
    return weights * errors * changes, weights * changes**2


def _core_transfer(kernel: Array, grid: tuple[int, ...]) -> Array:
    """Return the transfer function of a PSF's core. Its far cone would wrap round the grid."""
    taper = np.ones(())
    for length, side in zip(kernel.shape, grid, strict=True):
        places = np.abs(np.arange(length) - length // 2) / (min(length, side // 2) // 2 + 1)
        taper = np.multiply.outer(taper, np.cos(np.pi / 2 * np.clip(2 * places - 1, 0, 1)) ** 2)
    return fourier(wrapped((kernel * namespace(kernel).asarray(taper)).astype(np.float32), grid), 3)
