"""The state of each of ADMM's terms, in the flat arrays that the compiled kernels work on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backend import kernels
from ..backend.arrays import Array, namespace, to_host
from ..backend.devices import launcher
from ..operators.margins import interior
from ..operators.stencil import Stencil, Tap
from ..terms.fidelities import Fidelity
from ..terms.functions import Box
from ..terms.problem import PriorTerm, Problem

_TAPS = 4
# From this size of grid, a norm's state is kept in 16 bits, exact to 2e-5 of each voxel's norm.
# For a Hessian in 3-D that takes a sixth off the memory, and a third off the time of its kernels.
# In return the change from step to step falls no lower than about 3e-6.
PACKED_VOXELS = 100_000


def has_kernel(term: PriorTerm) -> bool:
    """Tell whether the kernels can take this term of a prior."""
    stencil = term.operator
    return isinstance(stencil, Stencil) and all(len(taps) <= _TAPS for taps in stencil.components)


class GhostLayout:
    """Flat arrays that hold grids with a ghost layer, and a margin at each end for stencils."""

    def __init__(self, problem: Problem) -> None:
        like = problem.data.function.data
        self.xp, self.dtype, self.channels = namespace(like), like.dtype, len(like)
        launch = launcher(self.xp)
        assert launch is not None
        self.launch, self._periodic = launch, problem.periodic
        self.shape = tuple(length + 2 for length in problem.grid)
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        self.size, self.margin = math.prod(self.shape), sum(self.strides)
        # All of a grid, and the least span that holds its interior.
        self.whole = (self.margin, self.margin + self.size)
        self.inside = (2 * self.margin, self.size)

    def flat_index(self, places: Sequence[np.ndarray]) -> np.ndarray:
        """Locate voxels of the first grid's interior in a flat array."""
        pairs = zip(places, self.strides, strict=True)
        return sum((place * stride for place, stride in pairs), np.array(2 * self.margin))

    def allocate(self, grids: int, dtype: Any = None) -> Array:
        return self.xp.zeros(grids * self.size + 2 * self.margin, dtype or self.dtype)

    def view(self, flat: Array, channels: int = 0) -> Array:
        """View a flat array with axes (field, channel, *interior)."""
        padded = flat[self.margin : -self.margin].reshape(
            -1, channels or self.channels, *self.shape
        )
        return interior(padded, [(1, 1)] * len(self.shape))

    def channel(self, flat: Array, number: int) -> Array:
        """View one channel of the first field as a flat array of its own."""
        return flat[number * self.size : (number + 1) * self.size + 2 * self.margin]

    def adopt(self, values: Array) -> tuple[Array, Array]:
        """Copy channels into a flat array. Return that, and a view to stand for the original."""
        flat = self.allocate(len(values))
        view = self.view(flat, len(values))[0]
        view[...] = values
        return flat, view

    def join_ghosts(self, flat: Array, folds: bool) -> None:
        """Fill the ghosts from the interior, or add them to it."""
        grids = flat[self.margin : -self.margin]
        for length, stride in zip(self.shape, self.strides, strict=True):
            line = (stride, length, length - 2 if self._periodic else 1, int(folds))
            self.launch(kernels.join_ghosts, 0, len(grids) // length, grids, *line)

    def numbers(self, *values: float) -> Array:
        return self.xp.asarray(np.array(values, self.dtype))


def _number(values: Array, channel: int) -> float:
    return float(to_host(values).take(channel, mode="clip"))


class PointwiseSplit:
    """The state of a data term or of the bounds, in one channel."""

    def __init__(
        self,
        function: Fidelity | Box,
        layout: GhostLayout,
        channel: int,
        values: Array,
        data: Array,
    ) -> None:
        self._layout, self._channel = layout, channel
        self._state, self._penalty = layout.channel(values, channel).copy(), math.inf
        self._key: tuple[float, ...] = ()
        self._shifts = layout.xp.zeros(0, layout.dtype)
        ends: tuple[Array, Array] | None
        if isinstance(function, Box):
            self._kind, self._data, self._weight = kernels.BOX, None, 1.0
            ends, shift = (function.low, function.high), 0.0
        else:
            assert function.kernel_kind is not None
            self._kind, self._weight = function.kernel_kind, _number(function.weight, channel)
            self._data = layout.channel(data, channel)
            ends, shift = function.censoring, _number(function.shift, channel)
            if function.has_pixel_shifts:
                self._shifts, _ = layout.adopt(function.shift[channel : channel + 1])
        low, high = (_number(end, channel) for end in ends) if ends else (-math.inf, math.inf)
        self._constants = (low, high, shift)

    def advance(
        self, values: Array, target: Array, penalty: float, relaxation: float, keep: float
    ) -> None:
        layout, old, self._penalty = self._layout, self._penalty, penalty
        rescale = old / penalty if old < math.inf else 0.0
        key = (relaxation, rescale, self._weight / old, self._weight / penalty, penalty, keep)
        if key != self._key:  # Saves a transfer to the device.
            self._key, self._numbers = key, layout.numbers(*key, *self._constants)
        values, target = (layout.channel(each, self._channel) for each in (values, target))
        data = values if self._data is None else self._data
        arguments = (values, self._state, data, target, self._shifts, self._kind, self._numbers)
        layout.launch(kernels.split_pointwise, *layout.inside, *arguments)

    def sample(self, positions: Array) -> tuple[Array, Array]:
        layout = self._layout
        state = self._state[positions]
        data = state if self._data is None else self._data[positions]
        reflection = layout.xp.zeros_like(state)
        step = self._weight / self._penalty
        # With no relaxation the state stays as it is, and only its reflection is written.
        numbers = layout.numbers(0, 1, step, step, 1, 0, *self._constants)
        shifts = self._shifts[positions] if len(self._shifts) else self._shifts
        arguments = (state, state.copy(), data, reflection, shifts, self._kind, numbers)
        layout.launch(kernels.split_pointwise, 0, len(state), *arguments)
        return (state + reflection) / 2, (state - reflection) * (self._penalty / 2)


def norm_splits(terms: Sequence[PriorTerm], layout: GhostLayout) -> list[list[NormSplit]]:
    """Return each term's splits: one for each channel, or one for all that are coupled."""
    splits, channels = [], list(range(layout.channels))
    written: set[int] = set()
    for term in terms:
        norm, flat = term.function, layout.xp.zeros(0, layout.dtype)
        if norm.voxel_weights is not None:
            flat, norm.voxel_weights = layout.adopt(norm.voxel_weights)
        groups = [channels] if norm.coupled else [[channel] for channel in channels]
        is_shared = len(flat) < 2 * layout.size + 2 * layout.margin
        splits.append(
            [
                NormSplit(
                    term,
                    layout,
                    each,
                    flat if is_shared else layout.channel(flat, each[0]),
                    written,
                )
                for each in groups
            ]
        )
    return splits


class NormSplit:
    """The state of one of the prior's terms, in the `channels` that share a norm.

    The first to reach a grid of the target overwrites it, and notes that in `written`.
    """

    def __init__(
        self,
        term: PriorTerm,
        layout: GhostLayout,
        channels: list[int],
        weights: Array,
        written: set[int],
    ) -> None:
        norm = self._norm = term.function
        self._layout, self._weights, self._penalty = layout, weights, math.inf
        self._key: tuple[float, ...] = ()
        self._channel_weight = (
            1.0 if norm.channel_weights is None else _number(norm.channel_weights, channels[0])
        )
        components = [(channel, taps) for channel in channels for taps in term.operator.components]
        is_packed = layout.dtype == np.float32 and layout.size >= PACKED_VOXELS
        self._storage = (np.iinfo(np.int16).max, 0.5) if is_packed else (1.0, 0.0)
        self._state = layout.allocate(len(components), np.int16 if is_packed else None)
        self._unit, self._reflected = layout.allocate(1), layout.allocate(1)
        layout.view(self._unit, 1)[...] = 1
        reads, writes = [], []
        self._read_by: list[float] = []
        self._written_by: list[float] = []
        for number, (channel, taps) in enumerate(components):
            starts = {t.field: (t.field * layout.channels + channel) * layout.size for t in taps}
            places = [starts[tap.field] + self._offset(tap) for tap in _filled(taps)]
            reads.append([number * layout.size, *places])
            self._read_by += [tap.weight for tap in _filled(taps)]
            for field, start in starts.items():
                own = _filled([tap for tap in taps if tap.field == field])
                offsets = map(self._offset, own)
                writes.append([number * layout.size, *offsets, start, start not in written])
                self._written_by += [tap.weight for tap in own]
                written.add(start)
        self._reads, self._writes = (
            layout.xp.asarray(np.array(r, np.int64)) for r in (reads, writes)
        )

    def _offset(self, tap: Tap) -> int:
        return int(np.dot(tap.offset, self._layout.strides))

    def advance(self, fields: Array, target: Array, penalty: float, relaxation: float) -> None:
        layout, old, self._penalty = self._layout, self._penalty, penalty
        radius = self._norm.weight * self._channel_weight / penalty
        # From a state of zero, a step with no relaxation starts the split at the stencil's values.
        key = (relaxation, old / penalty, radius) if old < math.inf else (1.0, 0.0, radius)
        if (*key, penalty) != self._key:  # Saves a transfer to the device.
            self._key = (*key, penalty)
            self._numbers = layout.numbers(*key, *self._storage, *self._read_by)
            self._factors = layout.numbers(*(penalty * each for each in self._written_by))
        held = (self._state, self._unit, self._reflected, self._weights)
        layout.launch(kernels.split_norm, *layout.inside, fields, *held, self._reads, self._numbers)
        gathered = (target, self._state, self._reflected, self._writes, self._factors)
        layout.launch(kernels.gather_norm, *layout.whole, *gathered)

    def lend(self) -> Array:
        """Return a flat grid that is free from the end of `advance` until `take_back`."""
        return self._reflected

    def take_back(self) -> None:
        arguments = (self._unit, self._reflected, self._weights, self._numbers)
        self._layout.launch(kernels.reflect_norm, 0, len(self._unit), *arguments)

    def sample(self, positions: Array) -> tuple[Array, Array]:
        half = self._state[self._reads[:, :1] + positions].astype(self._layout.dtype) / 2
        unit, reflected = self._unit[positions], self._reflected[positions]
        return half * (unit + reflected), half * ((unit - reflected) * self._penalty)


def _filled(taps: Sequence[Tap]) -> list[Tap]:
    return [*taps, *[taps[0]._replace(weight=0.0)] * (_TAPS - len(taps))]
