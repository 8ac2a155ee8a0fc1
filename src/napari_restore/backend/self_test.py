"""Run every kernel on a few voxels, and compare it with the same step on whole arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from . import kernels
from .arrays import to_host

_SIZE, _START, _STOP = 40, 4, 36
_SPAN = slice(_START, _STOP)

# A kernel, its arguments, and what the arguments at some positions must hold afterwards.
Case = tuple[Callable[..., None], tuple[Any, ...], dict[int, np.ndarray]]


def check_kernels(launch: Callable[..., None], xp: Any) -> None:
    """Raise ArithmeticError if `launch`, on arrays of `xp`, gives a wrong value."""
    for kernel, arguments, expected in cases():
        moved = [xp.array(each) if isinstance(each, np.ndarray) else each for each in arguments]
        launch(kernel, _START, _STOP, *moved)
        for position, values in expected.items():
            # Rounding to an integer may go either way.
            slack = 1.0 if values.dtype == np.int16 else 1e-5
            if not np.allclose(to_host(moved[position]), values, rtol=1e-4, atol=slack):
                raise ArithmeticError(f"{kernel.__name__} differs from the array form")


def cases() -> Iterator[Case]:
    """Yield at least one case for each branch of each kernel."""
    random = np.random.default_rng(0)

    def draw(rows: int, length: int = _SIZE) -> np.ndarray:
        return random.uniform(-1, 2, (rows, length)).astype(np.float32)

    yield from _pointwise(*draw(4))
    yield from _norm(draw(2), *draw(5))
    yield from _norm((300 * draw(2)).astype(np.int16), *draw(5))
    yield from _ghosts(draw(5))
    yield from _squares(draw(3), draw(3), draw(2))
    yield from _spectra(draw(3, 2 * _SIZE), draw(1)[0])


def _on_span(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Take `new` where the kernel works, and `old` elsewhere."""
    merged = old.copy()
    merged[..., _SPAN] = new[..., _SPAN]
    return merged


def _pointwise(
    values: np.ndarray, state: np.ndarray, data: np.ndarray, target: np.ndarray
) -> Iterator[Case]:
    data = np.abs(data)
    data[::7] = np.nan
    numbers = np.array([1.7, 0.8, 0.5, 0.4, 2.0, 1.0, 0.25, 1.5, 0.3], np.float32)
    relaxation, rescale, old_step, new_step, penalty, keep, low, high, common = numbers

    def prox(kind: int, point: np.ndarray, shift: Any, step: float) -> np.ndarray:
        centre, gap = point + shift - step, point - data
        root = (centre + np.sqrt(centre**2 + 4 * step * (data + shift))) / 2 - shift
        is_free = (data <= low) & (gap < 0) | (data >= high) & (gap > 0)
        nearest = {
            kernels.BOX: np.clip(point, low, high),
            kernels.KULLBACK_LEIBLER: np.where(is_free, point, root),
            kernels.SQUARED: (point + step * data) / (1 + step),
            kernels.ABSOLUTE: data + np.sign(gap) * np.maximum(np.abs(gap) - step, 0),
            kernels.EXACT: data,
        }[kind]
        return np.where(np.isnan(nearest), point, nearest)

    alike = [(kind, data[:0]) for kind in range(kernels.EXACT + 1)]
    for kind, shifts in [*alike, (kernels.KULLBACK_LEIBLER, np.abs(values))]:
        shift = shifts if len(shifts) else common
        split = prox(kind, state, shift, old_step)
        held = split + relaxation * (values - split) + rescale * (state - split)
        out = keep * target + penalty * (2 * prox(kind, held, shift, new_step) - held)
        expected = {1: _on_span(state, held), 3: _on_span(target, out)}
        yield (
            kernels.split_pointwise,
            (values, state, data, target, shifts, kind, numbers),
            expected,
        )


def _norm(
    state: np.ndarray,
    field: np.ndarray,
    unit: np.ndarray,
    reflected: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
) -> Iterator[Case]:
    # Two components along one axis: a first difference, and a third.
    offsets = np.array([[0, 1, 0, 0], [-1, 0, 1, 2]])
    coefficients = np.array([[-1, 1, 0, 0], [-1, 3, -3, 1]], np.float32)
    reads = np.column_stack([[0, _SIZE], offsets]).astype(np.int64)
    writes = np.column_stack([reads, [0, 0], [1, 0]])

    def stencil(rows: np.ndarray, sign: int) -> np.ndarray:
        shifted = [[np.roll(rows[c], -sign * step) for step in offsets[c]] for c in (0, 1)]
        return np.einsum("ct,cti->ci", coefficients, shifted)

    is_packed, relaxation, rescale, radius = state.dtype == np.int16, 1.7, 0.8, 3.0
    top, rounding = (1000, 0.5) if is_packed else (1, 0)
    unit, reflected, weights = np.abs(unit) / top, reflected / top, np.abs(weights)
    unit[::9] = 0
    numbers = np.array([relaxation, rescale, radius, top, rounding, *coefficients.flat], np.float32)
    split = state * (unit + reflected) / 2
    held = split + relaxation * (stencil(np.stack([field] * 2), 1) - split)
    held += rescale * (state * unit - split)
    length = np.linalg.norm(held, axis=0)
    stored, scale = held * top / length * (unit > 0), length / top * (unit > 0)
    for given, radii in ((weights, radius * weights), (weights[:0], radius)):
        shrunk = np.maximum(1 - radii / length, 0)
        expected = {
            1: _on_span(state, stored.round() if is_packed else stored).ravel(),
            2: _on_span(unit, scale),
            3: _on_span(reflected, scale * (2 * shrunk - 1)),
        }
        arguments = (field, state.ravel(), unit, reflected, given, reads, numbers)
        yield kernels.split_norm, arguments, expected
        afresh = (scale.astype(np.float32), reflected, given, numbers)
        yield kernels.reflect_norm, afresh, {1: expected[3]}

    expected = {0: _on_span(target, stencil(state * reflected, -1).sum(axis=0))}
    yield (
        kernels.gather_norm,
        (target, state.ravel(), reflected, writes, coefficients.ravel()),
        expected,
    )


def _ghosts(values: np.ndarray) -> Iterator[Case]:
    # Each column is a line of five voxels, in two grids.
    lines = values.reshape(2, 5, -1).transpose(1, 0, 2).reshape(5, -1)
    filled, folded = lines[[3, 1, 2, 3, 1]], lines.copy()
    folded[[3, 1]] += lines[[0, 4]]
    for folds, joined in enumerate((filled, folded)):
        expected = _on_span(lines, joined).reshape(5, 2, -1).transpose(1, 0, 2).ravel()
        yield kernels.join_ghosts, (values.ravel(), _SIZE // 2, 5, 3, folds), {0: expected}


def _squares(new: np.ndarray, old: np.ndarray, sums: np.ndarray) -> Iterator[Case]:
    planes, centre = np.array([0, 2 * _SIZE], np.int64), np.array([0.3], np.float32)
    squares = np.square([new - old, new - centre])[:, ::2].sum(axis=1)
    arguments = (new.ravel(), old.ravel(), sums.ravel(), planes, centre)
    yield kernels.sum_squares, arguments, {2: _on_span(sums, squares).ravel()}


def _spectra(spectra: np.ndarray, inverse: np.ndarray) -> Iterator[Case]:
    sharp, soft, blur = spectra.view(np.complex64)
    for trust in (inverse[:0], 1 / (1 + inverse**2)):
        share = trust if trust.size else 1
        solved = inverse * (sharp + share * blur.conj() * soft)
        predicted = share * blur * solved + (1 - share) * 0.5 * soft
        after = (_on_span(sharp, solved), _on_span(soft, predicted))
        expected = {position: each.view(np.float32) for position, each in enumerate(after)}
        yield (
            kernels.solve_spectrum,
            (*spectra, inverse, trust, np.array([0.5], np.float32)),
            expected,
        )
    for flags, total in (((0, 0), soft * blur), ((1, 1), sharp + soft.conj() * blur)):
        yield kernels.add_product, (*spectra, *flags), {0: _on_span(sharp, total).view(np.float32)}
