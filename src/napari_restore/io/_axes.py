"""Settle the axes and the voxel size of what a reader has found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..inputs.voxels import doubt_voxels
from ..messages import Note, as_note
from ..skew import Skew
from . import _units
from ._series import SPACE, Channel, Series, space_of

# Few microscopes record more channels than this without naming them.
_MOST_NAMELESS_CHANNELS = 5
# The codes of the notes that axes, or a voxel size, from the user settle.
GUESSED_AXES, GUESSED_SIZE = (
    ("axes_guessed", "axes_contradictory"),
    ("size_missing", "size_unitless"),
)


def guessed_axes(shape: tuple[int, ...], axes: str) -> Note:
    """Make the note for a guess at the axes."""
    return Note("axes_guessed", owner="file", shape=shape, taken=axes)


def missing_size(
    axes: str, taken: str = "all sides were taken as equal", owner: str = "file"
) -> Note:
    """Make the note for a voxel size that lacks `axes`."""
    return Note("size_missing", owner=owner, missing=", ".join(axes), taken=taken)


def with_note(series: Series, note: str | None) -> Series:
    """Add a note, if there is one."""
    return replace(series, notes=(*series.notes, note)) if note else series


def noted(series: Series, *codes: str) -> Note | None:
    """Return the first note that has one of these codes."""
    return next((note for note in map(as_note, series.notes) if note.code in codes), None)


def without(series: Series, *codes: str) -> Series:
    """Drop the notes that have these codes."""
    return replace(series, notes=tuple(n for n in series.notes if as_note(n).code not in codes))


def settle(series: Series, axes: str | None, spacing: Sequence[float] | None) -> list[Series]:
    """Apply the overrides, or else guess aloud, and make a series of each position."""
    if axes is not None:
        named = rename_axes(series, axes)
    else:
        named = complete_axes(series)
        named = named if spacing is not None and len(spacing) == 3 else _doubt_axes(named)
    named = named if "Z" in named.axes else without(named, *GUESSED_SIZE)
    return [_tidy(set_spacing(part, spacing)) for part in split(named)]


def complete_axes(series: Series) -> Series:
    """Guess the axes that are marked Q, and say so in a note."""
    if "S" in series.axes and series.length("S") not in (3, 4) and "C" not in series.axes:
        series = replace(series, axes=series.axes.replace("S", "C"))
    unknown = [index for index, axis in enumerate(series.axes) if axis == "Q"]
    if not unknown:
        return series
    letters, shape = list(series.axes), series.data.shape
    # Of several unnamed axes, a short one is most likely the channels, and the last of the
    # others the depth.
    shortest = min(reversed(unknown), key=lambda index: (shape[index] == 1, shape[index]))
    if "C" not in letters and (len(unknown) > 2 or (len(unknown) == 2 and shape[shortest] <= 4)):
        letters[shortest] = "C"
    free = (letter for letter in "ZTPRUVW" if letter not in series.axes)
    for index in sorted(unknown, key=lambda index: (shape[index] == 1, -index)):
        if letters[index] == "Q":
            letters[index] = next(free)
    guess = "".join(letters)
    return with_note(
        replace(without(series, *GUESSED_AXES), axes=guess), guessed_axes(shape, guess)
    )


def has_guessed_axes(series: Series) -> bool:
    """Tell whether nothing but the shape told the axes."""
    return noted(series, *GUESSED_AXES) is not None


def _doubt_axes(series: Series) -> Series:
    """Note a step that is stored for an axis which the file lacks, while another lacks its own."""
    depth, frames, channels = (series.length(axis) for axis in "ZTC")
    step, interval = series.voxel_size.get("Z"), series.time_interval
    # Many programs store a z-step of 1 for a single plane.
    stray_step = depth == 1 and step not in (None, 1) and not series.provenance
    lit = any(channel.emission_nm or channel.excitation_nm for channel in series.channels)
    if stray_step and channels > _MOST_NAMELESS_CHANNELS and not lit:
        wrong, right, what = "C", "Z", f"{channels} channels and a z-step, but no planes"
    elif stray_step and frames > 1 and not interval:
        wrong, right, what = "T", "Z", f"{frames} frames and a z-step, but no planes or time step"
    elif depth > 1 and frames == 1 and interval and step in (None, 1):
        wrong, right, what = "Z", "T", f"{depth} planes and a time step, but no frames or z-step"
    else:
        return series
    if has_guessed_axes(series) or right in series.axes:
        return series
    better = series.axes.replace(wrong, right)
    if wrong == "Z" and (step is None or noted(series, *GUESSED_SIZE)):
        note = Note("axes_contradictory", what=what, axes=better, stored=series.axes)
        sizes = {axis: size for axis, size in series.voxel_size.items() if axis != "Z"}
        series = replace(without(series, *GUESSED_SIZE), voxel_size=sizes)
        return with_note(series, note)
    return with_note(series, Note("axes_doubted", what=what, axes=better))


def rename_axes(series: Series, axes: str) -> Series:
    """Give the dimensions of a series other letters."""
    axes = axes.upper()
    if not (axes.isascii() and axes.isalpha() and len(set(axes)) == len(axes)) or {*"YX"} - {*axes}:
        raise ValueError(f"axes {axes!r} must be different letters with Y and X, such as ZYX.")
    renamed = replace(without(series, *GUESSED_AXES), axes=axes)
    # A size belongs to a dimension, whatever that is now called.
    sizes = {a: size for a, size in series.voxel_size.items() if a not in series.axes}
    for old, new in zip(series.axes, axes, strict=True):
        if old in series.voxel_size:
            sizes[new] = series.voxel_size[old]
    return replace(renamed, voxel_size=sizes)


def split(series: Series) -> list[Series]:
    """Make a series of each position, view or tile, since OME formats have no axis for those."""
    extra = [axis for axis in series.axes if axis not in "TCZYXSQ"]
    if not extra:
        return [series]
    parts = []
    axes = "".join(axis for axis in series.axes if axis not in extra)
    for indices in np.ndindex(*map(series.length, extra)):
        chosen = dict(zip(extra, indices, strict=True))
        data = series.data[tuple(chosen.get(axis, slice(None)) for axis in series.axes)]
        name = " ".join([series.name or "", *(f"{a}{i}" for a, i in chosen.items())]).strip()
        parts.append(replace(series, data=data, axes=axes, name=name))
    return parts


def squeezed(series: Series) -> Series:
    """Drop the axes of length 1 with which some readers pad every image."""
    kept = "".join(axis for axis in series.axes if axis in "YX" or series.length(axis) > 1)
    index = tuple(slice(None) if axis in kept else 0 for axis in series.axes)
    return replace(series, data=series.data[index], axes=kept)


def set_spacing(series: Series, spacing: Sequence[float] | None) -> Series:
    """Override the voxel size, or else note what it lacks."""
    space = space_of(series.axes)
    if spacing is not None:
        if len(spacing) != len(space) or not all(map(_units.positive, spacing)):
            raise ValueError(
                f"spacing is {tuple(spacing)}, but must be one positive number of micrometres "
                f"for each of {', '.join(space)}."
            )
        sizes = dict(zip(space, map(float, spacing), strict=True))
        series = replace(series, as_stored=series.as_stored or series)
        series = replace(without(series, *GUESSED_SIZE), voxel_size=sizes, calibrated=True)
    if series.spacing is None:
        missing = "".join(axis for axis in space if axis not in series.voxel_size)
        return with_note(series, missing_size(missing))
    if not series.calibrated:
        return with_note(series, Note("size_unitless"))
    return with_note(series, doubt_voxels(space, series.spacing, series.length("Z")))


def with_skew(series: Series, skew: Skew | None) -> Series:
    """Give a series a skew, with the Z step and the kind of microscope that follow from it."""
    if skew is None:
        return series
    known = series.calibrated and {"Y", "X"} <= series.voxel_size.keys()
    pixels = [series.voxel_size[axis] for axis in series.axes if axis in "YX"] if known else None
    space = space_of(series.axes)
    sizes = dict(zip(space, skew.voxel_size(pixels, space), strict=True))
    # Files call any microscope with a camera a widefield one.
    channels = tuple(
        replace(each, modality=_units.MODES["light_sheet"])
        if each.modality in (None, "widefield")
        else each
        for each in series.channels or (Channel(),) * series.length("C")
    )
    series = without(series, *GUESSED_SIZE)
    return replace(series, skew=skew, voxel_size=sizes, channels=channels)


def _tidy(series: Series) -> Series:
    """Put RGB samples last, and drop metadata about axes that the image does not have."""
    data, axes = series.data, series.axes
    if "S" in axes:
        axes = axes.replace("S", "") + "S"
        data = data.transpose([series.axes.index(axis) for axis in axes])
    space = [axis for axis in axes if axis in SPACE]
    described = len(series.channels) == series.length("C") and set(series.channels) != {Channel()}
    return replace(
        series,
        data=data,
        axes=axes,
        voxel_size={a: series.voxel_size[a] for a in space if a in series.voxel_size},
        origin={a: series.origin[a] for a in space if a in series.origin},
        time_interval=series.time_interval if "T" in axes else None,
        towards_coverslip=series.towards_coverslip and "Z" in axes,
        channels=series.channels if described else (),
    )
