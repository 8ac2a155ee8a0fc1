"""Fit the PSF once for all the files that share their optics, so that they can be compared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .. import io
from ..messages import Note, warn
from ..psf import PSF
from ..psf.findings import describe_fit
from ..psf.kernel import Blurs
from ..psf.optics import FITTED, Optics
from ..result import Recipe
from ..workflow.blurs import of_channels
from ..workflow.optics import can_be_fitted
from ..workflow.values import one_or_each
from .provenance import Earlier

_Each = tuple[Optics | None, ...]


class Fits:
    """The fits of one batch. With `each`, every file gets its own."""

    def __init__(self, each: bool = False) -> None:
        self._each = each
        self._known: dict[_Each, tuple[str, _Each]] = {}
        # The name of the file that the latest PSF was fitted to, for the output's provenance.
        self.origin: str | None = None
        # Called before a fit, which is slow, to refuse a run that could not follow it.
        self.check: Callable[[], object] = lambda: None

    def recall(self, earlier: Earlier) -> None:
        """Take over the fit of an output that this batch made before it was stopped."""
        if earlier.fitted_to:
            optics = _optics(Recipe.from_json(earlier.recipe).psf)
            self._known.setdefault(_microscope(optics), (earlier.fitted_to, optics))

    def fitted(self, series: io.Series, blurs: Blurs, fit: Callable[[], Blurs]) -> Blurs:
        """Give computed `blurs` the fit that is known for their optics, or else call `fit`."""
        if not can_be_fitted(series, blurs):
            return blurs
        key = _microscope(_optics(blurs))
        if self._each or key not in self._known:
            self.check()
            blurs, name = fit(), series.source.name if series.source else "the image"
            self.origin, self._known[key] = name, (name, _optics(blurs))
            return blurs
        self.origin, found = self._known[key]
        shown = dict.fromkeys(describe_fit(each.nominal, each) for each in found if each)
        text = "; and ".join(filter(None, shown)) or "no aberration"
        warn(Note("fit_shared", origin=self.origin, found=text))
        return one_or_each(list(map(_with_fit, of_channels(blurs), found)))


def _optics(blurs: Blurs) -> _Each:
    return tuple(psf.optics if psf else None for psf in of_channels(blurs))


def _microscope(optics: _Each) -> _Each:
    """Leave out the fit, and the voxel size, on which aberrations do not depend."""
    return tuple(each and replace(each.nominal, spacing=(1, 1, 1)) for each in optics)


def _with_fit(psf: PSF | None, found: Optics | None) -> PSF | None:
    if not (psf and psf.optics):
        return psf
    values: dict[str, Any] = {name: getattr(found, name) for name in FITTED}
    return PSF._from_optics(replace(psf.optics, **values), psf.axes)
