"""The resolution of a restoration, from faint points added to the image."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..progress import Monitor, Progress
from ..psf.peak import full_widths
from ..result import Recipe
from .recording import Block, Recording

# A point's light over its standard error. Fainter ones are lost to the noise, and brighter ones
# come out sharper than the detail that a user is in doubt about.
_SIGNIFICANCE = 15.0
# Points lie this many PSF widths apart, and the light that is kept lies within half of it.
_PITCH = 4.0


@dataclass(frozen=True)
class Resolution:
    """How wide a faint point is, before and after a restoration.

    With several channels, `before`, `after` and `light` have one entry for each. Those of a skipped
    channel are NaN.

    Attributes
    ----------
    before, after : tuple of float
        The full width at half maximum along each of `axes`, in the raw and the restored image.
    light : float
        The share of the point's light that the result holds within two PSF widths of it.
    axes : str
        The spatial axes, in the image's order.
    unit : {"µm", "voxels"}
        Voxels if the recipe has no spacing.
    """

    before: Any
    after: Any
    light: Any
    axes: str
    unit: str

    def describe(self, names: Sequence[str] = ()) -> list[str]:
        """Give a sentence or two for each channel, under its name if there are several."""
        figures = self.before, self.after, self.light
        channels = list(zip(*figures, strict=True)) if np.ndim(self.light) else [figures]
        lines = []
        for number, (before, after, light) in enumerate(channels):
            pairs = zip(self.axes, before, after, strict=True)
            widths = ", ".join(f"{old:.3g} to {new:.3g} in {axis}" for axis, old, new in pairs)
            name = names[number] if number < len(names) else f"Channel {number}"
            if np.isnan(before).all():
                continue
            lines.append(
                f"{f'{name}: ' if channels[1:] else ''}A faint point's width at half maximum goes "
                f"from {widths} ({self.unit}). It keeps {light:.0%} of its light."
            )
        return lines


def resolution(
    image: Any,
    recipe: Recipe,
    *,
    mask: Any = None,
    callback: Callable[[Progress], object] | None = None,
) -> Resolution:
    """Measure how much sharper a recipe makes this image.

    Faint points are blurred by the PSF and added to a detailed part of one frame. That part is
    restored with and without them, and the difference shows what becomes of a point. The time does
    not grow with the image. The PSF is taken to be right.

    Parameters
    ----------
    image : array
        The raw image.
    recipe : Recipe
        Such as ``result.recipe``.
    mask, callback
        As for `restore`. If the callback cancels, the figures are NaN.

    Returns
    -------
    Resolution

    Examples
    --------
    >>> import numpy as np, napari_restore as nr
    >>> psf = nr.psf.gaussian(13, 1.5)
    >>> image = nr.degrade(np.pad(np.full((24, 24), 90.0), 20) + 10, psf, noise="poisson", seed=0)
    >>> gain = nr.resolution(image, nr.Recipe(psf, strength=0.02))
    >>> bool(gain.after[0] < gain.before[0])
    True
    """
    if not isinstance(recipe, Recipe):
        raise TypeError(f"recipe is a {type(recipe).__name__}. Give a Recipe, as in result.recipe.")
    monitor, recording = (
        Monitor(callback, lambda _: image, "measuring"),
        Recording(image, recipe, mask),
    )
    layout, models = recording.source.layout, recording.models
    unknown = np.full(len(layout.space), np.nan)
    found = [(unknown, unknown, np.nan)] * layout.channels
    for count, model in enumerate(models):
        step = monitor.step("", count / len(models), 1 / len(models))
        found[model.channels] = _follow_points(recording.detailed_block(model), step)
    for number in recipe.skip:
        found[number] = unknown, unknown, np.nan
    axes = "".join(letter for letter in layout.given_space if letter in layout.space)
    order = [layout.space.index(letter) for letter in axes]
    sizes = layout.spacing_of(recipe.spacing)
    before, after, light = zip(*found, strict=True)
    widths = (
        tuple(tuple((each * (sizes or 1.0))[order].tolist()) for each in channels)
        for channels in (before, after)
    )
    before, after, light = (each if len(each) > 1 else each[0] for each in (*widths, light))
    return Resolution(before, after, light, axes, "µm" if sizes else "voxels")


def _follow_points(block: Block, monitor: Monitor) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Return for each channel a point's widths in voxels, before and after, and its light kept."""
    plain, iterations = block.restored(0, None, monitor.step("", 0, 0.5))
    found = []
    for channel, noise in enumerate(block.model.noises):
        data, point = block.data[channel], block.point_image(channel, len(block.data[0]) / 2)
        halves = np.ceil(_PITCH / 2 * np.maximum(full_widths(point), 2)).astype(int)
        halves = np.minimum(halves, (np.array(data.shape) - 1) // 2)
        boxes = [box for box in _grid(data.shape, halves) if np.isfinite(data[box][tuple(halves)])]
        if not boxes:
            raise ValueError(
                "There are too few trusted voxels to add points to. Check the mask and the "
                "saturation level."
            )
        points = np.zeros_like(block.data)
        for box in boxes:
            # A point's own photons add to its noise, which matters on a dark background.
            level = np.nanmean(data[box])
            for _ in range(4):
                light = points[channel][box][tuple(halves)]
                variance = np.asarray(noise.deviation(level + light * point.clip(0))) ** 2
                points[channel][box][tuple(halves)] = (
                    _SIGNIFICANCE / np.sum(point**2 / variance) ** 0.5
                )
        (added,) = block.recorded(points)
        share = 0.5 / len(plain)
        step = monitor.step("", 0.5 + channel * share, share)
        gained = block.restored(added, iterations, step)[0] - plain
        after = np.mean(
            [gained[channel][box] / points[channel][box].sum() for box in boxes], axis=0
        )
        if monitor.cancelled:
            after = np.full_like(after, np.nan)
        is_lost = not after[tuple(halves)] > 0
        widths = np.full(data.ndim, np.nan) if is_lost else full_widths(after, tuple(halves))
        found.append((full_widths(point), widths, float(after.sum())))
    return found


def _grid(shape: tuple[int, ...], halves: np.ndarray) -> list[tuple[slice, ...]]:
    """List boxes of ``2 * halves + 1`` voxels that tile the middle of a block."""
    sides = zip(shape, (2 * halves + 1).tolist(), strict=True)
    spans = ([slice(a, a + m) for a in range(n % m // 2, n - m + 1, m)] for n, m in sides)
    return list(itertools.product(*spans))
