"""The PSF's error, as a Gaussian field that is added to the blurred image.

Where the data is far more precise than the PSF, a solver that believed the PSF would draw its
error as specimen. The field's spectrum follows that of a typical blurred specimen of the prior's
`scale`. It does not depend on the block, so tiles and the images of one recipe are treated alike.
"""

from __future__ import annotations

from collections.abc import Callable

from ..backend.arrays import Array, namespace
from ..backend.transforms import frequencies
from ..noise import Noise, Poisson
from ..priors import Prior
from ..psf.peak import sampled_sigmas
from ..solvers import ADMM
from ..solvers.base import Solver
from .joined_frames import with_time
from .model import Model

# Beside its mean, a real widefield nucleus has the power (_KNEE / k) ** _SLOPE, where k is in
# radians for each standard deviation of the PSF and the pixel together.
_KNEE, _SLOPE = 0.6, 5
# The field's most variance over the noise's, and the lateral k below which it fades, since a wrong
# PSF still puts the right light in each plane. A stronger field removes false layers better, but
# leaves haze. These were set on two real nuclei and on the quality benchmark.
_MOST_VARIANCE, _LOWEST = 100, 0.13
# More costs sharpness where the PSF is right. A confocal has no missing cone to draw errors in, and
# gains nothing from the field, even with faults that no fit models.
_WIDEFIELD_ERROR = 0.22


def usual_error(model: Model) -> float:
    """Return the `psf_error` that suits where the PSF came from, if the model can have one."""
    kernel = model.blur.own[0]
    is_open = kernel.is_computed and kernel.cone
    return (
        _WIDEFIELD_ERROR
        if is_open and takes_error(model.noises[0], model.prior, model.solver)
        else 0.0
    )


def takes_error(noise: Noise, prior: Prior, solver: Solver) -> bool:
    """Tell whether these allow for an error field."""
    return isinstance(noise, Poisson) and prior.is_adaptive and isinstance(solver, ADMM)


def error_spectrum(model: Model, data: Array, level: float) -> Callable[[], Array]:
    """Return a function that makes the field's variance at each frequency of the `data`'s grid.

    A unit of the data is `level` photons.
    """
    xp, kernel, likelihood = (
        namespace(data),
        model.blur.own[0].array,
        model.noises[0].likelihood(),
    )
    photons = float(model.prior.scale) / likelihood.gain
    noise_variance = photons + likelihood.shift
    widths = tuple(sampled_sigmas(kernel))
    if data.ndim - 1 > len(widths):
        # Each frame of a time series has an error of its own.
        widths = with_time(widths, 0.0)
    pairs = zip(frequencies(data.shape[1:], periodic=True), widths, strict=True)
    squares = [xp.asarray((angles * width / _KNEE) ** 2, data.dtype) for angles, width in pairs]

    def spectrum() -> Array:
        precision = sum(squares) ** (_SLOPE / 2)
        precision *= noise_variance / (model.psf_error * photons) ** 2
        precision += 1 / _MOST_VARIANCE
        lateral = squares[-2] + squares[-1]
        return noise_variance / level * lateral / (lateral + (_LOWEST / _KNEE) ** 2) / precision

    return spectrum
