"""Richardson-Lucy deconvolution, as a cross-check."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from ..backend.arrays import Array, namespace
from ..terms.problem import Problem
from .base import Solver, State, Traits, step_state

# A voxel that sends less than this share of its light to trusted data takes shorter steps, since
# the rounding of the transforms would otherwise decide them.
_LEAST_SEEN = 1e-3
# Subnormal numbers are very slow. The brightest voxel of the data is 1.
_LEAST_LIGHT = 1e-15


@dataclass(frozen=True)
class RichardsonLucy(Solver):
    """Maximise the Poisson likelihood with no prior, and stop after `max_iterations`.

    From a flat image, with ``b`` for the background and the read noise's variance, and ``m`` for
    1 at trusted voxels and 0 elsewhere, each iteration is::

        u = u * K'(m (f + b) / (K u + b)) / K'm

    Here ``f`` is the data above the background, and a prime is the adjoint. The default is 50
    iterations. More give a sharper and noisier image. `prior`, `strength`, `temporal` and
    `psf_error` are not used, so ``result.recipe.apply(image, solver="richardson-lucy")`` checks any
    result.

    References
    ----------
    W. H. Richardson, "Bayesian-Based Iterative Method of Image Restoration", Journal of the Optical
    Society of America 62, 55, 1972. L. B. Lucy, "An iterative technique for the rectification of
    observed distributions", Astronomical Journal 79, 745, 1974.
    """

    name: ClassVar[str] = "richardson-lucy"
    max_iterations: ClassVar[int] = 50
    tolerance: ClassVar[float] = 0.0
    takes_prior: ClassVar[bool] = False

    def refusal(self, traits: Traits) -> str | None:
        return None if traits.counts_photons else "it needs Poisson noise"

    def iterate(self, problem: Problem) -> Iterator[State]:
        blur, fidelity = problem.data.operator, problem.data.function
        xp = namespace(fidelity.data)
        trusted = xp.isfinite(fidelity.data)

        def gathered(values: Array) -> Array:
            total = xp.zeros((1, *values.shape), values.dtype)
            blur.add_adjoint(xp.where(trusted, values, xp.zeros_like(values))[None], total)
            return total[0]

        seen = gathered(xp.ones_like(fidelity.data))
        level = xp.maximum(xp.nansum(fidelity.data) / seen.sum(), _LEAST_SEEN * problem.variance)
        image = problem.start() if problem.has_start else xp.zeros_like(seen) + level
        image = xp.maximum(image, _LEAST_LIGHT)
        seen = xp.maximum(seen, _LEAST_SEEN * seen.max())
        while True:
            predicted = blur.apply(image[None])[0]
            missing = fidelity.nearest_allowed(predicted, fidelity.data) - predicted
            step = gathered(missing / xp.maximum(predicted + fidelity.shift, 1e-7)) / seen
            old, image = image, xp.maximum(image + image * step, _LEAST_LIGHT)
            yield step_state(problem, image, old)
