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
            if not np.allclose(to_host(moved[position]), values, rtol=1e-4, atol=1e-4):
                raise ArithmeticError(f"{kernel.__name__} differs from the array form")


def cases() -> Iterator[Case]:
    """Yield at least one case for each branch of each kernel."""
    random = np.random.default_rng(0)

    def draw(rows: int, length: int = _SIZE) -> np.ndarray:
        return random.uniform(-1, 2, (rows, length)).astype(np.float32)

    yield from _pointwise(*draw(4))
    yield from _norm(draw(2), *draw(4))
    image, blurred, transfer = draw(3, 2 * _SIZE)
    inverse = draw(1)[0]
    sharp, soft, blur = (each.view(np.complex64) for each in (image, blurred, transfer))
    solved = inverse * (sharp + blur.conj() * soft)
    after = (_on_span(sharp, solved), _on_span(soft, blur * solved))
    expected = {position: each.view(np.float32) for position, each in enumerate(after)}
    yield kernels.solve_spectrum, (image, blurred, transfer, inverse), expected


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
    numbers = np.array([1.7, 0.8, 0.5, 0.4, 2.0, 1.0, 0.25, 1.5], np.float32)
    relaxation, rescale, old_step, new_step, penalty, keep, low, high = numbers

    def prox(kind: int, point: np.ndarray, step: float) -> np.ndarray:
        centre, gap = point + low - step, point - data
        nearest = {
            kernels.BOX: np.clip(point, low, high),
            kernels.KULLBACK_LEIBLER: (centre + np.sqrt(centre**2 + 4 * step * (data + low))) / 2
            - low,
            kernels.SQUARED: (point + step * data) / (1 + step),
            kernels.ABSOLUTE: data + np.sign(gap) * np.maximum(np.abs(gap) - step, 0),
            kernels.EXACT: data,
        }[kind]
        return np.where(np.isnan(nearest), point, nearest)

    for kind in range(kernels.EXACT + 1):
        split = prox(kind, state, old_step)
        held = split + relaxation * (values - split) + rescale * (state - split)
        out = keep * target + penalty * (2 * prox(kind, held, new_step) - held)
        expected = {1: _on_span(state, held), 3: _on_span(target, out)}
        yield kernels.split_pointwise, (values, state, data, target, kind, numbers), expected


def _norm(
    state: np.ndarray,
    field: np.ndarray,
    factor: np.ndarray,
    weights: np.ndarray,
    target: np.ndarray,
) -> Iterator[Case]:
    # Two components along one axis: a first difference, and a second one that takes two pairs.
    taps = np.array(
        [[0, 1, 0, 1, 0, 1, 0], [_SIZE, 1, -1, 0, -1, 0, 0], [_SIZE, 0, 1, 1, 1, 1, 0]], np.int64
    )
    numbers = np.array([1.7, 0.8, 3.0, 2.0, -1, 1, 1, -2, 1, 0], np.float32)
    relaxation, rescale, radius, penalty = numbers[:4]

    def curvature(values: np.ndarray) -> np.ndarray:
        return np.roll(values, 1) - 2 * values + np.roll(values, -1)

    reflection = factor * state
    split = (state + reflection) / 2
    differences = np.stack([np.roll(field, -1) - field, curvature(field)])
    held = split + relaxation * (differences - split) + rescale * (state - split)
    for given, radii in ((np.abs(weights), radius * np.abs(weights)), (weights[:0], radius)):
        shrunk = np.maximum(1 - radii / np.linalg.norm(held, axis=0), 0)
        expected = {1: _on_span(state, held).ravel(), 2: _on_span(factor, 2 * shrunk - 1)}
        yield kernels.split_norm, (field, state.ravel(), factor, given, taps, numbers), expected

    adjoint = np.roll(reflection[0], 1) - reflection[0] + curvature(reflection[1])
    expected = {0: _on_span(target, target + penalty * adjoint)}
    yield kernels.gather_norm, (target, state.ravel(), factor, taps, numbers), expected
