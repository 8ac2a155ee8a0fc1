"""Data terms: how far a prediction lies from what was measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import ClassVar

from ..backend import kernels
from ..backend.arrays import Array, inner, namespace, quotient


@dataclass
class Fidelity:
    """A loss summed over trusted voxels.

    `data` has axes (channel, *grid), and is NaN where it is not trusted. `weight` and `shift`
    hold one number a channel, though `shift` may have one for each pixel. The Poisson term also
    takes two levels of `censoring`: data at or below the first says "at most this", and at or above
    the second "at least this". `kernel_kind` names the fused form, where there is one.
    """

    data: Array
    weight: Array
    shift: Array
    censoring: tuple[Array, Array] | None = None
    # The shift for values in the frame, if the planes were rolled to lay them on the grid.
    unrolled_shift: Array | None = field(default=None, kw_only=True)
    kernel_kind: ClassVar[int | None] = None

    @property
    def has_pixel_shifts(self) -> bool:
        return math.prod(getattr(self.shift, "shape", ())[1:]) > 1

    @property
    def typical_shift(self) -> Array:
        """One shift that stands for all, and that a few noisy pixels do not move."""
        return (
            namespace(self.shift).median(self.shift) if self.has_pixel_shifts else self.shift.mean()
        )

    def nearest_allowed(self, prediction: Array, data: Array) -> Array:
        """Return `data`, or the prediction where that lies beyond a censored value."""
        if self.censoring is None:
            return data
        xp, (low, high) = namespace(data), self.censoring
        data = xp.where(data <= low, xp.minimum(data, prediction), data)
        return xp.where(data >= high, xp.maximum(data, prediction), data)

    def loss(self, prediction: Array, data: Array) -> Array:
        """Return each voxel's loss before weighting, zero for a perfect prediction."""
        raise NotImplementedError

    def risk(self, prediction: Array, data: Array) -> Array:
        """Return the weighted loss against fresh data, up to terms in that data alone."""
        return self.weight * self.loss(prediction, data)

    def voxel_prox(self, values: Array, data: Array, step: Array) -> Array:
        """Return the prox of `step` times the loss, voxel by voxel."""
        raise NotImplementedError

    def prox(self, values: Array, step: float) -> Array:
        xp = namespace(values)
        nearest = self.voxel_prox(values, self.data, step * self.weight)
        return xp.where(xp.isnan(self.data), values, nearest)


class KullbackLeibler(Fidelity):
    """The Poisson deviance, halved, after `shift` is added to prediction and data."""

    kernel_kind = kernels.KULLBACK_LEIBLER

    def _shift_for(self, values: Array) -> Array:
        """Return the shift for the whole grid, or for the frame."""
        is_framed = self.unrolled_shift is not None and values.shape[-3:] != self.data.shape[-3:]
        shift: Array = self.unrolled_shift if is_framed else self.shift
        return shift[tuple(map(slice, values.shape))] if self.has_pixel_shifts else shift

    def loss(self, prediction: Array, data: Array) -> Array:
        xp, data = namespace(prediction), self.nearest_allowed(prediction, data)
        shift = self._shift_for(data)
        mean, count = xp.maximum(prediction + shift, 1e-12), data + shift
        return mean - count + count * xp.log(xp.maximum(count, 1e-12) / mean)

    def risk(self, prediction: Array, data: Array) -> Array:
        # A count where exactly none was predicted must not outweigh all the others.
        xp, shift = namespace(prediction), self._shift_for(data)
        least = 0.01 * (prediction + shift).mean() - shift
        return self.loss(xp.maximum(prediction, least), data)

    def voxel_prox(self, values: Array, data: Array, step: Array) -> Array:
        xp = namespace(values)
        centre = values + self.shift - step
        product = 2 * step * (data + self.shift)
        # Two forms of the same root, each free of cancellation on its own side of zero.
        total = xp.sqrt(centre * centre + 2 * product) + xp.abs(centre)
        nearest = xp.where(centre >= 0, total / 2, product / (total + 1e-30)) - self.shift
        if self.censoring is None:
            return nearest
        return xp.where(self.nearest_allowed(values, data) == values, values, nearest)


class Squared(Fidelity):
    """Half the squared error."""

    kernel_kind: ClassVar[int | None] = kernels.SQUARED

    def loss(self, prediction: Array, data: Array) -> Array:
        return (prediction - data) ** 2 / 2

    def voxel_prox(self, values: Array, data: Array, step: Array) -> Array:
        return data + (values - data) / (1 + step)


class Exact(Squared):
    """Allows no error at all; its loss only measures a miss."""

    kernel_kind = kernels.EXACT

    def voxel_prox(self, values: Array, data: Array, step: Array) -> Array:
        return data


@dataclass
class BoundedMisfit(Squared):
    """Allows any error whose weighted loss sums to at most `bound`.

    After each prox, `multiplier` is the factor on the `Squared` term that has the same prox.
    Channels must share one weight.
    """

    bound: float = 0.0
    multiplier: Array = 1.0
    kernel_kind = None

    def prox(self, values: Array, step: float) -> Array:
        xp = namespace(values)
        error = xp.where(xp.isnan(self.data), xp.zeros_like(values), values - self.data)
        weight = self.weight.max()
        excess = xp.maximum(xp.sqrt(weight * inner(error, error) / (2 * self.bound)), 1)
        self.multiplier = quotient(excess - 1, weight * step)
        return values - error * (1 - 1 / excess)


class Absolute(Fidelity):
    """The absolute error."""

    kernel_kind = kernels.ABSOLUTE

    def loss(self, prediction: Array, data: Array) -> Array:
        return namespace(prediction).abs(prediction - data)

    def voxel_prox(self, values: Array, data: Array, step: Array) -> Array:
        xp = namespace(values)
        return values - xp.minimum(xp.maximum(values - data, -step), step)


class LogGamma(Fidelity):
    """The gamma deviance, halved, with prediction and data both given as logarithms."""

    def loss(self, prediction: Array, data: Array) -> Array:
        return prediction - data + namespace(prediction).expm1(data - prediction)

    def voxel_prox(self, values: Array, data: Array, step: Array) -> Array:
        xp = namespace(values)
        # The answer is values - step + w, where w + log(w) = total. Newton's method on log(w)
        # descends to the root from any start above it, as this one is.
        total = xp.log(xp.maximum(step, 1e-30)) + data - values + step
        root = xp.minimum(total, xp.log(xp.maximum(total, 1)))
        for _ in range(5):
            grown = xp.exp(root)
            root = root - (grown + root - total) / (grown + 1)
        return values - step + xp.exp(root)
