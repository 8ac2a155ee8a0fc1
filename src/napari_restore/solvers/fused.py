"""ADMM through compiled kernels, in preallocated memory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..backend import kernels
from ..backend.arrays import Array
from ..backend.memory import release_host_memory
from ..backend.transforms import empty_spectrum, fourier, fourier_into, inverse_fourier_into
from ..operators.base import Matrix
from ..terms.problem import Problem
from .base import State, relative_change
from .fused_terms import GhostLayout, NormSplit, PointwiseSplit, norm_splits
from .linear import NormalEquations
from .penalties import draw_sample

_BORROWING_VOXELS = 4_000_000
# A GPU's thread sums at most this many planes, or rows in 2-D. Fewer give more threads, and take
# more memory: 2 values a voxel over this number.
_PLANES_PER_THREAD = 32


def _plan_sums(layout: GhostLayout, frame: slice) -> tuple[Array, list[tuple[int, int, Array]]]:
    """Return the array for `sum_squares`, and the span and the planes of each launch.

    The frame is cut into slabs, and a thread sums one voxel of each. The last may be thinner.
    """
    depth, plane = frame.stop - frame.start, layout.strides[0]
    thickness = 1 if layout.xp is np else math.ceil(depth / _PLANES_PER_THREAD)
    launches = []
    for first, last in itertools.pairwise(sorted({0, depth % thickness, thickness})):
        slabs = np.arange(0, depth - first, thickness) + frame.start + 1
        offsets = np.add.outer(np.arange(layout.channels) * layout.size, slabs * plane)
        planes = layout.xp.asarray(offsets.ravel() + layout.margin, np.int64)
        launches.append((first * plane, last * plane, planes))
    return layout.xp.zeros((2, thickness, *layout.shape[1:]), layout.dtype), launches


class FusedSplitting:
    """The same steps as `ArraySplitting`, with one stored value for each component of a term."""

    def __init__(self, problem: Problem, relaxation: float) -> None:
        self._problem, self._relaxation = problem, relaxation
        layout = self._layout = GhostLayout(problem)
        blur, fidelity = problem.data.operator, problem.data.function
        channels, grids = range(layout.channels), problem.prior.fields * layout.channels
        self._linear = NormalEquations(problem)
        self._fields = layout.allocate(grids)
        layout.view(self._fields)[...] = problem.first_unknowns()
        layout.join_ghosts(self._fields, folds=False)
        positions, weights = draw_sample(problem, layout.view(self._fields)[0])
        places = np.unravel_index(positions, problem.grid)
        self._positions = layout.xp.asarray(layout.flat_index(places))
        self._weights = layout.xp.asarray(weights, layout.dtype)
        # Between steps this holds the data term's values; during one, the right-hand side.
        self._work = layout.allocate(grids)
        if not blur.is_identity:
            layout.view(self._work)[:1] = blur.apply(layout.view(self._fields))
        data, fidelity.data = layout.adopt(fidelity.data)
        values = self._fields if blur.is_identity else self._work
        self._data = [PointwiseSplit(fidelity, layout, c, values, data) for c in channels]
        self._bounds = []
        if bounds := problem.bounds:
            self._bounds = [
                PointwiseSplit(bounds.function, layout, c, self._fields, None) for c in channels
            ]
        self._norms = norm_splits(problem.prior.terms, layout)
        self._is_spectral = blur.acts_on_spectra and problem.prior.fields == 1
        self._phases = blur.plane_phases
        self._spectra: list[Array] = []
        # On a large grid, a pass over the voxels buys the memory of the image's spectrum.
        borrows = self._is_spectral and layout.channels == 1 and layout.size >= _BORROWING_VOXELS
        self._lender = self._norms[0][0] if borrows else None
        # The spectra of the image and of its blur, for a linear step that starts from them.
        self._latest: list[Array] = []
        if self._is_spectral and not blur.transfer_function:
            self._latest = [
                fourier(layout.view(each)[0], len(problem.grid))
                for each in (self._fields, self._work)
            ]
        self._sums, self._sum_launches = _plan_sums(layout, problem.frame[0])
        self._centre, self._nothing = layout.numbers(problem.mean), layout.xp.zeros(0, layout.dtype)

    def _make_spectra(self) -> list[Array]:
        shape = (self._layout.channels, *self._problem.grid)
        blurred = empty_spectrum(self._work, shape)
        if not self._lender:
            return [empty_spectrum(self._work, shape), blurred]
        # What the factorisation has freed would otherwise stay, and add to the peak.
        release_host_memory()
        image = self._lender.lend()[: 2 * blurred.size].view(blurred.dtype)
        return [image.reshape(blurred.shape), blurred]

    def step(self, penalties: Sequence[float]) -> State:
        """Update every split and its multiplier, then the unknowns."""
        layout, relaxation, work = self._layout, self._relaxation, self._work
        blur, right = self._problem.data.operator, layout.view(work)
        if list(penalties) != self._linear.penalties:
            # These hold nothing between steps, and make room for the factorisation.
            self._spectra = []
            self._linear.set_penalties(penalties)
            if self._is_spectral:
                self._spectra, self._step = self._make_spectra(), layout.numbers(1 / penalties[0])
        if not blur.is_identity:
            for split in self._data:
                split.advance(work, work, penalties[0], relaxation, keep=0)
            reflection = self._transform(right[0], 1) if self._is_spectral else right[:1].copy()
        for norms, penalty in zip(self._norms, penalties[1:], strict=False):
            for norm in norms:
                norm.advance(self._fields, work, penalty, relaxation)
        layout.join_ghosts(work, folds=True)
        for split in self._bounds:
            split.advance(self._fields, work, penalties[-1], relaxation, keep=1)
        if blur.is_identity:
            for split in self._data:
                split.advance(self._fields, work, penalties[0], relaxation, keep=1)
        elif not self._is_spectral:
            blur.add_adjoint(self._linear.trusted(reflection), right)
        self._solve(right)
        if self._lender:
            self._lender.take_back()
        layout.join_ghosts(work, folds=False)
        self._fields, self._work = work, self._fields
        state = self._describe_step()
        if self._is_spectral:
            self._transform_back(1, layout.view(self._work)[0])
        elif not blur.is_identity:
            blurred = blur.apply(layout.view(self._fields))
            layout.view(self._work)[:1] = self._linear.with_error(blurred, reflection)
        if self._problem.error_spectrum:
            state.predicted = layout.view(self._work)[0]
        return state

    def _transform(self, channels: Array, number: int) -> Array:
        for c, spectrum in enumerate(self._spectra[number]):
            fourier_into(channels[c], spectrum, self._phases(c) if number else ())
        return self._spectra[number]

    def _transform_back(self, number: int, channels: Array) -> None:
        for c, spectrum in enumerate(self._spectra[number]):
            inverse_fourier_into(spectrum, channels[c], self._phases(c) if number else ())

    def _solve(self, right: Array) -> None:
        """Replace the right-hand side by the new unknowns."""
        linear, old = self._linear, self._layout.view(self._fields)
        if not self._is_spectral:
            right[...] = linear.solve(right, old)
            return
        if linear.pull:
            right += linear.pull * linear.penalties[0] * old
        self._transform(right[0], 0)
        if self._latest:
            linear.descend(self._spectra[0], self._spectra[1], *self._latest)
        else:
            self._divide_spectra()
        self._transform_back(0, right[0])

    def _divide_spectra(self) -> None:
        """Solve the linear step at each frequency, for the spectra of image and prediction."""
        blur, linear = self._problem.data.operator, self._linear
        (image, blurred), transfer, trust = self._spectra, blur.transfer_function, linear.trust
        assert transfer
        columns, dense = blur.columns, linear.dense_inverse
        if columns and dense:
            share, reflection = linear.column_trust, columns.take(blurred)
            trusted = reflection if share is None else share * reflection
            solved = dense.multiply(columns.take(image) + columns.multiply(trusted, adjoint=True))
            predicted = columns.multiply(solved)
            if share is not None:
                predicted = share * predicted + self._step * (reflection - trusted)
        if set(transfer) == {(channel, channel) for channel in range(len(image))}:
            trust = self._nothing if trust is None else trust
            for c in range(len(image)):
                spectra = (image[c], blurred[c], transfer[c, c], linear.inverse[c, c], trust)
                arguments = (*map(self._flat, spectra), self._step)
                self._layout.launch(kernels.solve_spectrum, 0, image[c].size, *arguments)
        else:
            if trust is not None:
                rest = (1 - trust) * self._step * blurred
                blurred *= trust
            self._multiply(transfer, blurred, image, adjoint=True)
            self._multiply(linear.inverse, image, blurred)
            self._multiply(transfer, blurred, image)
            self._spectra.reverse()
            if trust is not None:
                image *= trust
                image += rest
        if columns:
            columns.put(self._spectra[0], solved)
            columns.put(self._spectra[1], predicted)

    def _multiply(self, matrix: Matrix, spectra: Array, out: Array, adjoint: bool = False) -> None:
        """Write a matrix times the channels' spectra to `out`, or add its adjoint times them."""
        for row, target in enumerate(out):
            pairs = {pair[not adjoint]: pair for pair in matrix if pair[adjoint] == row}
            if not (pairs or adjoint):
                target[...] = 0
            for count, (column, pair) in enumerate(pairs.items()):
                if matrix[pair].dtype != target.dtype:
                    matrix[pair] = matrix[pair].astype(target.dtype)
                flat = map(self._flat, (target, matrix[pair], spectra[column]))
                flags = (int(adjoint or count > 0), int(adjoint))
                self._layout.launch(kernels.add_product, 0, target.size, *flat, *flags)

    def _flat(self, spectrum: Array) -> Array:
        return spectrum.reshape(-1).view(self._layout.dtype)

    def _describe_step(self) -> State:
        problem, layout, sums = self._problem, self._layout, self._sums
        for start, stop, planes in self._sum_launches:
            arguments = (self._fields, self._work, sums.reshape(-1), planes, self._centre)
            layout.launch(kernels.sum_squares, start, stop, *arguments)
        frame = (slice(part.start + 1, part.stop + 1) for part in problem.frame[1:])
        moved, spread = sums[(..., *frame)].sum(axis=tuple(range(1, sums.ndim)))
        change = relative_change(problem, moved, spread)
        return State(layout.view(self._fields)[0], {"change": change})

    def sample(self) -> list[tuple[Array, Array]]:
        """Return each term's split and multiplier at the sample positions."""
        found, stack = [], self._layout.xp.stack
        terms: list[Sequence[PointwiseSplit | NormSplit]] = [self._data, *self._norms, self._bounds]
        for splits in filter(None, terms):
            values, multipliers = zip(
                *(each.sample(self._positions) for each in splits), strict=True
            )
            found.append((stack(values) * self._weights, stack(multipliers) * self._weights))
        return found
