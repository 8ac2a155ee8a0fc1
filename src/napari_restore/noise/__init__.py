"""Noise models: each has parameters, a way to estimate them, a sampler and a data term."""

from .base import Noise
from .calibration import calibrate_camera
from .gaussian import Gaussian
from .impulse import Impulse
from .maps import Camera
from .poisson import Poisson
from .speckle import Speckle

NOISES: dict[str, type[Noise]] = {kind.name: kind for kind in (Poisson, Gaussian, Impulse, Speckle)}

__all__ = [
    "NOISES",
    "Camera",
    "Gaussian",
    "Impulse",
    "Noise",
    "Poisson",
    "Speckle",
    "calibrate_camera",
]
