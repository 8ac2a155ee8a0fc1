"""One channel of one frame, as the search for its faults reads it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...inputs.screening import read_screened
from ...inputs.source import Region, Source
from ...model.faults import Faults
from ...model.grain import neighbour_shares
from ...model.model import Model


@dataclass(frozen=True)
class FrameReader:
    """A `frame` of the `source`, with the `model` of one of its channels."""

    model: Model
    source: Source
    frame: tuple[int, ...]

    def light(self, faults: Faults, region: Region) -> np.ndarray:
        """Read a region above the dark level, corrected for `faults` and NaN where not trusted."""
        model = self.model
        place = (self.frame, model.channels, region)
        (values,), _ = read_screened(self.source, *place, model.saturations, model.padded)
        faults.correct(values, [start for start, _ in region])
        return values - faults.dark

    def psf_sigma(self, axis: int) -> float:
        """Return the sigma of a Gaussian that falls off along an axis as the PSF's peak does."""
        kernel = self.model.blur.own_array()
        share = 0.0 if kernel is None else neighbour_shares(kernel)[axis]
        return float((-2 * np.log(np.clip(share, 1e-9, 0.999))) ** -0.5)

    def variance(self, light: np.ndarray, counts: np.ndarray | np.bool_) -> np.ndarray:
        """Return the noise's variance in means of so many voxels, which is infinite for none."""
        noise = self.model.noises[0]
        deviation = noise.deviation(light + noise.dark_level)
        assert deviation is not None
        return np.where(counts, np.square(deviation) / np.maximum(counts, 1), np.inf)
