"""A PSF measured from an image of beads."""

from __future__ import annotations

import collections
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._parameters import Spec
from ..messages import Message, Note, as_message, warn
from ..skew import Shear, Skew
from ..skew.direction import settle_direction
from .arguments import COUNT, host_array, per_axis
from .bead_widths import doubt_widths
from .kernel import PSF, finished

if TYPE_CHECKING:
    from .bead_search import Field


def from_beads(
    stack: Any,
    spacing: float | Sequence[float] | None = None,
    *,
    shape: Sequence[int] | None = None,
    saturation: float | Literal["auto"] | None = "auto",
    bead_um: float | None = None,
    axes: str | None = None,
    theory: PSF | Sequence[PSF | None] | None = None,
    skew: Skew | None = None,
) -> Any:
    """Measure the PSF from an image of one or more small beads.

    Beads that are saturated, cut by the border, close to another or clumped are left out. The
    others are aligned to a fraction of a voxel and averaged, and the background is removed.

    Parameters
    ----------
    stack : array_like
        ZYX or YX, unless `axes` says otherwise.
    spacing : float or sequence of float, optional
        The voxel size in µm.
    shape : sequence of int, optional
        The result's shape. By default it holds all the light that stands out from the noise,
        about half way to the next bead.
    saturation : float, None or "auto"
        The level at which the detector clips. "auto" looks for a pile-up at the maximum.
    bead_um : float, optional
        The diameter of the beads, whose own blur is then taken out. It needs `spacing`.
    axes : str, optional
        A letter for each axis, such as "ZCYX". `spacing`, `shape` and the result follow the order
        of its spatial axes.
    theory : PSF or list of one for each channel, optional
        What the optics should give, such as `widefield` computes. It needs `spacing`.
    skew : Skew, optional
        The scan, if the beads were recorded as a skewed stack. `spacing` may then leave Z out.
        The PSF is upright, and `beads` are places in the upright stack.

    Returns
    -------
    PSF, or with a C axis a list of one for each channel
        `beads` holds the positions of the beads that were used, and `bead_widths` their widths.
        The PSFs of a list keep their offsets from the first channel, so that restoring with them
        undoes chromatic shift.

    Raises
    ------
    ValueError
        If no bead is fit for use. The message says why.

    Warns
    -----
    UserWarning
        With the count of beads left out, and the reasons. Also if their widths in Y and X differ,
        or are unlike those of `theory`.
    """
    from .bead_average import average, framed, own_widths
    from .bead_search import search

    channels, space, listed = _laid_out(host_array("The bead image", stack), axes)
    # The work is done on ZYX, or on YX for a single plane.
    order = np.argsort(["ZYX".index(letter) for letter in space])
    count = 2 if skew and np.size(spacing) == 2 else len(space)  # type: ignore[arg-type]
    voxel, shear = None if spacing is None else per_axis("spacing", spacing, count), None
    if skew:
        voxel = skew.voxel_size(voxel, space)
        shear = Shear(skew, channels.shape[1:], tuple(voxel[axis] for axis in order))
        shear = settle_direction(shear, channels, warn)
    size = None if shape is None else per_axis("shape", shape, len(space), COUNT)
    saturation = Spec("", float, ("auto", None)).check("saturation", saturation)
    bead_um = Spec("", float, (None,), low=0).check("bead_um", bead_um)
    if bead_um and voxel is None:
        cause = "The beads' size can be allowed for only if the voxel size is known."
        raise ValueError(Message(cause, "Give {spacing}."))

    theories: Any = list(theory) if isinstance(theory, list | tuple) else [theory] * len(channels)
    if len(theories) != len(channels) or not all(isinstance(t, PSF | None) for t in theories):
        raise ValueError(f"theory must be a PSF, or one for each of {len(channels)} channel(s).")
    if any(each and not (each.spacing and voxel) for each in theories):
        cause = "Beads can be compared with theory only if both have a voxel size."
        raise ValueError(Message(cause, "Give {spacing}."))

    psfs: list[PSF] = []
    for number, image in enumerate(channels):
        channel = number if len(channels) > 1 else None
        label = "" if channel is None else f"Channel {number}: "
        try:
            field = search(image[0] if len(image) == 1 else image, saturation, shear)
            _report(field.faults, channel)
            steps = np.array(voxel)[order][-len(field.widths) :] if voxel else None
            radii = _radii(bead_um, field, steps, channel) if bead_um else None
        except ValueError as error:
            raise ValueError(as_message(error, label)) from None
        if not number:
            first = field
        shift = _shift(first, field, number) if number else np.zeros(len(field.widths))
        kernel = average(field, shift, radii)
        flat = image.ndim - kernel.ndim
        kernel = kernel.reshape((1,) * flat + kernel.shape).transpose(np.argsort(order))
        if size is not None:
            kernel = framed(kernel, np.array(kernel.shape) // 2, np.array(size))
            if not kernel.any():
                raise ValueError(
                    f"{label}No light is left in a shape of {size}. Give a larger one."
                )
        places = np.pad(field.centres[field.used], ((0, 0), (flat, 0)))[:, np.argsort(order)]
        widths = np.pad(own_widths(field), ((0, 0), (flat, 0)), constant_values=1)
        widths = widths[:, np.argsort(order)] * (voxel or 1.0)
        psfs.append(finished(kernel, voxel)._changed(beads=places, bead_widths=widths))
        for note in doubt_widths(psfs[-1], space, theories[number]):
            warn(note.about(channel=channel))
    return psfs if listed else psfs[0]


def _laid_out(image: np.ndarray, axes: str | None) -> tuple[np.ndarray, str, bool]:
    """Return the image as CZYX or CYX, its spatial axes as given, and whether it had channels."""
    if axes is None and image.ndim not in (2, 3):
        cause = f"The bead image has shape {image.shape}, but must be YX or ZYX."
        raise ValueError(Message(cause, "Give one channel of one time point.", "Or give {axes}."))
    letters = "ZYX"[-image.ndim :] if axes is None else str(axes).upper()
    lengths = dict(zip(letters, image.shape, strict=False))
    if not (len(letters) == len(lengths) == image.ndim and set("YX") <= set(letters)):
        raise ValueError(
            f"axes is {axes!r}, but must have a letter for each axis of the bead image, whose "
            f"shape is {image.shape}, with Y and X among them."
        )
    if any(length > 1 for letter, length in lengths.items() if letter not in "CZYX"):
        raise ValueError(f"The bead image has the axes {letters}. Give a single time point.")
    if min(lengths["Y"], lengths["X"]) < 5:
        raise ValueError(
            f"The bead image has shape {image.shape}, but must be 5 pixels wide or more."
        )
    canonical = image.transpose(np.argsort(["CZYX".find(letter) for letter in letters]))
    canonical = canonical.reshape(-1, *(lengths[letter] for letter in "ZYX" if letter in letters))
    return canonical, "".join(letter for letter in letters if letter in "ZYX"), "C" in letters


def _report(faults: np.ndarray, channel: int | None) -> None:
    counts = collections.Counter(faults)
    good = counts.pop("", 0)
    reasons = ", ".join(f"{count} {fault}" for fault, count in counts.items())
    if not good:
        raise ValueError(
            f"No bead is fit for use ({reasons}). Record sparser, unsaturated beads, with room "
            "on all sides and above and below them."
        )
    if counts:
        warn(
            Note(
                "beads_left_out", channel, found=len(faults), count=counts.total(), reasons=reasons
            )
        )


def _radii(bead_um: float, field: Field, steps: Any, channel: int | None) -> np.ndarray:
    """Return the bead's radius in voxels along each axis, if the image can be of such beads."""
    width = float((field.widths * steps)[-2:].mean())
    sizes = f"The beads are said to be {bead_um:g} µm wide, and their images measure {width:.2g} µm"
    # Seen with no blur at all, a ball's width at half maximum is 0.87 of its diameter.
    if width < 0.75 * bead_um:
        raise ValueError(Message(f"{sizes}.", "Check {bead_um} and {spacing}, both in µm."))
    if width < 0.95 * bead_um:
        warn(Note("beads_large", channel, diameter=bead_um, width=width))
    return bead_um / 2 / steps


def _shift(first: Field, field: Field, channel: int) -> np.ndarray:
    """Measure a channel's chromatic shift from the first, in voxels."""
    from .bead_search import shifts

    found = shifts(first, field)
    if not len(found):
        warn(Note("beads_unmatched", channel))
        return np.zeros(len(field.widths))
    mean = found.mean(axis=0)
    spread = np.quantile(np.abs(found - mean), 0.8, axis=0)
    if (spread > np.maximum(0.5, 0.15 * field.widths)).any():
        warn(Note("shift_varies", channel, spread=spread.max()))
    return mean
