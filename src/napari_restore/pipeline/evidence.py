"""What the residuals say about whether a result can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..noise import Noise
from ..noise.statistics import block_means, finite


@dataclass
class Evidence:
    """Running sums over one channel's trusted voxels."""

    light_in: float = 0.0
    light_out: float = 0.0
    voxels: int = 0
    squares: float = 0.0
    boxes: int = 0
    box_squares: float = 0.0

    def add(
        self, data: np.ndarray, image: np.ndarray, predicted: np.ndarray, noise: Noise
    ) -> np.ndarray:
        """Take in one block, NaN where untrusted, and return its residuals over the noise."""
        trusted, baseline = np.isfinite(data), noise._likelihood().baseline
        self.light_in += float(np.sum(data - baseline, where=trusted, dtype=float))
        self.light_out += float(np.sum(image - baseline, where=trusted, dtype=float))
        residuals, deviation = data - predicted, noise._deviation(predicted)
        if deviation is None:
            # This noise has no size of its own, so only the residuals' pattern tells anything.
            return np.nan_to_num(residuals / (np.nanstd(residuals) or 1.0))
        residuals /= np.maximum(deviation, np.finfo(data.dtype).tiny)
        self.voxels += int(trusted.sum())
        self.squares += float(np.sum(residuals**2, where=trusted, dtype=float))
        sides = [min(2, length) for length in data.shape]
        means = finite([block_means(residuals, sides)])
        self.boxes += means.size
        self.box_squares += math.prod(sides) * float(np.sum(means**2, dtype=float))
        return np.nan_to_num(residuals)

    @property
    def intensity_kept(self) -> float | None:
        """The result's light above the background, over the input's."""
        return self.light_out / self.light_in if self.light_in > 0 else None

    @property
    def spread(self) -> float | None:
        """The residuals' standard deviation over the noise's: a little below 1 in a good fit."""
        return math.sqrt(self.squares / self.voxels) if self.voxels else None

    @property
    def pattern(self) -> float | None:
        """How much more the residuals of neighbours agree than noise would: at most about 1."""
        if not (self.boxes and self.spread):
            return None
        return math.sqrt(self.box_squares / self.boxes) / self.spread

    def doubt(self) -> str | None:
        """Say what does not fit, or return None if the residuals look like the noise."""
        if not self.spread or not self.pattern or self.voxels < 1000:
            return None
        if self.pattern > 1.15 and self.spread > 1.05:
            return (
                "The residuals show structure that the result does not explain. The PSF may be "
                "too wide or the strength too high, or the image was interpolated."
            )
        if not 0.55 < self.spread < 1.25:
            size = "larger" if self.spread > 1 else "smaller"
            return (
                f"The residuals are {size} than the noise model allows ({self.spread:.2f} times "
                "its size). Check the noise model and its values, and the strength."
            )
        return None
