"""Fit a PSF that was computed from the optics to the image itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .backend.devices import choose_device, device_namespace
from .backend.memory import working_on
from .estimate.aberrations import fit_optics
from .estimate.choose import Chooser
from .inputs.checks import open_source
from .messages import Note
from .model.groups import group_channels
from .noise import Camera, Poisson
from .priors import Hessian
from .progress import Callback, Monitor
from .psf.findings import describe_fit
from .psf.kernel import PSF, CrossChannelPSF
from .psf.optics import Optics
from .recipe.settings import Settings, as_spacing
from .skew import Skew

_NOT_COMPUTED = (
    "Only a PSF that was computed from the optics can be refined. Make one with psf.widefield, "
    "psf.confocal or the like, or restore with this one as it is."
)


def refine_psf(
    image: Any,
    psf: Any,
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    skew: Skew | None = None,
    mask: Any = None,
    camera: Camera | None = None,
    skip: Sequence[int] = (),
    device: str = "auto",
    callback: Callback = None,
) -> Any:
    """Fit the aperture, spherical aberration, coma and astigmatism of a computed PSF to a stack.

    It works on one or two crops, so the time does not grow with the image, and changes only what
    they clearly support. A single plane supports nothing, and its PSF comes back as it is.

    Parameters
    ----------
    image, axes, spacing, skew, mask, camera, skip, device
        As for `restore`. The noise is taken to be photon noise.
    psf : PSF, or a list of one for each channel
        From `psf.widefield` or the like. In a list, any other PSF is left as it is. Channels
        with the same objective and kind of microscope share one fit, to the one that shows most.
    callback : callable, optional
        As for `restore`. If it cancels, the PSFs that are not yet fitted come back as they were.

    Returns
    -------
    PSF, or a list of them
        Its `optics` hold the fitted values, and it may vary with depth.

    Warns
    -----
    UserWarning
        With what was found, in plain words.
    """
    settings = Settings(
        psf,
        prior=Hessian(adaptive=True, thin=True),
        strength=1.0,
        axes=axes,
        spacing=as_spacing(spacing),
        camera=camera,
        skip=tuple(skip),
        skew=skew,
    )
    blurs = settings.psf
    given: list[Any] = list(blurs) if isinstance(blurs, tuple) else [blurs]
    if isinstance(blurs, CrossChannelPSF) or not any(
        isinstance(each, PSF) and each.optics for each in given
    ):
        raise ValueError(_NOT_COMPUTED)
    monitor = Monitor(callback, lambda block: source.unrestored(), "fitting the PSF")
    # Whatever is odd about the PSF is said when it is used.
    source = open_source(image, settings, mask, None, lambda text: None)
    xp = device_namespace(device := choose_device(device))
    if all(kernel.cone for kernel in source.kernels.values()):
        # The background under haze takes long to find, and with a wrong PSF it comes out wrong.
        settings = replace(settings, noise=Poisson(background=0.0))
    choosers = [
        Chooser(group, source, xp, monitor.quiet()) for group in group_channels(settings, source)
    ]
    psfs = given if isinstance(blurs, tuple) else given * len(choosers)
    alike: dict[Any, dict[int, Optics]] = {}
    for number, own in enumerate(psfs):
        optics = own.optics if isinstance(own, PSF) else None
        if optics and len(optics.spacing) == len(source.shape) == 3 and number not in settings.skip:
            alike.setdefault(_light_path(optics), {})[number] = optics
    for count, members in enumerate(alike.values()):
        step = monitor.step("", count / len(alike), 1 / len(alike))
        best = max(members, key=lambda number: len(members) > 1 and choosers[number].contrast)
        with working_on(device):
            fitted = fit_optics(members[best], choosers[best], source, xp, step)
        if monitor.cancelled:
            break
        for number in members if isinstance(blurs, tuple) else [0]:
            own = given[number]
            found = _carried_over(members[best], fitted, own.optics)
            if found != own.optics:
                given[number] = PSF._from_optics(found, own.axes)._changed(extend=own.extend)
            if text := describe_fit(own.optics, found):
                monitor.note(Note("psf_fitted", number if len(given) > 1 else None, found=text))
    return given if isinstance(blurs, tuple) else given[0]


def _light_path(optics: Optics) -> str:
    """Describe all that channels with the same aberrations have in common."""
    own = ("wavelength_nm", "excitation_nm", "pinhole_au", "shape")
    return repr([value for name, value in vars(optics).items() if name not in own])


def _carried_over(before: Optics, fitted: Optics, other: Optics) -> Optics:
    """Give `other` the errors of optical path that were found at another wavelength."""
    if other == before:
        return fitted
    ratio = before.wavelength_nm / other.wavelength_nm
    phases = {}
    for name in ("spherical", "coma", "astigmatism"):
        old, new = (np.array(getattr(each, name)) for each in (before, fitted))
        phases[name] = (old + ratio * (new - old)).round(3).tolist()
    return replace(other, effective_na=fitted.effective_na, **phases)
