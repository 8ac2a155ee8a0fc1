"""Complete a file's optics with what the user says, and make PSFs from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import io
from .._parameters import Spec, specs
from ..io._series import blank
from ..io._units import BRIGHT_FIELD
from ..messages import Message
from ..progress import Callback, Monitor
from ..psf import PSF
from ..psf.kernel import Blurs
from ..psf.optics import KINDS
from ..psf.optics import Optics as Computed
from ..refine import refine_psf
from .blurs import of_channels
from .values import one_or_each, vary

# Values by their names in OPTICS. What is absent stays as the file has it.
Optics = Mapping[str, Any]
# `refine_psf` leaves a PSF as it is on a thinner stack.
_FEWEST_PLANES = 6


def _positive(help: str, unit: str = "") -> Spec:
    return Spec(help, choices=(None,), unit=unit, low=0, above_low=True)


def _of_model(name: str, help: str, unit: str = "") -> Spec:
    return replace(specs(Computed)[name], help=help, unit=unit)


# `io._optics.TAKEN_BY` says which of them only some kinds of microscope have.
OPTICS = {
    "modality": Spec("How the image was taken.", None, KINDS),
    "na": _positive("The numerical aperture, written on the objective after the /."),
    "wavelength_nm": _positive("Each channel's emission wavelength.", "nm"),
    "immersion_index": _positive("1.0 for air, 1.33 for water, 1.515 for oil; or else by the NA."),
    "pinhole_au": _positive("The pinhole's diameter in Airy units.", "AU"),
    "excitation_nm": _positive("Each channel's laser line.", "nm"),
    "sample_index": _positive("The mounting medium's refractive index; or else the immersion's."),
    "depth_um": Spec(
        "From the coverslip. It matters if the indices differ. Two values are the first plane's "
        "and the last's.",
        unit="µm",
        low=0,
    ),
    "pinhole_spacing": _of_model("pinhole_spacing", "Of a spinning disk, in pinhole diameters."),
    "depletion_nm": _of_model("depletion_nm", "The STED laser's line.", "nm"),
    "saturation_factor": _of_model(
        "saturation_factor", "The STED ring's crest over the intensity that halves the light."
    ),
    "sheet_na": _of_model("sheet_na", "The aperture of a light sheet's beam."),
    "thickness_um": _of_model("thickness_um", "A light sheet's width at half maximum.", "µm"),
}
# Those that take one value or two.
PAIRS = ("depth_um",)
# Those that each channel has, with their names in a `Channel`.
OF_CHANNEL = {
    "modality": "modality",
    "wavelength_nm": "emission_nm",
    "excitation_nm": "excitation_nm",
    "pinhole_au": "pinhole_au",
}


def _checked(name: str, value: Any) -> Any:
    if name in PAIRS and isinstance(value, list | tuple):
        if len(value) not in (1, 2):
            raise ValueError(
                f"{name} has {len(value)} values. Give one, or the first and the last."
            )
        return one_or_each([_checked(name, each) for each in value])
    if name in OF_CHANNEL and isinstance(value, list | tuple):
        return [_checked(name, each) for each in value]
    return OPTICS[name].check(name, value.replace("-", "_") if isinstance(value, str) else value)


def with_optics(series: io.Series, optics: Optics) -> io.Series:
    """Put `optics` in place of what the file stores."""
    given, count = {name: _checked(name, item) for name, item in optics.items()}, series.length("C")
    series = replace(series, as_stored=series.as_stored or series)
    for name in OF_CHANNEL.keys() & given.keys():
        if (size := np.size(given[name])) not in (1, count):
            cause = f"The image has {count} channel(s), but the optics are for {size}."
            raise ValueError(Message(cause, f"Give {{{name}}} one value, or one for each channel."))
    if values := {OF_CHANNEL[name]: given[name] for name in OF_CHANNEL if name in given}:
        stored = series.channels or [io.Channel()] * count
        channels = vary(stored, values)
        # One kind of microscope for all channels does not make bright field fluorescent.
        if np.size(values.get("modality", "")) == 1 < count:
            pairs = zip(stored, channels, strict=True)
            channels = [old if old.modality == BRIGHT_FIELD else new for old, new in pairs]
        series = replace(series, channels=tuple(channels))
    series = replace(series, **{name: given[name] for name in {"na", "immersion_index"} & {*given}})
    if (index := given.get("immersion_index")) and index <= (series.na or 0):
        raise ValueError(f"The immersion index is {index:g}, but must be above the NA.")
    return series


def imagined(spacing: Any, optics: Optics) -> io.Series:
    """Make up an image with a voxel size, and with as many channels as `optics` describes."""
    if not isinstance(spacing, list | tuple) or len(spacing) not in (2, 3):
        remedy = "Give {spacing} as Z,Y,X or as Y,X, or an image to take it from."
        raise ValueError(Message("A PSF needs a voxel size.", remedy))
    lists = [optics[name] for name in OF_CHANNEL if isinstance(optics.get(name), list | tuple)]
    space = "ZYX"[-len(spacing) :]
    data = blank((max(map(len, lists), default=1), *(2,) * len(space)))
    return io.Series(data, "C" + space, dict(zip(space, spacing, strict=True)))


def compute_psfs(
    series: io.Series, optics: Optics, shape: Sequence[int] | None = None
) -> list[PSF]:
    """Compute a PSF for each channel."""
    # What no file stores goes straight to the model.
    names = optics.keys() - OF_CHANNEL.keys() - {"na", "immersion_index"}
    rest = {name: _checked(name, optics[name]) for name in names}
    return io.psfs_from_optics(with_optics(series, optics), shape=shape, **rest)


def psf_to_restore(
    series: io.Series,
    optics: Optics,
    callback: Callback,
    *,
    refine: bool = True,
    mask: Any = None,
    device: str = "auto",
) -> Blurs:
    """Make the PSF that `series` is restored with, and fit it to that image if `refine`.

    If `callback` cancels, the channels that are not yet fitted keep the PSF as it was computed.
    """
    monitor = Monitor(callback, stage="computing the PSF")
    monitor()
    computed = one_or_each(compute_psfs(series, optics))
    if not refine or monitor():
        return computed
    return fitted_to(series, computed, callback, mask, device)


def can_be_fitted(series: io.Series, blurs: Blurs) -> bool:
    """Tell whether `series` has enough planes, and some of `blurs` were computed from optics."""
    computed = any(psf and psf.optics for psf in of_channels(blurs))
    return computed and series.length("Z") >= _FEWEST_PLANES


def fitted_to(
    series: io.Series, blurs: Blurs, callback: Callback, mask: Any = None, device: str = "auto"
) -> Blurs:
    """Fit those of `blurs` that were computed from optics to `series`."""
    if not can_be_fitted(series, blurs):
        return blurs
    geometry: dict[str, Any] = {"axes": series.axes, "spacing": series.spacing, "mask": mask}
    fitted = refine_psf(series.data, blurs, **geometry, device=device, callback=callback)
    return tuple(fitted) if isinstance(fitted, list) else fitted
