"""The functions behind the widgets: layers in, a list of `LayerDataTuple` out, and no window."""

# The widgets may use every name here. Those in `__all__` alone are promised to other programs.
# ruff: noqa: F401
from ._compare import DATA_RANGE, compare
from ._degrade import degrade, detect_impulses
from ._evidence import Evidence
from ._files import MOST_SERIES, channels_apart, loaded, recolour, series_layers, titled
from ._geometry import placement
from ._impulses import shows_impulses
from ._masks import read_mask
from ._measure import Comparison, line_profile
from ._pictures import Picture, before_and_after, psf_sections
from ._preview import Area, Slices, least_lengths, preview_layers, scaled, sweep_layers, within
from ._psfs import bead_layers, psf_layers, read_psfs
from ._record import Record
from ._restoration import Restoration
from ._restore import (
    DECONVOLVE,
    HYBRID,
    MULTICHANNEL,
    PARTIAL,
    POWER,
    TOTAL_VARIATION,
    Method,
    deconvolve,
    restore_hybrid,
    restore_partial,
    restore_tgv,
    restore_tv,
    restore_tvq,
)
from ._save import FORMATS
from ._stack import LayerDataTuple, Stack, mismatch
from ._words import label_of, worded

__all__ = [
    "compare",
    "deconvolve",
    "degrade",
    "detect_impulses",
    "restore_hybrid",
    "restore_partial",
    "restore_tgv",
    "restore_tv",
    "restore_tvq",
]
