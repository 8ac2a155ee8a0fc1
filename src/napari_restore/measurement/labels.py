"""Check a label image, and find its objects a block at a time."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ..backend.arrays import to_host
from ..inputs.axes import Layout, as_image
from ..inputs.checks import fit_to_image
from ..inputs.source import Region, even_spans

# A block of this many voxels takes about 300 MB to measure.
_BLOCK_VOXELS, _BLOCK_DEPTH = 2**21, 64


def fit_labels(labels: Any, layout: Layout) -> Any:
    """Return the labels in the canonical order, with the image's shape."""
    labels = as_image(labels, "label image")
    fitted = fit_to_image(labels, "label image", layout)
    # A mask may stand for every plane, but an object that did would be a column through the stack.
    own = dict(zip(layout.axes, labels.shape, strict=False)) if labels.ndim == fitted.ndim else {}
    is_flat = any(
        own.get(a, n) != n for a, n in zip(layout.space, layout.lengths(layout.space), strict=True)
    )
    if is_flat or labels.ndim < len(layout.space):
        raise ValueError(
            f"The label image has shape {labels.shape}, but must have that of the image's spatial "
            f"axes, {layout.lengths(layout.given_space)}. Label the objects in every plane."
        )
    return layout.to_canonical(fitted)


def blocks(shape: tuple[int, ...]) -> list[Region]:
    """Cut a frame into blocks that fit in memory."""
    return list(itertools.product(*even_spans(shape, _BLOCK_VOXELS, _BLOCK_DEPTH)))


def numbered(labels: Any, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels that a region holds, and the region with them numbered from 1."""
    values = np.asarray(to_host(labels[tuple(itertools.starmap(slice, region))]))
    inside = values != 0
    names, numbers = np.unique(values[inside], return_inverse=True)
    if not (np.isfinite(names).all() and (names > 0).all() and (names % 1 == 0).all()):
        raise ValueError(
            "The label image must hold 0 for the background and a whole number above 0 for each "
            "object. Check that it is a segmentation, and not an image."
        )
    image = np.zeros(values.shape, np.int32)
    image[inside] = numbers + 1
    return names.astype(np.int64), image


def find_boxes(labels: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one frame's labels, with the start and the stop of the box round each."""
    from scipy import ndimage

    found, ends = [], []
    for region in blocks(labels.shape):
        names, image = numbered(labels, region)
        boxes = [[(s.start, s.stop) for s in box] for box in ndimage.find_objects(image)]
        found.append(names)
        ends.append(np.reshape(boxes, (-1, labels.ndim, 2)) + np.array(region)[:, :1])
    names, places = np.unique(np.concatenate(found), return_inverse=True)
    starts, stops = (
        np.full((len(names), labels.ndim), 2**62),
        np.zeros((len(names), labels.ndim), int),
    )
    np.minimum.at(starts, places, np.concatenate(ends)[..., 0].astype(int))
    np.maximum.at(stops, places, np.concatenate(ends)[..., 1].astype(int))
    return names, starts, stops
