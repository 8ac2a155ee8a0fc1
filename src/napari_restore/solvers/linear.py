"""The linear step: solve (sum of penalty * adjoint * operator) unknowns = right-hand side."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..backend.arrays import Array, inner, namespace, on_gpu, quotient
from ..backend.threads import in_parallel
from ..backend.transforms import cosine, fourier, frequencies, inverse_fourier
from ..operators.base import Columns, Matrix
from ..terms.problem import Problem

# Each solve starts from the last one's answer, so a few steps keep up.
_GRADIENT_STEPS = 4


class NormalEquations:
    """Solves per frequency where a transform diagonalises every operator.

    Elsewhere the nearest such system preconditions conjugate gradients. Stencils treat all
    channels alike and the blur touches the image alone, so eliminating the other fields leaves one
    channel-by-channel matrix a frequency.

    An error field of variance S is eliminated too. With the data term's penalty r, that weighs each
    frequency of the data term by its `trust`, 1 / (1 + r S).
    """

    def __init__(self, problem: Problem) -> None:
        like = problem.data.function.data
        self._xp, self._dtype = namespace(like), like.dtype
        self._operators = [term.operator for term in problem.terms]
        self._grid, self._channels, self._fields = problem.grid, len(like), problem.prior.fields
        self._periodic = problem.periodic or self._fields > 1 or bool(problem.error_spectrum)
        self._data = problem.data.operator
        # The other fields are eliminated in Fourier space, whatever the boundary.
        self._exact = self._data.is_diagonal(self._periodic) and self._periodic == problem.periodic
        self._error_spectrum, self.trust = problem.error_spectrum, None
        if problem.error_spectrum and not self._data.transfer_function:
            self._exact = False
        # A slight pull towards the last answer keeps undetermined means where they start, and
        # moves no fixed point.
        self.pull = 0.02 if self._data.confuses_channels else 0.0
        # A single transfer function is squared when needed, which saves memory on the main path.
        self._symbol = None
        if self._data.transfer_function is None or self._channels > 1:
            self._symbol = self._data.normal_symbol(self._periodic, self._channels)
        angles = frequencies(self._grid, self._periodic)
        self._shape = tuple(angle.size for angle in angles)
        grams = [term.operator.gram(angles) for term in problem.prior.terms]
        self._grams = [
            {pair: [self._upload(piece) for piece in pieces] for pair, pieces in gram.items()}
            for gram in [*grams, *[{(0, 0): [np.ones(())]}] * bool(problem.bounds)]
        ]
        self.penalties: list[float] = []
        self.inverse: Matrix = {}
        self.dense_inverse: Columns | None = None
        # The `trust` in each row of each dense matrix.
        self.column_trust: Array | None = None

    def _upload(self, piece: np.ndarray) -> Array:
        complex_dtype = np.result_type(self._dtype, np.complex64)
        return self._xp.asarray(piece, complex_dtype if np.iscomplexobj(piece) else self._dtype)

    def set_penalties(self, penalties: Sequence[float]) -> None:
        """Factorise the system for these penalties, one a term, unless it already is."""
        if list(penalties) == self.penalties:
            return
        self.penalties = list(penalties)
        self.inverse, self.trust = {}, None
        prior_spectrum = self._eliminate_fields()
        if self.pull:
            prior_spectrum = prior_spectrum + self.pull * penalties[0]
        # Only `descend` needs it again.
        self._prior_spectrum = None if self._data.transfer_function else prior_spectrum
        symbol = self._symbol or self._data.normal_symbol(self._periodic, self._channels)
        weight = penalties[0]
        if self._error_spectrum:
            self.trust = 1 / (1 + weight * self._error_spectrum())
            weight = weight * self.trust
        system = {pair: weight * entry for pair, entry in symbol.items()}
        del symbol, weight
        for channel in range(self._channels):
            system[channel, channel] = system.get((channel, channel), 0) + prior_spectrum
        if columns := self._data.columns:
            self.column_trust = None if self.trust is None else self._by_column(self.trust)
            self.dense_inverse = self._invert_columns(columns, prior_spectrum)
        del prior_spectrum
        self.inverse = _invert(system, self._channels)

    def _by_column(self, values: Array) -> Array:
        """Pick a value for each row of each of the data operator's dense matrices."""
        assert self._data.columns
        places = (
            self._data.columns.index // math.prod(self._shape[axis + 1 :]) % self._shape[axis]
            for axis in range(1, len(self._shape))
        )
        values = self._xp.broadcast_to(values, self._shape)
        return self._xp.tile(values[(slice(None), *places)].T, (1, self._channels))

    def trusted(self, values: Array) -> Array:
        """Weigh each frequency of the data term's values by its `trust`."""
        if self.trust is None:
            return values
        return inverse_fourier(self.trust * fourier(values, len(self._grid)), self._grid)

    def with_error(self, blurred: Array, reflection: Array) -> Array:
        """Add the error field to the blur of the image that this `reflection` gave."""
        if self.trust is None:
            return blurred
        target = reflection / self.penalties[0]
        return target + self.trusted(blurred - target)

    def _invert_columns(self, columns: Columns, prior_spectrum: Array) -> Columns:
        xp, self.dense_inverse = self._xp, None
        diagonal, trust = self._by_column(prior_spectrum), self.column_trust
        # The matrices are singular, and rounding must not be all that is left of the prior.
        diagonal = xp.maximum(diagonal, 1e-5 * self.penalties[0])
        inverse, step = xp.empty_like(columns.matrices), len(diagonal) // 64 + 16

        def invert(start: int, stop: int) -> None:
            # A part at a time, since NumPy inverts copies in double precision.
            for part in (slice(n, min(n + step, stop)) for n in range(start, stop, step)):
                blur = columns.matrices[part]
                trusted = blur if trust is None else blur * trust[part, :, None]
                system = xp.matmul(blur.conj().transpose(0, 2, 1), trusted)
                system *= self.penalties[0]
                system.reshape(len(system), -1)[:, :: system.shape[-1] + 1] += diagonal[part]
                inverse[part] = xp.linalg.inv(system)

        in_parallel(invert, 0, len(diagonal), 0 if on_gpu(inverse) else inverse.size)
        return Columns(columns.index, inverse)

    def _eliminate_fields(self) -> Array:
        """Return what the stencils leave on the image once the other fields are solved for."""
        addends: dict[tuple[int, int], list[Array]] = {}
        for penalty, gram in zip(self.penalties[1:], self._grams, strict=True):
            for pair, pieces in gram.items():
                addends.setdefault(pair, []).extend(penalty * piece for piece in pieces)
        system: Matrix = {pair: sum(sorted(each, key=np.size)) for pair, each in addends.items()}
        others = range(self._fields - 1)
        self._field_inverse = _invert(
            {(row, column): system[row + 1, column + 1] for row in others for column in others},
            len(others),
        )
        links = [system[row + 1, 0] for row in others]
        self._coupling = _multiply(self._field_inverse, links)
        prior_spectrum = system[0, 0]
        for link, coupling in zip(links, self._coupling, strict=True):
            prior_spectrum = self._xp.maximum(prior_spectrum - (link.conj() * coupling).real, 0)
        return self._xp.broadcast_to(prior_spectrum, self._shape)

    def solve(self, right: Array, guess: Array) -> Array:
        """Return the unknowns for `right`, which is destroyed. `guess` is an earlier answer."""
        if self.pull:
            right = right.copy()
            right[0] += self.pull * self.penalties[0] * guess[0]
        if self._exact:
            return self._diagonal_solve(right)
        residual = right - self._apply(guess)
        direction = self._diagonal_solve(residual.copy())
        progress = inner(residual, direction)
        for step in range(_GRADIENT_STEPS):
            pushed = self._apply(direction)
            length = quotient(progress, inner(direction, pushed))
            guess = guess + length * direction
            if step + 1 < _GRADIENT_STEPS:
                residual = residual - length * pushed
                smoothed = self._diagonal_solve(residual.copy())
                progress, earlier = inner(residual, smoothed), progress
                direction = smoothed + quotient(progress, earlier) * direction
        return guess

    def descend(self, right: Array, reflection: Array, image: Array, blurred: Array) -> None:
        """Take one preconditioned step towards the solution, on the channels' half spectra.

        The right-hand side is `right` plus the data operator's adjoint of `reflection`. `image`
        and its blur are moved in place. `right` becomes the image, and `reflection` its blur plus
        the error field. Lateral frequencies do not mix, so each goes its own best length.
        """
        xp, penalty, prior_spectrum = self._xp, self.penalties[0], self._prior_spectrum
        trust = 1.0 if self.trust is None else self.trust
        right += self._data.filter(trust * (reflection - penalty * blurred), adjoint=True)
        right -= prior_spectrum * image
        step = (
            right * self.inverse[0, 0]
            if len(right) == 1
            else xp.stack(_multiply(self.inverse, right))
        )
        if dense := self.dense_inverse:
            dense.put(step, dense.multiply(dense.take(right)))
        pushed = self._data.filter(step.copy(), adjoint=False)
        if not self._exact:

            def products(first: Array, second: Array) -> Array:
                rows = len(first) * first.shape[1]
                pairs = (each.view(self._dtype).reshape(rows, -1) for each in (first, second))
                sums = xp.einsum("zi,zi->i", *pairs)
                return (sums[::2] + sums[1::2]).reshape(first.shape[2:])

            curvature = penalty * products(pushed, trust * pushed)
            curvature += products(step, prior_spectrum * step)
            length = quotient(products(right, step), curvature)
            step *= length
            pushed *= length
        image += step
        blurred += pushed
        right[...] = image
        reflection *= (1 - trust) / penalty
        reflection += trust * blurred

    def _apply(self, unknowns: Array) -> Array:
        total = self._xp.zeros_like(unknowns)
        if self.pull:
            total[0] = self.pull * self.penalties[0] * unknowns[0]
        for penalty, operator in zip(self.penalties, self._operators, strict=True):
            values = penalty * operator.apply(unknowns)
            operator.add_adjoint(self.trusted(values) if operator is self._data else values, total)
        return total

    def _diagonal_solve(self, right: Array) -> Array:
        ndim = len(self._grid)
        spectrum = fourier(right, ndim) if self._periodic else cosine(right, ndim)
        image, fields = spectrum[0], spectrum[1:]
        for field, coupling in enumerate(self._coupling):
            image -= coupling.conj() * fields[field]
        dense = self.dense_inverse
        vectors = dense and dense.multiply(dense.take(image))
        if self._channels == 1:
            image *= self.inverse[0, 0]
        else:
            image[...] = self._xp.stack(_multiply(self.inverse, image))
        if dense:
            dense.put(image, vectors)
        for field, solved in enumerate(_multiply(self._field_inverse, fields)):
            fields[field] = solved - self._coupling[field] * image
        if self._periodic:
            return inverse_fourier(spectrum, self._grid)
        return cosine(spectrum, ndim, inverse=True)


def _multiply(matrix: Matrix, vector: Sequence[Array]) -> list[Array]:
    size = range(len(vector))
    return [
        sum(matrix[row, column] * vector[column] for column in size if (row, column) in matrix)
        for row in size
    ]


def _invert(matrix: Matrix, size: int) -> Matrix:
    """Invert a positive definite matrix in place, by Gauss-Jordan. Absent entries are zero."""
    for pivot in range(size):
        diagonal = matrix[pivot, pivot].real
        # Rounding can leave nothing of a pivot where the blur passes nothing.
        scale = matrix[pivot, pivot] = namespace(diagonal).maximum(diagonal, 1e-20)
        scale **= -1
        rows = [row for row in range(size) if row != pivot and (row, pivot) in matrix]
        columns = [
            column for column in range(size) if column != pivot and (pivot, column) in matrix
        ]
        for column in columns:
            matrix[pivot, column] = matrix[pivot, column] * scale
        for row in rows:
            lead = matrix[row, pivot]
            for column in columns:
                matrix[row, column] = matrix.get((row, column), 0) - lead * matrix[pivot, column]
            matrix[row, pivot] = -lead * scale
    return matrix
