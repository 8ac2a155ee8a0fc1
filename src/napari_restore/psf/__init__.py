"""Point spread functions: from simple shapes, from the optics, or from an image of beads."""

from .beads import from_beads
from .kernel import PSF, CrossChannelPSF
from .microscopes import (
    confocal,
    light_sheet,
    spinning_disk,
    sted,
    two_photon,
    widefield,
)
from .shapes import box, disk, gaussian, motion

__all__ = [
    "PSF",
    "CrossChannelPSF",
    "box",
    "confocal",
    "disk",
    "from_beads",
    "gaussian",
    "light_sheet",
    "motion",
    "spinning_disk",
    "sted",
    "two_photon",
    "widefield",
]
