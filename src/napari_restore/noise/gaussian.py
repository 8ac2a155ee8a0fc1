"""Additive noise of one size everywhere."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from .._parameters import Auto, parameter
from ..backend.arrays import Array, to_host
from ..terms.fidelities import Exact, Squared
from .base import Likelihood, Noise
from .spectrum import excess_power
from .statistics import finite, noise_deviation


@dataclass(frozen=True)
class Gaussian(Noise):
    """Additive, normally distributed noise.

    Parameters
    ----------
    sigma : float or "auto"
        The standard deviation, in input units. 0 demands an exact fit on the trusted voxels.
    """

    name: ClassVar[str] = "gaussian"

    sigma: float | Auto = parameter("auto", "Standard deviation.", unit="counts", low=0)

    def estimate(self, blocks: Sequence[np.ndarray], kernel: np.ndarray | None) -> Self:
        if self.sigma != "auto":
            return self
        # Only the user may ask for an exact fit.
        least = 1e-5 * (float(np.abs(finite(blocks)).max()) or 1.0)
        fine = max(noise_deviation(blocks), least)
        excess = excess_power(blocks, lambda level: np.full_like(level, fine**2))
        return replace(self, sigma=fine * math.sqrt(excess))

    def likelihood(self) -> Likelihood:
        sigma = 1.0 if self.sigma == "auto" else self.sigma
        return Likelihood(Squared, 1 / sigma) if sigma else Likelihood(Exact)

    @property
    def is_additive(self) -> bool:
        return self.sigma != 0

    def averaged(self, count: int) -> Self:
        return replace(self, sigma=float(self.sigma) / math.sqrt(count))

    def corrupt(self, clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if self.sigma == "auto":
            raise ValueError("To add Gaussian noise, give its size: Gaussian(sigma=...).")
        return clean + self.sigma * random.standard_normal(clean.shape)

    def thin(self, data: np.ndarray, share: float, random: np.random.Generator) -> np.ndarray:
        return data + float(self.sigma) * math.sqrt(1 / share - 1) * random.standard_normal(
            data.shape
        )

    def deviation(self, level: Array) -> Array | None:
        return self.sigma or None

    def expected_loss(self, data: Array) -> float | None:
        if not self.sigma:
            return None
        # He, Hu and Li lower the bound as the blurred signal-to-noise ratio grows.
        sigma = float(self.sigma)
        decibels = 10 * math.log10(max(float(to_host(data.var())) / sigma**2, 1e-12))
        return (0.99 - 0.0009 * decibels) * sigma / 2
