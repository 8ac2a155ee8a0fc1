"""Cross-validation: score a model by fitting part of the data, and predicting the rest."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..backend.arrays import Array, namespace, on_gpu, to_host
from ..backend.threads import side_by_side
from ..model.clipping import censor
from ..model.grain import neighbour_shares
from ..model.model import Model
from ..model.problem import Units, build_problem, predict
from ..model.residuals import measure_residuals
from ..model.second_pass import second_pass
from ..noise.statistics import block_means
from ..priors import Prior
from ..solvers import ADMM
from ..solvers.driver import Run
from ..terms.problem import Problem

Value = TypeVar("Value")

# No seed that anybody simulates noise with: the same draws would not be independent of it.
_SEED = 0x9E3779B97F4A7C15
_HELD_VOXELS, _HELD_LIGHT = 0.12, 0.2
# A small image is divided several ways, until about this many voxels have been tested.
_ENOUGH_VOXELS, _MOST_FOLDS = 50_000, 4
# If a kernel's peak has neighbours this dim, they tell little of a voxel that is held out.
_SHARP_KERNEL = 0.45
# A lower `noise_correlations` than this hardly misleads.
_SHARED_NOISE = 1.25
# The best strength grows as this power of the noise's variance.
_NOISE_POWER = 0.65
_RIM, _WRAPPED_RIM = 4, 8
_BOXES = (2, 2, 2), (4, 8, 8)


class Crop(NamedTuple):
    """A (channel, *space) block, and the model of its frame and its planes."""

    data: Array
    model: Model


class Fold(NamedTuple):
    """A crop as the data to fit, and `test`, whose noise is independent. Both may hold NaN."""

    train: Array
    test: Array
    model: Model


def correlated_axes(correlations: dict[int, float]) -> list[int]:
    """List the axes along which a voxel's neighbours give its noise away."""
    return [axis for axis, ratio in correlations.items() if ratio > _SHARED_NOISE]


def thins_photons(model: Model, correlated: Collection[int]) -> bool:
    """Tell whether to divide the exposure, because the blur is too slight to hold voxels out."""
    kernel = model.own_kernel(0)
    return kernel is None or (not correlated and max(neighbour_shares(kernel)[-2:]) < _SHARP_KERNEL)


def make_folds(crops: Sequence[Crop], correlated: Collection[int]) -> tuple[list[Fold], float]:
    """Divide the crops, and return the factor from their best strength to the whole data's.

    Under a blur, voxels are held out, which needs no knowledge of the noise's size. Without one,
    the exposure is divided instead. Along `correlated` axes a held voxel's neighbours go too.
    """
    random = np.random.default_rng(_SEED)
    known = sum(int(np.isfinite(to_host(crop.data)).sum()) for crop in crops)
    folds, factor = [], 1.0
    for crop in list(crops) * min(_MOST_FOLDS, math.ceil(_ENOUGH_VOXELS / known)):
        data, parts = to_host(crop.data), None
        if thins_photons(crop.model, correlated):
            excess = crop.model.read_excess(data)
            pairs = zip(crop.model.noises, data + excess, strict=True)
            parts = [noise.thin(values, _HELD_LIGHT, random) for noise, values in pairs]
        if parts and parts[0] is not None:
            test = np.array(parts) - excess
            folds += _fold(crop, (data - _HELD_LIGHT * test) / (1 - _HELD_LIGHT), test)
            factor = (1 - _HELD_LIGHT) ** _NOISE_POWER
        else:
            tested, hidden = _hold_out(data.shape, correlated, _HELD_VOXELS, random)
            train, test = np.where(hidden, np.nan, data), np.where(tested, data, np.nan)
            if crop.model.fixed_grid:
                _clear_rim(test, _WRAPPED_RIM, 8)
            folds += _fold(crop, train, test)
            factor = (1 - hidden.mean()) ** (_NOISE_POWER - 1) if not hidden.all() else 1.0
    return folds, float(factor)


def hold_out(crop: Crop, correlated: Collection[int], share: float) -> list[Fold]:
    """Return the fold that tests a `share` of the voxels, unless that leaves nothing."""
    data = to_host(crop.data)
    tested, hidden = _hold_out(data.shape, correlated, share, np.random.default_rng(_SEED))
    return _fold(crop, np.where(hidden, np.nan, data), np.where(tested, data, np.nan))


def _fold(crop: Crop, train: np.ndarray, test: np.ndarray) -> list[Fold]:
    if crop.model.kernels and crop.model.boundary == "open":
        _clear_rim(test, _RIM, 12)
    if not (np.isfinite(train).any() and np.isfinite(test).any()):
        return []
    xp = namespace(crop.data)
    return [Fold(xp.asarray(train, np.float32), xp.asarray(test, np.float32), crop.model)]


def _clear_rim(test: np.ndarray, deepest: int, divisor: int) -> None:
    """Leave out the rim, where the loss follows how far the pad has converged."""
    for axis in range(1, test.ndim):
        view = np.moveaxis(test, axis, 0)
        if depth := min(deepest, len(view) // divisor):
            view[:depth] = view[-depth:] = np.nan


def _hold_out(
    shape: tuple[int, ...], correlated: Collection[int], share: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Choose the voxels to test, and those to hide."""
    from scipy.ndimage import maximum_filter

    reach = 5 if len(correlated) < 3 else 3
    window = [1, *(reach if axis in correlated else 1 for axis in range(len(shape) - 1))]
    share *= (2 if correlated else 1) / math.prod(window)
    tested = np.broadcast_to(random.random(shape[1:]) < share, shape)
    return tested, maximum_filter(tested, window) if correlated else tested


class CrossValidation:
    """One prior on the divided crops, at a strength that can be changed with a warm start."""

    def __init__(self, folds: Sequence[Fold], prior: Prior, strength: float) -> None:
        self.prior, self.strength, self._folds = prior, strength, folds

        def pose(number: int) -> tuple[Problem, Units]:
            model = replace(folds[number].model, prior=prior).at_strength(strength)
            return build_problem(model, folds[number].train)

        posed = self._for_each_fold(pose)
        self._runs = [Run(problem, ADMM()) for problem, _ in posed]
        self._units = [units for _, units in posed]

    def _for_each_fold(self, work: Callable[[int], Value]) -> list[Value]:
        jobs = [functools.partial(work, number) for number in range(len(self._folds))]
        return [job() for job in jobs] if on_gpu(self._folds[0].train) else side_by_side(jobs)

    def score(
        self, strength: float, iterations: int, tolerance: float, watch: Callable[[], bool]
    ) -> tuple[float, np.ndarray]:
        """Move to `strength`. Return the data term on the test, and each tested voxel's error.

        The first finds a strength best, since it weighs each voxel by its noise. The second
        compares priors best, since they differ where the image is bright. `watch` is called after
        each of the first fold's iterations, in the caller's thread, and cancels them all.
        """
        cancelled = threading.Event()

        def one(number: int) -> tuple[float, np.ndarray]:
            def is_cancelled(fraction: float) -> bool:
                if not number and watch():
                    cancelled.set()
                return cancelled.is_set()

            run, units = self._runs[number], self._units[number]
            problem, fidelity = run.problem, run.problem.data.function
            problem.scale_strength(strength / self.strength)
            run.reweight()
            run.advance(iterations, tolerance, is_cancelled)
            predicted = predict(problem, problem.clipped(run.image))
            test = units.inward(censor(self._folds[number].model, self._folds[number].test)[0])
            total = float(np.nansum(to_host(fidelity.risk(predicted, test)), dtype=float))
            seen = fidelity.nearest_allowed(predicted, test)
            error = units.level * np.abs(to_host(predicted - seen), dtype=float)
            return units.level * total, error[np.isfinite(error)] ** fidelity.error_power

        totals, errors = zip(*self._for_each_fold(one), strict=True)
        self.strength = strength
        return sum(totals), np.concatenate(errors)

    def second_pass_share(self) -> float:
        """Return the share of the second pass that predicts the test best, by least squares."""

        def sums(number: int) -> np.ndarray:
            run, units, fold = self._runs[number], self._units[number], self._folds[number]
            image, fidelity = run.problem.clipped(run.image), run.problem.data.function
            change = second_pass(fold.model, run.problem, units, image)
            test = fidelity.nearest_allowed(image, units.inward(censor(fold.model, fold.test)[0]))
            error, change = (units.level * to_host(each) for each in (test - image, change))
            known = np.isfinite(error)
            return np.array([np.sum(change * each, where=known) for each in (error, change)])

        along, length = np.sum(self._for_each_fold(sums), axis=0)
        return round(float(np.clip(along / (length or 1.0), 0, 1)), 2)

    def results(self) -> list[np.ndarray]:
        """Return each fold's image within its frame, in the problem's units."""
        images = [to_host(run.problem.framed(run.image)) for run in self._runs]
        if shear := self._folds[0].model.shear:
            # Shapes are measured in them, so a skewed stack's planes are rolled into line.
            return [shear.rolled(each, shear.whole(0, each.shape[1])) for each in images]
        return images

    def misfit(self) -> float:
        """Tell how much more the residuals agree across wide boxes than across small ones.

        Noise gives 1 or less, even if neighbours share it. A model that does not fit gives more.
        """
        squares = np.zeros((2, 2))
        for run, units, fold in zip(self._runs, self._units, self._folds, strict=True):
            predicted = units.outward(predict(run.problem, run.problem.clipped(run.image)))
            channels = zip(to_host(fold.train), to_host(predicted), fold.model.noises, strict=True)
            for data, fitted, noise in channels:
                errors = measure_residuals(data, fitted, noise)[0]
                for sums, sides in zip(squares, _BOXES, strict=True):
                    box = np.minimum(sides[-data.ndim :], data.shape).tolist()
                    known = block_means(np.isfinite(data).astype(np.float32), box)
                    sums += math.prod(box) * np.sum(block_means(errors, box) ** 2), known.sum()
        small, wide = squares[:, 0] / np.maximum(squares[:, 1], 1e-9)
        return math.sqrt(wide / small) if small else 1.0
