"""Remove blur and noise from microscopy images and stacks, with nothing to tune."""

from . import psf, solvers
from ._version import __version__
from .degrade import degrade, detect_impulses
from .deskew import deskew
from .leaks import measure_leaks
from .measurement import Resolution, measure, resolution
from .messages import Note
from .noise import Camera, Gaussian, Impulse, Poisson, Speckle, calibrate_camera
from .priors import TGV, TV, Hessian, Hybrid, Sparse, TVq
from .psf import PSF, CrossChannelPSF
from .refine import refine_psf
from .restore import estimate, restore
from .result import Recipe, Result
from .skew import Skew
from .workflow.matching import match_recipe
from .workflow.microscope import Microscope, MicroscopeChannel, saved_microscopes

__all__ = [
    "PSF",
    "TGV",
    "TV",
    "Camera",
    "CrossChannelPSF",
    "Gaussian",
    "Hessian",
    "Hybrid",
    "Impulse",
    "Microscope",
    "MicroscopeChannel",
    "Note",
    "Poisson",
    "Recipe",
    "Resolution",
    "Result",
    "Skew",
    "Sparse",
    "Speckle",
    "TVq",
    "__version__",
    "calibrate_camera",
    "degrade",
    "deskew",
    "detect_impulses",
    "estimate",
    "match_recipe",
    "measure",
    "measure_leaks",
    "psf",
    "refine_psf",
    "resolution",
    "restore",
    "saved_microscopes",
    "solvers",
]
