"""Divide crops into the data that a trial restoration fits, and the data that tests it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..backend.arrays import Array, namespace, to_host
from ..model.grain import neighbour_shares
from ..model.model import Model

# No seed that anybody simulates noise with: the same draws would not be independent of it.
_SEED = 0x9E3779B97F4A7C15
# One of this many rows, or photons, is tested. Fewer would leave the rest less like the whole.
FOLDS = 5
# An image with fewer voxels gets a second fold, which steadies the loss and takes longer.
_ENOUGH_VOXELS = 50_000
# If a kernel's peak has neighbours this dim, they tell little of a row that is held out.
_SHARP_KERNEL = 0.45
# The best strength grows as this power of the noise's variance, on the quality benchmark.
_NOISE_POWER = 0.65
# Where a crop's pad is narrow, so many voxels at each side are not tested.
_RIM = 8


class Crop(NamedTuple):
    """A (channel, *space) block, and the model of its frame and its planes."""

    data: Array
    model: Model


class Fold(NamedTuple):
    """A crop as the data to fit, and `test`, whose noise is independent. Both may hold NaN."""

    train: Array
    test: Array
    model: Model


def make_folds(crops: Sequence[Crop], correlated: Collection[int]) -> tuple[list[Fold], float]:
    """Divide the crops, and return the factor from their best strength to the whole data's.

    Under a blur, rows are held out, which needs no knowledge of the noise's size. Without one, the
    exposure is divided instead.
    """
    random, held = np.random.default_rng(_SEED), 1 / FOLDS
    known = sum(int(np.isfinite(to_host(crop.data)).sum()) for crop in crops)
    folds, power = [], _NOISE_POWER - 1
    for turn, crop in enumerate(list(crops) * (2 if known < _ENOUGH_VOXELS else 1)):
        data, parts = to_host(crop.data), None
        if _thins_photons(crop.model, correlated):
            excess = crop.model.read_excess(data)
            pairs = zip(crop.model.noises, data + excess, strict=True)
            parts = [noise.thin(values, held, random) for noise, values in pairs]
        if parts and parts[0] is not None:
            test, power = np.array(parts) - excess, _NOISE_POWER
            folds += _fold(crop, (data - held * test) / (1 - held), test)
        else:
            folds += hold_out(crop, correlated, turn // len(crops))
    return folds, (1 - held) ** power


def _thins_photons(model: Model, correlated: Collection[int]) -> bool:
    """Tell whether to divide the exposure, because the blur is too slight to hold rows out."""
    kernel = model.blur.own_array()
    return kernel is None or (not correlated and max(neighbour_shares(kernel)[-2:]) < _SHARP_KERNEL)


def hold_out(crop: Crop, correlated: Collection[int] = (), turn: int = 0) -> list[Fold]:
    """Return the fold that tests every fifth row, unless that leaves nothing.

    Rows go whole, since a scanner's line or a camera's row has errors of its own. Along a
    `correlated` axis a row's neighbours would give its noise away, and so are hidden with it.
    """
    data = to_host(crop.data)
    places, is_central = np.array(turn), np.array(True)
    for axis, index in enumerate(np.ix_(*map(np.arange, data.shape[1:]))[:-1]):
        width = 3 if axis in correlated else 1
        # These multiples keep the hidden rows of neighbouring planes apart.
        places = 2 * places + index // width
        is_central = is_central & (index % width == width // 2)
    hidden = places % FOLDS == 0
    return _fold(crop, np.where(hidden, np.nan, data), np.where(hidden & is_central, data, np.nan))


def whole(crop: Crop) -> list[Fold]:
    """Return the fold that is tested on the very data that it fits."""
    return _fold(crop, to_host(crop.data), to_host(crop.data).copy(), _RIM // 2)


def _fold(crop: Crop, train: np.ndarray, test: np.ndarray, rim: int = _RIM) -> list[Fold]:
    if crop.model.blur.fixed_grid:
        for axis in range(1, test.ndim):
            view = np.moveaxis(test, axis, 0)
            if depth := min(rim, len(view) * rim // 64):
                view[:depth] = view[-depth:] = np.nan
    if not (np.isfinite(train).any() and np.isfinite(test).any()):
        return []
    xp = namespace(crop.data)
    return [Fold(xp.asarray(train, np.float32), xp.asarray(test, np.float32), crop.model)]
