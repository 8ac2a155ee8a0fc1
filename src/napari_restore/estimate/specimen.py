"""Give the prior the shape of the specimen, as its power spectrum shows it.

Held-out voxels hardly tell that shape, since any sharp image that blurs to the data predicts them
as well.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backend.arrays import to_host
from ..model.movement import moved_back
from ..noise import Noise
from ..noise.statistics import finite, noise_deviation
from ..priors import Prior, Sparse
from .cross_validation import EVIDENCE
from .folds import Crop
from .whittle import POINTS, SHAPES, Specimen, Spectrum

# These were set on the quality benchmark. Only above this slope is there an edge for TV to draw.
_SOLID_SLOPE = 2.5
# The share of the specimen's softness that the grain takes, and the most grain along Z and across.
# More draws soft things better, but anything sharper than the grain cannot be drawn at all.
_GRAIN_SHARE, _MOST_GRAIN = 0.9, (1.0, 2.0)
# Relief gathers a dim spot's scattered light, but draws a bright one too tight. It goes by the
# brightest voxel's height over its noise. Spots that are gathered need all their grain back.
_CONTRASTS, _RELIEFS, _SHARES = (10, 25), (1.0, 0.35), (1.05, _GRAIN_SHARE)
# More would take a dim cell body for haze.
_WIDEFIELD_SPARSITY = 0.25


class Appearance:
    """The spectrum of each channel of some crops, as their model blurs it with no grain."""

    def __init__(self, crops: Sequence[Crop]) -> None:
        prior: Any = crops[0].model.prior
        self._model = model = replace(crops[0].model, prior=replace(prior, grain=0, axial_grain=0))
        channels = zip(*(moved_back(crop.model, to_host(crop.data)) for crop in crops), strict=True)
        self._blocks = [[each for each in own if np.isfinite(each).any()] for own in channels]
        self.spectra = [Spectrum(own, model.of_channel(n)) for n, own in enumerate(self._blocks)]

    def suited(self, priors: Sequence[Any]) -> list[Prior]:
        """Return the priors that are worth a trial, in the specimen's shape.

        `Sparse` joins the first of the `priors` if spots fit best. The others draw bodies' edges.
        """
        (first, *for_edges), shapes = priors, self._fitted(SHAPES)
        smooth = replace(first, **_grains(shapes))
        gain = sum(each.fit(SHAPES, oriented=True).loss for each in self.spectra) - self._spots.loss
        if gain <= 0:
            return [smooth, *(for_edges if shapes.slope > _SOLID_SLOPE else [])]
        sparse = self.sized(Sparse(scale=first.scale, axial=first.axial, thin=first.thin))
        # Held-out rows judge spots poorly, so they are asked only if the spectrum leaves a doubt.
        is_plain = gain > EVIDENCE**2 / 2 and self._spots.misfit < EVIDENCE
        return [sparse] if is_plain else [smooth, sparse]

    def sized(self, prior: Sparse) -> Sparse:
        """Fill in what a `Sparse` prior leaves to the image."""
        contrast = math.log(max(map(_contrast, self._blocks, self._model.noises)))
        relief, share = (np.interp(contrast, np.log(_CONTRASTS), e) for e in (_RELIEFS, _SHARES))
        values = _grains(self._spots, share)
        if self._model.blur:
            # Nothing is too tight for a spot that is smaller than a voxel, whose variance is 1/12.
            relief = np.interp(self._spots.lateral, (0, 1 / 12), (1, relief))
        values["relief"] = round(relief, 2)
        values["sparsity"] = _WIDEFIELD_SPARSITY if self._model.blur.has_haze else 1.0
        return replace(prior, **{n: v for n, v in values.items() if getattr(prior, n) == "auto"})

    @functools.cached_property
    def _spots(self) -> Specimen:
        return self._fitted(POINTS)

    def _fitted(self, slopes: tuple[float, float]) -> Specimen:
        """Fit each channel. Those that are solved together get the least softness of any."""
        found = [each.fit(slopes) for each in self.spectra]
        return Specimen(
            loss=sum(each.loss for each in found),
            misfit=max(each.misfit for each in found),
            slope=max(each.slope for each in found),
            axial=min(each.axial for each in found),
            lateral=min(each.lateral for each in found),
        )


def _grains(specimen: Specimen, share: float = _GRAIN_SHARE) -> dict[str, Any]:
    # A sheet or a body is softer on average than it is across its edge.
    share *= 2 * (1 - specimen.slope / 8)
    softness = np.array([specimen.axial, specimen.lateral])
    axial, lateral = np.minimum(share * softness, _MOST_GRAIN).round(2).tolist()
    return {"grain": lateral, "axial_grain": axial}


def _contrast(blocks: Sequence[np.ndarray], noise: Noise) -> float:
    """Return the brightest voxel's height over its noise, or 1 if that is more."""
    if not blocks:
        return 1.0
    peak = finite(blocks).max(keepdims=True)
    deviation = noise.deviation(peak)
    deviation = noise_deviation(blocks) if deviation is None else deviation[0]
    return max(float(peak[0] - np.median(finite(blocks))) / (deviation or 1.0), 1.0)
