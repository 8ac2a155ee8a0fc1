"""Fit a PSF that was computed from the optics to the image itself."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .backend.devices import choose_device, device_namespace
from .backend.memory import working_on
from .estimate.aberrations import fit_optics
from .estimate.choose import Chooser
from .inputs.checks import open_source
from .messages import Note
from .model.groups import group_channels
from .noise import Camera
from .priors import Hessian
from .progress import Callback, Monitor
from .psf.findings import describe_fit
from .psf.kernel import PSF, CrossChannelPSF
from .recipe.settings import Settings, as_spacing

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
    mask: Any = None,
    camera: Camera | None = None,
    device: str = "auto",
    callback: Callback = None,
) -> Any:
    """Fit the aperture, spherical aberration, coma and astigmatism of a computed PSF to a stack.

    It works on one or two crops, so the time does not grow with the image, and changes only what
    they clearly support. A single plane supports nothing, and its PSF comes back as it is.

    Parameters
    ----------
    image, axes, spacing, mask, camera, device
        As for `restore`. The noise is taken to be photon noise.
    psf : PSF, or a list of one for each channel
        From `psf.widefield` or the like. In a list, any other PSF is left as it is. A single one
        for several channels is fitted to the channel that shows the most.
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
        prior=Hessian(adaptive=True, grain=0.6),
        strength=1.0,
        axes=axes,
        spacing=as_spacing(spacing),
        camera=camera,
    )
    blurs = settings.psf
    given = list(blurs) if isinstance(blurs, tuple) else [blurs]
    if isinstance(blurs, CrossChannelPSF) or not any(
        isinstance(each, PSF) and each.optics for each in given
    ):
        raise ValueError(_NOT_COMPUTED)
    monitor = Monitor(callback, lambda block: source.unrestored(), "fitting the PSF")
    # Whatever is odd about the PSF is said when it is used.
    source = open_source(image, settings, mask, None, lambda text: None)
    xp = device_namespace(device := choose_device(device))
    choosers = [
        Chooser(group, source, xp, monitor.quiet()) for group in group_channels(settings, source)
    ]
    if not isinstance(blurs, tuple):
        choosers = [
            max(choosers, key=lambda each: each.contrast) if len(choosers) > 1 else choosers[0]
        ]
    for number, (own, chooser) in enumerate(zip(given, choosers, strict=True)):
        if not (
            isinstance(own, PSF)
            and own.optics
            and len(own.optics.spacing) == len(source.shape) == 3
        ):
            continue
        step = monitor.step("", number / len(given), 1 / len(given))
        with working_on(device):
            fitted = fit_optics(own.optics, chooser, source, xp, step)
        if monitor.cancelled:
            break
        if fitted != own.optics:
            given[number] = PSF._from_optics(fitted, own.axes)._changed(extend=own.extend)
        if found := describe_fit(own.optics, fitted):
            monitor.note(Note("psf_fitted", number if len(given) > 1 else None, found=found))
    return given if isinstance(blurs, tuple) else given[0]
