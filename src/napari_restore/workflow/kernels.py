"""The simple kernels, and their arguments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .. import psf
from .._parameters import Spec
from .values import value

_PIXELS: dict[str, Any] = {"unit": "pixels", "low": 0, "high": 2000, "above_low": True}
ARGUMENTS = {
    "size": Spec("The side of a square, or the length along each axis.", int, **_PIXELS),
    "sigma": Spec("The standard deviation, for all axes or for each.", **_PIXELS),
    "radius": Spec("The radius of the defocus.", **_PIXELS),
    "length": Spec("How far the image moved.", **_PIXELS),
    "angle": Spec("Of the movement, counter-clockwise from the X axis.", unit="°"),
}
PER_AXIS = ("size", "sigma")
# Each function, with an example of each of its arguments.
KERNELS: dict[str, tuple[Callable[..., psf.PSF], dict[str, float]]] = {
    "Gaussian": (psf.gaussian, {"size": 9, "sigma": 1.5}),
    "box": (psf.box, {"size": 7}),
    "disk": (psf.disk, {"radius": 3.0}),
    "motion": (psf.motion, {"length": 9.0, "angle": 0.0}),
}


def read_kernel(text: str) -> psf.PSF:
    """Make a kernel from its name and its arguments, such as "motion 21 45"."""
    name, *words = text.replace(",", " ").lower().split() or [""]
    for title, (make, names) in KERNELS.items():
        if name == title.lower() and len(words) == len(names):
            pairs = zip(names, words, strict=True)
            return make(**{key: ARGUMENTS[key].check(key, value(word)) for key, word in pairs})
    forms = (f"'{' '.join([title, *names])}'" for title, (_, names) in KERNELS.items())
    raise ValueError(f"{text!r} is no kernel. Write one of {', '.join(forms)}, with numbers.")
