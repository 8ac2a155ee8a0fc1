"""Fit a computed PSF's aperture and aberrations to a stack."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.arrays import to_host
from ..inputs.source import Source
from ..model.model import Model
from ..operators.kernel import Kernel
from ..progress import Monitor
from ..psf.kinds import microscope
from ..psf.optics import Optics
from ..psf.render import kernel_for
from .choose import Chooser
from .cross_validation import EVIDENCE, Change, CrossValidation
from .folds import Crop, Fold, hold_out, whole
from .frames import for_frame
from .haze import view_around
from .phases import fit_phases
from .specimen import Appearance
from .strength import first_strength
from .whittle import ANY, Spectrum

# Thinner stacks show too little of the PSF.
FEWEST_PLANES = 6
# The steps of two searches, and how many each may take: the share of the aperture that is lost,
# and the radians by which spherical aberration rises from the middle plane to the last. Longer
# steps are quicker, and coarser.
_APERTURE_STEP, _RISE_STEP, _MOST_STEPS = 0.04, 0.22, 7

# Haze from beyond the frame takes this long to settle. Until then a narrower cone explains it best.
_CONE_ITERATIONS = 45


def fit_optics(
    optics: Optics, chooser: Chooser, source: Source, xp: Any, monitor: Monitor
) -> Optics:
    """Return the optics with the aberrations that one channel of a stack clearly supports."""
    if source.shape[0] < FEWEST_PLANES or not chooser.sample.blocks:
        return optics
    model = replace(chooser.model(constrain=False), psf_error=0.0)
    given = replace(optics, spacing=source.layout.spacing_of(source.spacing) or optics.spacing)
    fit = _Fit(given, source.shape[0], model, monitor)
    if optics.kind == "widefield":
        frame, region = chooser.sample.frames[0], chooser.sample.regions[0]
        own = for_frame(model, source, frame, xp, monitor.step(share=0))
        view = view_around(own, source, frame, region)
        fit.cone(Crop(xp.asarray(view.data), view.model), view.factor)
    crops = [*map(_for_trials, chooser.crops(fit.change(fit.optics)(model)))]
    fit.phases([fold for crop in crops for fold in whole(crop)])
    folds = [fold for crop in crops for fold in hold_out(crop, chooser.correlated_axes)]
    if folds:
        trials = CrossValidation(folds, monitor.step("", 0.7, 0.3), expected=5)
        fit.confirm_asymmetry(trials, given)
        if fit.optics.spherical != given.spherical:
            fit.rise(trials)
        if optics.kind == "confocal":
            fit.width(Appearance(crops).spectra[0], trials)
    return replace(fit.optics, spacing=optics.spacing)


class _Fit:
    """Improves its `optics` step by step, for a stack of `depth` planes and this `model`."""

    def __init__(self, optics: Optics, depth: int, model: Model, monitor: Monitor) -> None:
        self.optics, self._depth, self._monitor = optics, depth, monitor
        # Trials take a small kernel, on the scale of the model's own.
        lens, self._light = microscope(optics).objective, model.blur.own[0].plane_light
        reach = 5 / lens.axial_band
        radius = (0.7 if self._light else 0.2) * reach * lens.cone_slope + 2 * lens.airy_radius
        extents = zip((reach, radius, radius), optics.spacing, strict=True)
        self._size = [2 * min(math.ceil(far / step), 48) + 1 for far, step in extents]

    def kernel(self, optics: Optics) -> Kernel:
        kernel = kernel_for(optics, self._depth, self._size)
        return kernel.scaled(self._light / kernel.plane_light) if self._light else kernel

    def change(self, optics: Optics, binning: int = 1) -> Change:
        """Return the change that gives a model the PSF of these optics."""
        kernel = self.kernel(optics)
        return functools.partial(Model.with_kernel, kernel=kernel.binned(binning))

    def _stopped_down(self, steps: float) -> Optics:
        full = self.optics.effective_na or self.optics.na
        return replace(self.optics, effective_na=round(full * (1 - steps * _APERTURE_STEP), 3))

    def cone(self, view: Crop, binning: int) -> None:
        """Fit a widefield microscope's aperture to the cone of its haze."""
        # Binned pixels show a specimen as sharper, which suits a lower strength.
        if folds := hold_out(_for_trials(view, share=1 / 3)):
            trials = CrossValidation(folds, self._monitor.step("", 0, 0.2), 4, _CONE_ITERATIONS)
            best = trials.search(
                lambda n: self.change(self._stopped_down(-n), binning), -_MOST_STEPS, 0
            )
            # No specimen mimics a cone, so less evidence will do.
            if trials.evidence(best.at_start, best.score) > EVIDENCE - 1:
                self.optics = self._stopped_down(-best.place)

    def width(self, spectrum: Spectrum, trials: CrossValidation) -> None:
        """Fit a confocal's aperture to the image's spectrum.

        A smaller aperture lengthens the PSF far more than it widens it, which a softer specimen
        would not. If the loss falls all the way, it is the specimen that is tall. The spectrum can
        be led too far by a specimen's shapes, but held-out rows punish a PSF that is too wide.
        """
        steps, losses = np.arange(0, _MOST_STEPS, 0.5), []
        for each in steps:
            kernel = self.kernel(self._stopped_down(each)).array
            losses.append(spectrum.fit(ANY, oriented=True, kernel=kernel).loss)
            # In standard errors from the best so far.
            distances = np.sqrt(2 * (losses - np.min(losses)))
            if distances[-1] > EVIDENCE:
                break
        if min(distances[0], distances[-1]) <= EVIDENCE:
            return
        (before,) = trials.scores([self.change(self.optics)])
        for each in steps[np.argmax(distances <= EVIDENCE - 1) : 0 : -1]:
            optics = self._stopped_down(each)
            (after,) = trials.scores([self.change(optics)])
            if trials.evidence(before, after) > -EVIDENCE:
                self.optics = optics
                return

    def phases(self, folds: Sequence[Fold]) -> None:
        """Fit the Zernike terms."""
        if folds:
            trials = CrossValidation(folds, self._monitor.step("", 0.2, 0.5), expected=4)
            self.optics = fit_phases(self.optics, self.kernel, trials)

    def confirm_asymmetry(self, trials: CrossValidation, given: Optics) -> None:
        """Take back what predicts worse: an uneven cell can pass for coma or astigmatism."""
        for name in ("coma", "astigmatism"):
            without = replace(self.optics, **{name: getattr(given, name)})
            if without != self.optics:
                before, after = trials.scores([self.change(without), self.change(self.optics)])
                self.optics = self.optics if trials.evidence(before, after) > 0 else without

    def rise(self, trials: CrossValidation) -> None:
        """Fit how the spherical aberration changes with depth.

        It stays as it was fitted in the planes that show the most detail.
        """
        details = np.zeros(self._depth)
        for fold in trials.folds:
            planes = np.nan_to_num(to_host(fold.train[0]) - fold.model.noises[0].lower_bound)
            details[fold.model.corner[0] :][: len(planes)] += (planes**2).sum(axis=(1, 2))
        pivot = details @ np.linspace(-1, 1, self._depth) / (details.sum() or 1.0)

        def at(place: float) -> Optics:
            ends = np.add(self.optics.spherical, place * _RISE_STEP * (np.array([-1, 1]) - pivot))
            return replace(self.optics, spherical=tuple(ends.round(3))) if place else self.optics

        best = trials.search(lambda n: self.change(at(n)), -_MOST_STEPS, _MOST_STEPS)
        # In haze, a wrong level of aberration can pass for a rise.
        if trials.evidence(best.at_start, best.score) > (EVIDENCE if self._light else EVIDENCE - 1):
            self.optics = at(best.place)


def _for_trials(crop: Crop, share: float = 1.0) -> Crop:
    """Give a crop a `share` of the usual strength, and one grid for all the PSFs that are tried."""
    model = crop.model.at_strength(share * first_strength(crop.model, crop.data))
    return Crop(crop.data, model.with_blur(fixed_grid=model.blur.grid(crop.data.shape[1:])))
