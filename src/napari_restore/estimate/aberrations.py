"""Fit a computed PSF's aperture and aberrations to a stack."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..backend.arrays import to_host
from ..backend.transforms import fast_length
from ..inputs.source import Region, Source
from ..noise import Poisson
from ..progress import Monitor
from ..psf.optics import Optics
from ..psf.render import nyquist_limits
from .choose import Chooser
from .cross_validation import Crop, Fold, correlated_axes, hold_out
from .frames import for_frame
from .gauss_newton import Fit, Indices
from .haze import view_around, without_far_haze
from .held_out import HeldOut, quick_kernel
from .pilot import Binned
from .sample import most_detailed
from .strength import first_strength

# The unknowns: the share of the aperture that is lost; spherical aberration, and its rise from the
# middle to the last plane; coma; astigmatism. The last two stand in for what a wider PSF would
# otherwise be chosen for: the logarithm of the strength, and the share of the background given up.
_APERTURE, _SPHERICAL, _RISE = (0,), (1,), (2,)
_COMA, _ASTIGMATISM, _NUISANCE = (3, 4), (5, 6), (7, 8)
_STEPS = np.array([0.035, 0.15, 0.25, 0.15, 0.15, 0.15, 0.15, 0.5, 0.2])
_LOWEST = np.array([0.0, -2.5, -1.5, -1.2, -1.2, -1.2, -1.2, -2.5, 0.0])
_HIGHEST = np.array([0.3, 2.5, 1.5, 1.2, 1.2, 1.2, 1.2, 3.0, 1.0])
_HELD_VOXELS, _DETAIL = 0.2, (4, 8, 8)
# The fit compares cones, and so needs more room round its crop than a search of strengths.
_HAZE_PAD = 32
FEWEST_PLANES, _USUAL_RUNS = 6, 40


def fit_optics(
    optics: Optics, chooser: Chooser, source: Source, xp: Any, monitor: Monitor
) -> Optics:
    """Return the optics with the aberrations that one channel of a stack clearly supports."""
    if source.shape[0] < FEWEST_PLANES or not chooser.sample.blocks:
        return optics
    fitter = _Fitter(chooser, source, xp, monitor)
    given = replace(optics, spacing=source.layout.spacing_of(source.spacing) or optics.spacing)
    found = fitter.aperture(given) if optics.kind == "widefield" else given
    return replace(fitter.aberrations(found, given.effective_na), spacing=optics.spacing)


class _Fitter:
    """Fits on the most detailed place of a stack, and checks on the next."""

    def __init__(self, chooser: Chooser, source: Source, xp: Any, monitor: Monitor) -> None:
        self._chooser, self._source, self._xp, self._monitor = chooser, source, xp, monitor
        self._model = replace(chooser.model(constrain=False), psf_error=0.0)
        self._runs = itertools.count()
        assert self._model.kernels
        self._stack = source.shape[0], self._model.kernels[0, 0].plane_light

    def aperture(self, optics: Optics) -> Optics:
        """Fit the aperture to the cone. Elsewhere a wider PSF looks like a smoother specimen."""
        view = self._view(0, self._chooser.sample.regions[0])
        if not (folds := _folds(Crop(self._xp.asarray(view.data), view.model), ())):
            return optics
        score = HeldOut(folds, optics, *self._stack, view.factor)
        return _with_values(optics, self._solve(score, optics, [[_APERTURE]]))

    def aberrations(self, optics: Optics, given_aperture: float | None) -> Optics:
        """Fit the Zernike terms to the fine detail, which also has a say on the aperture."""
        if (score := self._detail(0, optics)) is None:
            return optics
        given = optics
        is_thin = not self._model.cone and optics.spacing[0] < 1.6 * nyquist_limits(optics)[0]
        if is_thin and optics.plane_fill:
            # A plane is recorded at one focus. That matters where the PSF is a few planes thick.
            both = optics, replace(optics, plane_fill=0.0)
            thick, thin = (np.sum(self._residuals(score, each, 0 * _STEPS) ** 2) for each in both)
            optics = both[bool(thin < thick - 2)]
        values = self._solve(score, optics, [[_SPHERICAL, _RISE], [_COMA], [_ASTIGMATISM]])
        if values.any() and (other := self._detail(1, optics)):
            # A cell can act as a lens of its own, and what it does holds nowhere else.
            before, after = (self._residuals(other, optics, each) for each in (0 * values, values))
            losses = np.bincount(other.clusters, after**2 - before**2)
            if losses.sum() > losses.std() * np.sqrt(losses.size):
                values = 0 * values
        if not values.any():
            # The search for the prior weighs thin planes by itself.
            optics = given
        if optics.effective_na and optics.effective_na != given_aperture:
            # The cone can leave it 4% too small, and that costs far more than too large a one.
            steps = np.linspace(optics.effective_na, given_aperture or optics.na, 4)[:3].round(3)
            tried = [replace(optics, effective_na=each) for each in (given_aperture, *steps)]
            optics = min(tried, key=lambda each: np.sum(self._residuals(score, each, values) ** 2))
        return _with_values(optics, values)

    def _view(self, place: int, region: Region) -> Binned:
        frame = self._chooser.sample.frames[place]
        model = for_frame(self._model, self._source, frame, self._xp, self._monitor.step(share=0))
        return view_around(model, self._source, frame, region)

    def _detail(self, place: int, optics: Optics) -> HeldOut | None:
        """Score on the best part of the sample's block at this `place`, if it shows anything."""
        chooser = self._chooser
        if not (block := chooser.crop(self._model, place)):
            return None
        data, region = most_detailed(to_host(block.data), chooser.sample.regions[place])
        crop = Crop(self._xp.asarray(data), block.model.placed(region))
        if self._model.cone:
            view = self._view(place, region)
            kernels = {(0, 0): quick_kernel(optics, optics, *self._stack).binned(view.factor)}
            view = view._replace(model=replace(view.model, kernels=kernels))
            crop = without_far_haze(crop, region, view, _HAZE_PAD, self._monitor.step(share=0))
        else:
            crop = _with_long_tails(crop)
        folds = _folds(crop, correlated_axes(chooser.correlations))
        detail = _DETAIL if self._model.cone else None
        return HeldOut(folds, optics, *self._stack, detail=detail) if folds else None

    def _residuals(self, score: HeldOut, optics: Optics, values: np.ndarray) -> np.ndarray:
        watch = self._monitor.step("", min(next(self._runs) / _USUAL_RUNS, 0.98), 0)
        smoother, darker = values[list(_NUISANCE)]
        return score.residuals(_with_values(optics, values), smoother, darker, watch)

    def _solve(
        self, score: HeldOut, optics: Optics, families: Sequence[Sequence[Indices]]
    ) -> np.ndarray:
        fit = Fit(
            lambda steps: self._residuals(score, optics, steps * _STEPS),
            score.clusters,
            _LOWEST / _STEPS,
            _HIGHEST / _STEPS,
            families,
            _NUISANCE,
        )
        return fit.solve(lambda: self._monitor.cancelled) * _STEPS


def _with_values(optics: Optics, values: np.ndarray) -> Optics:
    """Return the optics with these unknowns added to the aberrations that they have."""
    if not values[: _NUISANCE[0]].any():
        return optics
    lost, spherical, rise, *asymmetric = np.round(values[:7], 3).tolist()
    ends = np.broadcast_to(optics.spherical, 2) + spherical + np.array([-rise, rise])
    aperture = round((optics.effective_na or optics.na) * (1 - lost), 3)
    return replace(
        optics,
        effective_na=aperture if lost else optics.effective_na,
        spherical=tuple(ends.round(3)) if ends[0] != ends[1] else ends[0].round(3),
        coma=tuple(np.add(optics.coma, asymmetric[:2])),
        astigmatism=tuple(np.add(optics.astigmatism, asymmetric[2:])),
    )


def _folds(crop: Crop, correlated: Sequence[int]) -> list[Fold]:
    model = crop.model.at_strength(first_strength(crop.model, [crop.data]) / 2)
    model = replace(model, fixed_grid=model.grid(crop.data.shape[1:]))
    return hold_out(Crop(crop.data, model), correlated, _HELD_VOXELS)


def _with_long_tails(crop: Crop) -> Crop:
    """Leave room for an aberrated confocal's tails, of which the background may have taken some."""
    noise = cast(Poisson, crop.model.noises[0])
    grid = (fast_length(n + pad) for n, pad in zip(crop.data.shape[1:], (20, 24, 24), strict=True))
    darker = replace(noise, background=0.8 * float(noise.background))
    return Crop(crop.data, replace(crop.model, noises=(darker,), fixed_grid=tuple(grid)))
