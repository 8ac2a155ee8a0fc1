"""Complete a file's optics with what the user says, and make PSFs from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import io
from .._parameters import Spec, specs
from ..estimate.aberrations import FEWEST_PLANES
from ..io import BRIGHT_FIELD, TAKEN_BY, blank
from ..messages import Message, Note, listening, warn
from ..progress import Callback
from ..psf import PSF
from ..psf.kernel import Blurs
from ..psf.optics import Optics
from ..refine import refine_psf
from .blurs import of_channels
from .values import one_or_each, vary

# Values by their names in OPTICS. What is absent stays as the file has it.
GivenOptics = Mapping[str, Any]
_UNITS = {"nm": "nm", "um": "µm", "au": "AU"}


def _spec(name: str) -> Spec:
    """Describe a number of the optics. One that files store is judged only when a PSF needs it."""
    spec, unit = specs(Optics)[name], _UNITS.get(name.rpartition("_")[2], "")
    if name in _OF_FILES:
        return Spec(spec.help, choices=(None,), unit=unit, low=0, above_low=True)
    return replace(spec, unit=unit)


_OF_FILES = ("na", "wavelength_nm", "immersion_index", "pinhole_au", "excitation_nm")
_DEPTH = (
    "From the coverslip. It matters if the indices differ. Two values are the first plane's and "
    "the last's."
)
# `io.TAKEN_BY` says which of them only some kinds of microscope have.
OPTICS = {
    "modality": specs(Optics)["kind"],
    **{name: _spec(name) for name in (*_OF_FILES, "sample_index")},
    "depth_um": Spec(_DEPTH, unit="µm", low=0),
    **{name: _spec(name) for name in TAKEN_BY if name not in _OF_FILES},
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


def checked(name: str, value: Any) -> Any:
    """Check one of the `OPTICS`, and return it as plain data."""
    if name in PAIRS and isinstance(value, list | tuple):
        if len(value) not in (1, 2):
            raise ValueError(
                f"{name} has {len(value)} values. Give one, or the first and the last."
            )
        return one_or_each([checked(name, each) for each in value])
    if name in OF_CHANNEL and isinstance(value, list | tuple):
        return [checked(name, each) for each in value]
    return OPTICS[name].check(name, value.replace("-", "_") if isinstance(value, str) else value)


def with_optics(series: io.Series, optics: GivenOptics) -> io.Series:
    """Put `optics` in place of what the file stores."""
    given, count = {name: checked(name, item) for name, item in optics.items()}, series.length("C")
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


def imagined(spacing: Any, optics: GivenOptics) -> io.Series:
    """Make up an image with a voxel size, and with as many channels as `optics` describes."""
    if not isinstance(spacing, list | tuple) or len(spacing) not in (2, 3):
        remedy = "Give {spacing} as Z,Y,X or as Y,X, or an image to take it from."
        raise ValueError(Message("A PSF needs a voxel size.", remedy))
    lists = [optics[name] for name in OF_CHANNEL if isinstance(optics.get(name), list | tuple)]
    space = "ZYX"[-len(spacing) :]
    data = blank((max(map(len, lists), default=1), *(2,) * len(space)))
    return io.Series(data, "C" + space, dict(zip(space, spacing, strict=True)))


def compute_psfs(
    series: io.Series, optics: GivenOptics, shape: Sequence[int] | None = None
) -> list[PSF]:
    """Compute a PSF for each channel."""
    # What no file stores goes straight to the model.
    names = optics.keys() - OF_CHANNEL.keys() - {"na", "immersion_index"}
    rest = {name: checked(name, optics[name]) for name in names}
    return io.psfs_from_optics(with_optics(series, optics), shape=shape, **rest)


def theory_for(series: io.Series, optics: GivenOptics) -> list[PSF | None]:
    """Compute what each channel's beads should look like, where the optics are known."""
    known = with_optics(series, optics)
    has_colour = any(each.emission_nm or each.excitation_nm for each in known.channels)
    if not (known.na and has_colour and known.spacing and known.calibrated):
        return [None] * series.length("C")
    return [psf if psf.optics else None for psf in compute_psfs(series, optics)]


def psfs_for(
    series: io.Series, optics: GivenOptics, measured: Sequence[PSF | None], skip: Sequence[int]
) -> list[PSF | None]:
    """Give each channel its `measured` PSF, or none if it is skipped, or else a computed one."""
    count = series.length("C")
    known: dict[int | None, PSF | None]
    known = {n: _for_planes(psf, series) for n, psf in enumerate(measured) if psf}
    known |= dict.fromkeys(skip if count > 1 else ())
    if len(known) == count:
        return [known[number] for number in range(count)]
    # A channel of transmitted light is the one kind for which nothing is computed or assumed.
    series = with_optics(series, optics)
    channels = tuple(
        io.Channel(modality=BRIGHT_FIELD) if number in known else channel
        for number, channel in enumerate(series.channels)
    )
    shared = {name: item for name, item in optics.items() if name not in OF_CHANNEL}
    notes: list[Note] = []
    with listening(notes.append):
        computed = compute_psfs(replace(series, channels=channels), shared)
    for note in notes:
        if note.channel not in known:
            warn(note)
    return [known.get(number, psf) for number, psf in enumerate(computed)]


def _for_planes(psf: PSF, series: io.Series) -> PSF:
    """Give an image with no Z the plane of a measured stack that is in focus."""
    if "Z" in series.axes or psf.ndim < 3:
        return psf
    plane = psf.array[psf.array.max(axis=(1, 2)).argmax()]
    return PSF(plane, psf.spacing and psf.spacing[1:], psf.centre, psf.pedestal)


def can_be_fitted(series: io.Series, blurs: Blurs) -> bool:
    """Tell whether `series` has enough planes, and some of `blurs` were computed from optics."""
    computed = any(psf and psf.optics for psf in of_channels(blurs))
    return computed and series.length("Z") >= FEWEST_PLANES


def fitted_to(
    series: io.Series,
    blurs: Blurs,
    callback: Callback,
    mask: Any = None,
    device: str = "auto",
    **of_recipe: Any,
) -> Blurs:
    """Fit those of `blurs` that were computed from optics. `of_recipe` goes to `refine_psf`."""
    if not can_be_fitted(series, blurs):
        return blurs
    spacing = series.spacing if series.calibrated else None
    geometry: dict[str, Any] = {"axes": series.axes, "spacing": spacing, "mask": mask}
    geometry |= {"skew": series.skew, "spacing": series.spacing} if series.skew else {}
    fitted = refine_psf(
        series.data, blurs, **geometry | of_recipe, device=device, callback=callback
    )
    return tuple(fitted) if isinstance(fitted, list) else fitted
