"""Remove blur and noise from microscopy images and stacks, with nothing to tune."""

from . import psf, solvers
from ._version import __version__
from .noise import Gaussian, Impulse, Poisson, Speckle
from .pipeline.degrade import degrade, detect_impulses
from .pipeline.recipe import Recipe
from .pipeline.restore import restore
from .pipeline.result import Result
from .priors import TGV, TV, Hessian, Hybrid, TVq
from .psf import PSF, CrossChannelPSF

__all__ = [
    "PSF",
    "TGV",
    "TV",
    "CrossChannelPSF",
    "Gaussian",
    "Hessian",
    "Hybrid",
    "Impulse",
    "Poisson",
    "Recipe",
    "Result",
    "Speckle",
    "TVq",
    "__version__",
    "degrade",
    "detect_impulses",
    "psf",
    "restore",
    "solvers",
]
