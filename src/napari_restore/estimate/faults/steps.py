"""Measure how the planes flicker and shake in a stack that the user says is unsteady.

This is more sensitive than the search that runs unasked, but a few bright spots can mislead it.
Each plane is compared with the next. A fault moves all parts of a plane alike, and is independent
from one plane to the next. Structure, such as a slanted thread, differs from part to part or
changes smoothly, and is left alone.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inputs.source import Region
from ...model.faults import Faults
from ...model.padding import fill_holes
from ...noise.statistics import block_means
from .line_fit import FEWEST_LINES
from .reader import FrameReader
from .skewed import read_in_line

# Planes are compared in square parts of this side, at a few places with this many voxels each.
_PART, _MOST_COLUMNS, _COLUMN_VOXELS = 12, 3, 2**20
# Smoothing widens the range in which a step is linear, and each round takes up what is left.
_SMOOTHING, _ROUNDS = 1.3, 3
# Twice the log of the likelihood ratio that is asked before a fault is allowed for. With less, a
# steady stack of the quality benchmark begins to lose.
_LIKELY = 6.0


def steady_planes(reader: FrameReader, faults: Faults, blocks: Sequence[Region]) -> Faults:
    """Add the flicker and the shake that are likely."""
    from scipy import ndimage

    if len(reader.source.shape) < 3 or reader.source.shape[0] < FEWEST_LINES:
        return faults
    # Each plane's log brightness, and its shift along Y and X.
    found, columns = np.zeros((reader.source.shape[0], 3)), _columns(reader, faults, blocks)
    for _ in range(_ROUNDS if columns else 0):
        # Only this measurement sees resampled planes. It is linear in what is left of each step.
        undone = [
            np.array(
                [
                    ndimage.shift(plane, -own[1:], mode="nearest") / np.exp(own[0])
                    for plane, own in zip(column, found, strict=True)
                ]
            )
            for column in columns
        ]
        steps, covariances = _steps(undone)
        steps += np.diff(found, axis=0)
        for indices in ([0], [1, 2])[: 1 + ("shake" in reader.model.corrections)]:
            values, evidence = _white_part(steps[:, indices].T, covariances[indices])
            found[:, indices] = values.T * (evidence > _LIKELY)
        if not found.any():
            break
    if flicker := float(found[:, 0].std()):
        gains, sizes = np.exp(found[:, :1, None]), {**faults.sizes, "flicker": flicker}
        faults = replace(faults, gains=(*faults.gains, gains), sizes=sizes)
    if shake := float(found[:, 1:].std()):
        shifts = found[:, 1:] + (0 if faults.plane_shifts is None else faults.plane_shifts)
        faults = replace(faults, plane_shifts=shifts, sizes={**faults.sizes, "shake": shake})
    return faults


def _columns(reader: FrameReader, faults: Faults, blocks: Sequence[Region]) -> list[np.ndarray]:
    """Read every plane at the most detailed places, smoothed and above the camera's offset."""
    from scipy import ndimage

    depth, columns = reader.source.shape[0], []
    side = max(4 * _PART, int((_COLUMN_VOXELS / depth) ** 0.5))
    for spans in list(dict.fromkeys(region[1:] for region in blocks))[:_MOST_COLUMNS]:
        region = (0, depth), *((a, min(b, a + side)) for a, b in spans)
        light = read_in_line(reader, faults, region)
        if min(light.shape[1:]) >= 2 * _PART + 6 and np.isfinite(light).any():
            # Holes are filled within their plane, and an empty plane from its neighbours.
            is_empty = np.isnan(light).all(axis=(1, 2), keepdims=True)
            planes = np.where(is_empty, fill_holes(light[None])[0], fill_holes(light)).astype(float)
            columns.append(
                ndimage.gaussian_filter(planes, (0, _SMOOTHING, _SMOOTHING), mode="nearest")
            )
    return columns


def _steps(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Fit each plane's step in log brightness, Y and X. Return those, and their errors' covariance.

    The errors come from leaving out one part of the planes at a time.
    """
    normals, rights = [], []
    for column in columns:
        middle, change = (column[1:] + column[:-1]) / 2, np.diff(column, axis=0)
        terms = [middle, *(-slope for slope in np.gradient(middle, axis=(1, 2)))]

        def by_part(values: np.ndarray) -> np.ndarray:
            return block_means(values[:, 3:-3, 3:-3], (1, _PART, _PART)).reshape(len(values), -1)

        normals.append(np.array([[by_part(a * b) for a in terms] for b in terms]))
        rights.append(np.array([by_part(term * change) for term in terms]))
    normal = np.concatenate(normals, axis=-1).transpose(2, 3, 0, 1)
    right = np.concatenate(rights, axis=-1).transpose(1, 2, 0)[..., None]
    whole, total = normal.sum(axis=1, keepdims=True), right.sum(axis=1, keepdims=True)
    whole = whole + (1e-9 * np.abs(whole).max() or 1.0) * np.eye(3)
    steps = np.linalg.solve(whole, total)
    errors = (np.linalg.solve(whole - normal, total - right) - steps)[..., 0]
    # Only near planes' errors are known to be related.
    lags = np.abs(np.subtract.outer(*[np.arange(len(errors))] * 2))
    taper = np.exp(-((lags / 5) ** 2))
    return steps[:, 0, :, 0], np.einsum("zpk,wpk->kzw", errors, errors) * taper


def _white_part(steps: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, float]:
    """Split series, known by their `steps`, into a smooth part and white noise.

    Return the second, and twice the log of the likelihood ratio in its favour. The sizes of both
    parts are those that make the steps most likely.
    """
    count, size = steps.shape[1], float(np.mean(steps**2))
    if not size:
        return np.zeros((len(steps), count + 1)), 0.0
    difference = np.diff(np.eye(count + 1), axis=0)
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    known = covariances + size * (1 + 1e-4 * np.eye(count))
    best: dict[bool, tuple[float, np.ndarray]] = {}
    for white, smooth, length in itertools.product(
        (0, *np.geomspace(1e-3, 1, 7)), (0, 0.01, 0.1, 1), (1.5, 4)
    ):
        total = known + size * (
            white * difference @ difference.T + smooth * np.exp(-0.5 * (lags / length) ** 2)
        )
        weights = np.linalg.solve(total, steps[..., None])[..., 0]
        cost = float(np.sum(weights * steps) + np.linalg.slogdet(total)[1].sum())
        if cost < best.get(white > 0, (np.inf,))[0]:
            best[white > 0] = cost, white * size * weights @ difference
    return best[True][1], best[False][0] - best[True][0]
