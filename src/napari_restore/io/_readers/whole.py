"""Keep the whole frames of a recording that lacks some of its planes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...messages import Note
from .._axes import split, squeezed, with_note
from .._series import FileError, Series

_NOUNS = {"T": "frames", "Z": "planes", "Q": "planes"}


def whole_frames(series: Series, present: np.ndarray) -> list[Series]:
    """Cut away what was never recorded, and say so.

    Positions become series, and so does a channel that skips planes or frames.

    `present` tells for each plane whether it is stored, and has the axes of `series` or the first
    of them.
    """
    if present.all():
        return [series]
    present = present.reshape(present.shape + (1,) * (series.data.ndim - present.ndim))
    lengths = [1 if a in "YXS" else n for a, n in zip(series.axes, series.data.shape, strict=True)]
    present = np.broadcast_to(present, np.broadcast_shapes(present.shape, tuple(lengths)))
    pairs = list(zip(split(series), split(replace(series, data=present)), strict=True))
    parts = [_cut(part, stored.data) for part, stored in pairs]
    kept = [part for found in parts for part in found[:1]]
    if not kept:
        raise FileError(
            f"{series.source} holds no whole frame: {np.count_nonzero(~present)} of "
            f"{present.size} planes are missing. If it has several files, put them all together."
        )
    if lost := [str(part.name) for (part, _), cut in zip(pairs, parts, strict=True) if not cut]:
        kept[0] = with_note(kept[0], Note("positions_left_out", names=", ".join(lost)))
    return kept + [channel for found in parts for channel in found[1:]]


def _cut(series: Series, present: np.ndarray) -> list[Series]:
    """Return the whole frames and then the channels that stand apart, or nothing."""
    if present.all():
        return [series]
    axes = series.axes
    for axis in (a for a in _NOUNS if series.length(a) > 1):
        whole = _whole_along(present, axes, "C" + axis)
        counts = whole.sum(axis=1)
        if not counts.any():
            continue
        # A channel with gaps was skipped on purpose, as bright field often is.
        unbroken = (whole == (np.arange(whole.shape[1]) < counts[:, None])).all(axis=1)
        if not (unbroken & (counts > 0)).any():
            raise FileError(
                f"{series.source} lacks some {_NOUNS[axis]} in the middle. If it has several "
                "files, put them all together."
            )
        channels = np.flatnonzero(unbroken & (counts >= max(counts[unbroken].max() - 1, 1)))
        main, *apart = _of_channels(series, present, channels)
        return [_first(main, axis, int(counts[channels].min())), *apart]
    channels = np.flatnonzero(_whole_along(present, axes, "CT").all(axis=1))
    return _of_channels(series, present, channels) if channels.size else []


def _whole_along(present: np.ndarray, axes: str, pair: str) -> np.ndarray:
    """Tell for each index along a `pair` of axes whether all its planes are there."""
    missing = [axis for axis in pair if axis not in axes]
    present, axes = present[(..., *(None,) * len(missing))], axes + "".join(missing)
    moved = np.moveaxis(present, [axes.index(axis) for axis in pair], (0, 1))
    return np.asarray(moved.reshape(*moved.shape[:2], -1).all(axis=2))


def _first(series: Series, axis: str, count: int) -> Series:
    length = series.length(axis)
    if count == length:
        return series
    data = series.data[(slice(None),) * series.axes.index(axis) + (slice(count),)]
    note = Note("cut_short", count=count, length=length, what=_NOUNS[axis])
    return with_note(replace(series, data=data), note)


def _of_channels(series: Series, present: np.ndarray, kept: np.ndarray) -> list[Series]:
    count = series.length("C")
    if len(kept) == count:
        return [series]
    main, apart = _taken(series, "C", kept), []
    for number in sorted({*range(count)} - {*kept}):
        alone = _alone(series, present.take([number], series.axes.index("C")), number)
        fate = "is a series of its own" if alone else "was left out"
        note = Note("channel_incomplete", number=number, fate=fate)
        main = with_note(main, note)
        apart += [with_note(alone, note)] if alone else []
    return [main, *apart]


def _alone(series: Series, present: np.ndarray, number: int) -> Series | None:
    """Make a series of one channel's planes, if they lie on an even grid."""
    series = _taken(series, "C", np.array([number]))
    for index, axis in enumerate(series.axes):
        if axis not in _NOUNS:
            continue
        others = tuple(other for other in range(present.ndim) if other != index)
        recorded = np.flatnonzero(present.any(axis=others))
        if not recorded.size or len(strides := set(np.diff(recorded).tolist())) > 1:
            return None
        series, present = _taken(series, axis, recorded), present.take(recorded, index)
        stride = max(strides, default=1)
        if axis == "T" and series.time_interval:
            series = replace(series, time_interval=series.time_interval * stride)
        elif size := series.voxel_size.get(axis):
            series = replace(series, voxel_size={**series.voxel_size, axis: size * stride})
    name = f"{series.name or ''} C{number}".strip()
    return squeezed(replace(series, name=name)) if present.all() else None


def _taken(series: Series, axis: str, indices: np.ndarray) -> Series:
    data, channels = (
        series.data[(slice(None),) * series.axes.index(axis) + (indices,)],
        series.channels,
    )
    if axis == "C":
        channels = (
            tuple(channels[n] for n in indices) if len(channels) == series.length("C") else ()
        )
    return replace(series, data=data, channels=channels)
