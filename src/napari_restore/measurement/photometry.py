"""Fit the light of objects to the raw data, by weighted least squares in a window round each.

An object's restored shape, blurred, is a column of the fit, and its coefficient is the light. A
restoration smooths that shape, and a PSF is never exact, so further columns let it shift, widen and
gain a halo. They have Gaussian priors in proportion to the light. So a dim object keeps its shape,
which gives the least noise, and a bright one frees it, which gives the least bias. The neighbours
and a local background are fitted too, and the standard error includes what they leave open.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..noise import Noise
from ..progress import Monitor
from .recording import Block
from .shapes import Box, Shape, Templates, split, within

# These were set on benchmarks/objects.py. Unlabelled structure is subtracted where it stands this
# many deviations of the noise above its surroundings. Any fainter, and it is partly that noise.
_PLAIN_STRUCTURE = 1.5
# The priors are wider than the usual truth, so an error counts only this share of their variance.
_PRIOR_SHARE = 0.3
# No PSF of a stack holds its far tails better than this. Less leaves the brightest objects' errors
# too small, and more makes them too large.
_STACK_ERROR = 0.004


def fit_objects(
    block: Block,
    specimen: np.ndarray,
    labels: np.ndarray,
    wanted: np.ndarray,
    widths: Sequence[np.ndarray],
    monitor: Monitor,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the light and its error, by channel, of the objects at the indices `wanted`.

    `labels` numbers the objects from 1, and `widths` has those of each channel's PSF, in voxels.
    """
    parts = (split(*each, labels) for each in zip(specimen, widths, strict=True))
    shapes, others = zip(*parts, strict=True)
    (rest,) = block.recorded(np.stack(others), continued=True)
    if block.model.blur.has_haze:
        # Haze reaches beyond any window, so every object's light must be about right beforehand.
        everyone, first = np.arange(len(shapes[0])), monitor.step("", 0, 0.5)
        lights, _ = _fit_each(block, shapes, rest, everyone, widths, first)
        for own, found in zip(shapes, lights, strict=True):
            for shape, light in zip(own, found.tolist(), strict=True):
                shape.light = light if light > 0 else shape.light
        monitor = monitor.step("", 0.5, 0.5)
    lights, errors = _fit_each(block, shapes, rest, wanted, widths, monitor)
    spans_planes = np.array([[len(each) == 3 and each[0] > 1] for each in widths])
    return lights, np.hypot(errors, spans_planes * _STACK_ERROR * lights)


def _fit_each(
    block: Block,
    shapes: Sequence[list[Shape]],
    rest: np.ndarray,
    wanted: np.ndarray,
    widths: Sequence[np.ndarray],
    monitor: Monitor,
) -> tuple[np.ndarray, np.ndarray]:
    alone = np.zeros_like(block.data)
    for image, own in zip(alone, shapes, strict=True):
        for shape in own:
            image[shape.box] += shape.light * shape.forms[0]
    (objects,) = block.recorded(alone)
    starts, changes, variances = np.full((3, len(shapes), len(wanted)), np.nan)
    for channel, own in enumerate(shapes):
        fit = _Fit(block, channel, own, widths[channel], objects[channel], rest[channel])
        starts[channel] = [own[index].light for index in wanted]
        for count, place in enumerate(np.argsort(fit.windows[wanted, -2, 0])):
            if count % 64 == 0 and monitor((channel + count / len(wanted)) / len(shapes)):
                break
            changes[channel, place], variances[channel, place] = fit.change(wanted[place])
    unmixing = np.linalg.pinv(block.mixing)
    return starts + unmixing @ changes, np.sqrt(unmixing**2 @ variances)


class _Fit:
    """One channel of a block, with what its restored `objects` and the `rest` add to the data."""

    def __init__(
        self,
        block: Block,
        channel: int,
        shapes: list[Shape],
        widths: np.ndarray,
        objects: np.ndarray,
        rest: np.ndarray,
    ) -> None:
        self._shapes, self._objects, self._rest = shapes, objects, rest
        self._noise: Any = block.model.noises[channel]
        self._excess = block.read_excess(channel)
        expected = objects + rest + block.background[channel]
        self._data = _unclipped(block.data[channel], expected, self._noise) - objects
        self.windows = np.array([[(s.start, s.stop) for s in each.window] for each in shapes])
        self._boxes = np.array([[(s.start, s.stop) for s in each.box] for each in shapes])
        self._templates = Templates(functools.partial(block.point_image, channel), widths)
        self._planes = block.psf_planes(channel, self._boxes[:, 0].mean(axis=1))
        self._kept: dict[int, np.ndarray] = {}
        self._row, self._psf_voxels = 0, float(np.prod(widths))

    def _columns(self, index: int) -> np.ndarray:
        if index not in self._kept:
            self._kept[index] = self._templates.of(self._shapes[index], self._planes[index])
        return self._kept[index]

    def _meeting(self, bounds: np.ndarray) -> np.ndarray:
        """Tell which objects reach into a box, which is a start and a stop for each axis."""
        starts, stops = self._boxes[..., 0], self._boxes[..., 1]
        return np.all((starts < bounds[:, 1]) & (stops > bounds[:, 0]), axis=1)

    def change(self, index: int) -> tuple[float, float]:
        """Return what an object's restored light lacks, and the variance of that.

        Take the objects in the order of their windows' first rows, so that few columns are held.
        """
        window = self._shapes[index].window
        if (row := window[-2].start) > self._row:
            self._row, ends = row, self._boxes[:, -2, 1]
            self._kept = {other: kept for other, kept in self._kept.items() if ends[other] > row}
        data, template = self._data[window], self._columns(index)[0]
        known = np.isfinite(data)
        if np.sum(template[known] ** 2) <= 1e-6 * np.sum(template**2):
            return np.nan, np.nan

        structure = self._rest[window] - np.median(self._rest[window][..., ::2, ::2])
        level = np.mean((data - structure)[known])
        deviation = self._noise.deviation(level)
        steep = np.square(np.square(np.clip(structure / (_PLAIN_STRUCTURE * deviation), -99, 99)))
        plain = structure * steep / (1 + steep)
        expected = self._objects[window] + plain + level + self._excess[window]
        noise = np.square(self._noise.deviation(expected))
        # Where other structure is plain, the data says little about the background.
        variance = noise + plain**2
        roots = np.where(known, 1 / np.sqrt(variance), 0)

        trend = _trend(data.shape)
        flat = data.ndim + 1
        # The background may bend as far as the restored surroundings vary beyond their noise.
        bend = float(np.var(structure - plain) / deviation)
        design, is_free = self._design(
            index, window, [*trend[:flat], *(bend * trend[flat:]), plain]
        )
        is_free[-len(trend) - 1 :][:flat] = True
        design *= roots
        target = np.where(known, data - level - plain, 0) * roots
        return _solve(design, target, is_free, noise / variance, self._psf_voxels)

    def _design(
        self, index: int, window: Box, background: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Stack the object's columns, its neighbours' and the background's, and mark the free.

        Each column that is not free has a standard normal prior. A neighbour that does not touch
        the object keeps its shape.
        """
        is_near, touches = self._meeting(self.windows[index]), self._meeting(self._boxes[index])
        is_near[index] = False
        members = [index, *np.flatnonzero(is_near).tolist()]
        parts = [self._columns(other)[: None if touches[other] else 1] for other in members]
        design = np.zeros(
            (sum(map(len, parts)) + len(background), *background[0].shape), np.float32
        )
        first = 0
        for other, part in zip(members, parts, strict=True):
            shape = self._shapes[other]
            pairs = zip(window, shape.window, strict=True)
            shared = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
            place = design[(slice(first, first + len(part)), *within(shared, window))]
            np.multiply(part[(slice(None), *within(shared, shape.window))], shape.light, out=place)
            first += len(part)
        design[0], design[first:] = parts[0][0], background
        return design, np.arange(len(design)) == 0


@functools.lru_cache(8)
def _trend(shape: tuple[int, ...]) -> np.ndarray:
    """Return a constant, a slope along each axis, and then the terms of second order."""
    ramps = np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij")
    bends = [2 * ramp**2 for ramp in ramps] + [2 * ramps[-1] * ramps[-2]]
    return np.array([np.ones(shape), *ramps, *bends], np.float32)


def _solve(
    design: np.ndarray, target: np.ndarray, is_free: np.ndarray, noise: np.ndarray, voxels: float
) -> tuple[float, float]:
    """Return the first coefficient of a whitened fit, and its variance.

    `noise` is each voxel's variance after the whitening. Where the residuals are larger than that,
    they are believed instead. What neighbouring residuals share beyond chance is an error of the
    model, which does not average out over the `voxels` of a PSF.
    """
    design = design.reshape(len(design), -1).astype(float)
    normal = design @ design.T + np.diag(~is_free)
    # Columns differ in size by many orders, and an empty one must not make the matrix singular.
    scales = np.sqrt(np.diag(normal)) + (np.diag(normal) == 0)
    scales = np.outer(scales, scales)
    covariance = np.linalg.inv(normal / scales + 1e-10 * np.eye(len(normal))) / scales
    coefficients = covariance @ (design @ target.ravel())
    influence, fitted = (np.array([covariance[0], coefficients]) @ design).reshape(2, *target.shape)
    errors, stated = influence * (target - fitted), np.sum(influence**2 * noise)
    shared = errors[..., 1:] * errors[..., :-1]
    misfit = max(shared.sum() - 2 * np.linalg.norm(shared), 0)
    found = np.sum(errors**2) + voxels * misfit
    variance = stated + _PRIOR_SHARE * (covariance[0, 0] - stated)
    return coefficients[0], variance * max(found / stated, 1)


def _unclipped(data: np.ndarray, expected: np.ndarray, noise: Noise) -> np.ndarray:
    """Replace values that the detector cut off at its floor by the mean of the tail below it."""
    from scipy import special

    floor = getattr(noise, "floor", None)
    if floor is None:
        return data
    deviation = noise.deviation(expected)
    tail = np.sqrt(2 / np.pi) / special.erfcx((expected - floor) / deviation / np.sqrt(2))
    return np.where(data <= floor, expected - deviation * tail, data).astype(data.dtype)
