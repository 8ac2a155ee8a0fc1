"""Tell the zeros padded round a mosaic or a deskewed stack from the zeros of photon counting.

Light fades out through the PSF, by way of single photons with gaps between them. Padding ends in
a cliff.
"""

from __future__ import annotations

import numpy as np

from ..noise.statistics import noise_deviation

# How far from a cliff zeros are affected, and so how much of its surroundings a block needs.
REACH = 8
# Zeros are solid where they fill a square of this side in their plane.
_SOLID = 5
# The least voxels of padding that touches the border, and of a hole that does not.
_LEAST_EDGE, _LEAST_HOLE = 64, 1024
# The stray zeros for each voxel of an edge: up to 0.1 beside a dim specimen, and more if clipped.
_RAGGED = 0.12


def find_padding(block: np.ndarray) -> np.ndarray | None:
    """Mark the padding in one channel, which is NaN where masked. None stands for none."""
    zeros = block == 0
    if not zeros.any():
        return None
    others = block[~zeros & np.isfinite(block)]
    if others.size < 20:
        return None
    levels = np.unique(others[:: max(1, others.size // 5000)])
    step = np.diff(levels).min() if levels.size > 10 else np.inf
    if others.min() > 10 * step:
        # Nothing else comes near zero, as with a camera that has an offset.
        noise = noise_deviation([np.where(zeros, np.nan, block)])
        if noise and np.quantile(others, 0.01) > 3 * noise:
            return _with_blended_edge(np.nan_to_num(block), zeros)
    found = _behind_cliffs(np.nan_to_num(block), zeros, float(np.abs(others).min()))
    return _with_blended_edge(np.nan_to_num(block), found) if found.any() else None


def dead_pixels(padding: np.ndarray) -> np.ndarray:
    """Mark those of the zeros that are lone pixels or lines, and so no edge of the image."""
    from scipy import ndimage

    in_plane = np.ones((3, 3), bool).reshape((1,) * (padding.ndim - 2) + (3, 3))
    # Beyond the border is padding too, so a strip along it need not be thick.
    wider = np.pad(padding, [(0, 0)] * (padding.ndim - 2) + [(2, 2)] * 2, constant_values=True)
    solid = ndimage.binary_opening(wider, in_plane)[..., 2:-2, 2:-2]
    return padding & ~ndimage.binary_propagation(solid, in_plane, padding)


def _widened(marks: np.ndarray, side: int = 3) -> np.ndarray:
    from scipy import ndimage

    return ndimage.maximum_filter(marks, side, axes=(-2, -1))


def _with_blended_edge(block: np.ndarray, padding: np.ndarray) -> np.ndarray:
    """Add the voxels along the edge, if interpolation has mixed the padding into them."""
    edge = _widened(padding) & ~padding
    inner = _widened(padding, 5) & ~(padding | edge)
    is_blend = edge.any() and inner.any() and block[edge].mean() < 0.8 * block[inner].mean()
    return padding | edge if is_blend else padding


def _behind_cliffs(block: np.ndarray, zeros: np.ndarray, photon: float) -> np.ndarray:
    from scipy import ndimage

    solid = _widened(ndimage.minimum_filter(zeros, _SOLID, axes=(-2, -1)), _SOLID)
    if not solid.any():
        return solid
    # The tips of wedges are too thin to be solid.
    fringe = ndimage.binary_dilation(solid, iterations=2, mask=zeros) & ~solid
    labels, count = ndimage.label(solid | fringe)
    # Where noise decides which voxels are zero, as in a clipped background, the edge is ragged.
    rims = (fringe, solid & _widened(~solid))
    ragged, length = (np.bincount(labels[each], minlength=count + 1) for each in rims)
    second, gaps, third, fourth = _surroundings(block, labels, count, (-2, -1))
    if block.ndim == 3 and np.isnan(second[1:]).any():
        # Whole planes of zeros have their surroundings above and below.
        along_z = _surroundings(block, labels, count, (0,))
        in_plane = second, gaps, third, fourth
        second, gaps, third, fourth = np.where(np.isnan(second), along_z, in_plane)
    sizes = np.bincount(labels.ravel(), minlength=count + 1)
    is_large = sizes >= _LEAST_HOLE
    for axis in range(block.ndim):
        touching = np.unique(labels.take([0, -1], axis))
        is_large[touching] |= sizes[touching] >= _LEAST_EDGE
    is_large[0] = False
    # The dimmer the edge, the squarer it must be to stand out from a fade.
    least = np.maximum(np.where(second >= 5 * photon, 0.6, 0.9) * fourth, 0.88 * third)
    abrupt = (
        is_large & (ragged <= _RAGGED * length) & (gaps < 0.1) & (second > least) & (fourth > 0)
    )
    found = abrupt[labels]
    # Where the background is all but dark, only a bright specimen that is cut off shows the edge.
    rest = (is_large & ~abrupt)[labels]
    cliffs = _widened(rest) & (block >= 10 * photon) & (block > 0.6 * _widened(block, 5))
    cliffs &= ndimage.uniform_filter(cliffs.astype(np.float32), 5, axes=(-2, -1)) > 3.5 / 25
    return found | rest & _widened(cliffs, 2 * REACH - 3)


def _surroundings(
    block: np.ndarray, labels: np.ndarray, count: int, axes: tuple[int, ...]
) -> list[np.ndarray]:
    """Return the mean and the share of zeros two voxels out of each region, and the next means."""
    from scipy import ndimage

    figures = []
    for distance in range(1, 5):
        wider = ndimage.maximum_filter(labels, 3, axes=axes)
        ring = (labels == 0) & (wider > 0)
        owners, labels = wider[ring], np.where(labels, labels, wider)
        sizes = np.bincount(owners, minlength=count + 1)
        for values in {1: [], 2: [block[ring], block[ring] == 0]}.get(distance, [block[ring]]):
            figures.append(np.bincount(owners, values, count + 1) / np.where(sizes, sizes, np.nan))
    return figures
